#!/usr/bin/env python3
"""Run the triphone paper's experiments on a corpus, and print its tables beside the paper's figures.

    trisynth replicate-triphones --table accuracy data/train data/dev data/test data/lang exp/tri1_ali .

The data dirs need audio, and the lang dir may have no word-position marks.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.recipe import PaperArgs
from steps_py.libs.experiment.papers.triphones import PAPER, TriphoneOptions
from utils_py.runtime.options import group, option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all", choices=tuple(PAPER.tables), main=True)
    triphones: TriphoneOptions = group(TriphoneOptions, "This paper")


def run(args: Args) -> None:
    PAPER.replicate(args, args.triphones, args.table)
