#!/usr/bin/env python3
"""Run the triphone paper's experiments on a corpus, and print its tables beside the paper's figures.

    trisynth replicate-triphones --table accuracy data/train data/dev data/test data/lang exp/tri1_ali .

The data dirs need audio, and the lang dir may have no word-position marks.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.recipe import PaperArgs, PaperRecipe
from steps_py.libs.experiment.papers.triphones import TABLES, TriphonePaper
from steps_py.libs.trajectory.frontend import JOINS
from utils_py.runtime.options import option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all", choices=TABLES)
    test_labels: bool = option(
        False, "take the wanted triphones from the test labels, as the paper does; rows are marked"
    )
    joins: str = option("joint", "how stable values meet in the training features of Table III", choices=JOINS)


def run(args: Args) -> None:
    recipe = PaperRecipe("triphones", args)
    recipe.run(TriphonePaper(recipe, args.test_labels, args.joins).experiments(), args.table)
