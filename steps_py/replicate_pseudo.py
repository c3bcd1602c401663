#!/usr/bin/env python3
"""Run the pseudo-utterance paper's sweeps on a corpus: for a fixed number of epochs, and with equal updates.

    trisynth replicate-pseudo --table short data/train data/dev data/test data/lang exp/tri1_ali .

With the Kaldi engine the networks are nnet2's.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.pseudo import PAPER, PseudoOptions
from steps_py.libs.experiment.papers.recipe import PaperArgs
from utils_py.runtime.options import group, option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option(
        (), "a table to make; else all, mismatch only with --other-data", choices=tuple(PAPER.tables), main=True
    )
    sweeps: PseudoOptions = group(PseudoOptions, "This paper")


def run(args: Args) -> None:
    default_tables = list(PAPER.tables)
    if not args.sweeps.other_data:
        default_tables.remove("mismatch")
    PAPER.replicate(args, args.sweeps, args.table or default_tables)
