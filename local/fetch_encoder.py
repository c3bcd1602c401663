"""Download an encoder unless it is here already, and fail if that cannot be done.

trisynth local/fetch_encoder openai/whisper-base
"""

from __future__ import annotations

from dataclasses import dataclass

from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args:
    encoder: str = argument("its name on the Hugging Face hub")


def run(args: Args) -> None:
    Checkpoint.open(args.encoder)
