#!/usr/bin/env python3
"""Run the transition paper's experiments on a corpus, and train each kind of unit with and without synthetic speech.

trisynth replicate-units --table synthesis data/train data/dev data/test data/lang exp/tri1_ali .
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.context.categories import HELP
from steps_py.libs.experiment.papers.recipe import PaperArgs, PaperRecipe
from steps_py.libs.experiment.papers.units import TABLES, TransitionPaper
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.runtime.options import option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all", choices=TABLES)
    labels: Path | None = option(None, "table segmentation: timed labels of the data; else <ali-dir> serves")
    unit: str = option("phone", "table recognition: what is recognised", choices=("phone", "word"))
    categories: Path = option(Path("auto"), f"table synthesis: {HELP}")
    dose: float = option(10.0, "table synthesis: minutes to make for each real minute", minimum=0.01, maximum=1000)


def run(args: Args) -> None:
    if args.labels:
        read_segments(args.labels, LabelOptions())  # Bad labels are reported before any training.
    recipe = PaperRecipe("units", args)
    recipe.run(TransitionPaper(recipe, args.labels, args.unit, args.categories, args.dose).experiments(), args.table)
