#!/usr/bin/env python3
"""Run the formant paper's experiment on a corpus: rescore N-best lists with each way to predict missing triphones.

trisynth replicate-formant data/train data/dev data/test data/lang exp/tri1_ali .
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.formant import PAPER, FormantPaperOptions
from steps_py.libs.experiment.papers.recipe import PaperArgs
from utils_py.runtime.options import group


@dataclass(frozen=True)
class Args(PaperArgs):
    rescoring: FormantPaperOptions = group(FormantPaperOptions, "This paper")


def run(args: Args) -> None:
    PAPER.replicate(args, args.rescoring)
