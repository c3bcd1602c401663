#!/usr/bin/env python3
"""Run the pseudo-utterance paper's sweeps on a corpus: for a fixed number of epochs, and with equal updates.

    trisynth replicate-pseudo --table short data/train data/dev data/test data/lang exp/tri1_ali .

With the Kaldi engine the networks are nnet2's.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.replication.lab import Lab, LabArgs
from steps_py.libs.replication.pseudo import TABLES, PseudoOptions, PseudoPaper
from utils_py.options import group, option


@dataclass(frozen=True)
class Args(LabArgs):
    table: tuple[str, ...] = option((), "a table to make; else all, mismatch only with --other-data", choices=TABLES)
    sweeps: PseudoOptions = group(PseudoOptions)


def run(args: Args) -> None:
    lab, possible = Lab("pseudo_paper", args), TABLES if args.sweeps.other_data else TABLES[:-1]
    lab.run(PseudoPaper(lab, args.sweeps).experiments(), args.table or possible)
