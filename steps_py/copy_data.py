#!/usr/bin/env python3
"""Write a clean copy of a data dir: sorted, in UTF-8, with absolute paths and only complete utterances.

trisynth copy-data ~/corpus/train data/train
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.combine import combine
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features, with_checked_features, with_own_config
from utils_py.io.archive import MATRIX_FORMATS
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir", "data")
    out_data: Path = argument("data dir to write", "out")
    format: str | None = option(None, "also copy the features, in this format", choices=MATRIX_FORMATS)
    feat_config: Path | None = option(None, "options that made the features, to keep with the copy", "file")


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    data = DataDir.read(args.data, need=["feats.scp"] if args.format or args.feat_config else []).absolute()
    if "feats.scp" in data.tables:
        data = with_own_config(with_checked_features(data, skips), args.feat_config)
        # With a table of its own, even an empty one, each speaker who lacks statistics gets them.
        data = data.with_tables({"cmvn.scp": data.tables.get("cmvn.scp", {})})
    else:
        data = data.usable(skips)
    if args.format:
        matrices = ((utterance, load_features(data, utterance)) for utterance in data.utterances)
        data = with_stored_features(data, matrices, args.format, out, skips)
    combine([data], out).write(out.staging)
    skips.report(out.staging)
