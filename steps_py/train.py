#!/usr/bin/env python3
"""Train a recogniser on a folder of recordings and their transcripts, and measure its errors.

    trisynth train recordings work

Each recording has a .txt, .lab, ELAN or TextGrid file of its name. trisynth transcribe takes the work dir.
Run it again after any change: a step whose inputs and settings are the same is skipped.
With --stage, it goes on with the options of the last run.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.recipe.options import RecipeOptions, TrainingOptions
from steps_py.libs.recipe.stages import run_recipe
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args(TrainingOptions):
    recordings: Path = argument("folder of audio and transcripts, or a lhotse manifest")
    work: Path = argument("dir to write data/ and exp/ into")


def run(args: Args) -> None:
    run_recipe(RecipeOptions(**vars(args)))
