#!/usr/bin/env python3
"""Run the context-merging paper's experiments on a corpus: plain units, units with glottal stops, and merged ones.

    trisynth replicate-merging data/train data/dev data/test data/lang exp/tri1_ali .

The lang dir is that of system A, without glottal stops.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.merging import PAPER, MergingOptions
from steps_py.libs.experiment.papers.recipe import PaperArgs
from utils_py.runtime.options import group, option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all", choices=tuple(PAPER.tables), main=True)
    merging: MergingOptions = group(MergingOptions, "This paper")


def run(args: Args) -> None:
    PAPER.replicate(args, args.merging, args.table)
