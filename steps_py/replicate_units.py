#!/usr/bin/env python3
"""Run the transition paper's experiments on a corpus, and train each kind of unit with and without synthetic speech.

trisynth replicate-units --table synthesis data/train data/dev data/test data/lang exp/tri1_ali .
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.recipe import PaperArgs
from steps_py.libs.experiment.papers.units import PAPER, UnitsOptions
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.runtime.options import group, option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all", choices=tuple(PAPER.tables), main=True)
    units: UnitsOptions = group(UnitsOptions, "This paper")


def run(args: Args) -> None:
    if args.units.labels:
        read_segments(args.units.labels, LabelOptions())  # Bad labels are reported before any training.
    PAPER.replicate(args, args.units, args.table)
