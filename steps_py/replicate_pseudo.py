#!/usr/bin/env python3
"""Run the pseudo-utterance paper's sweeps on a corpus: for a fixed number of epochs, and with equal updates.

    trisynth replicate-pseudo --table short data/train data/dev data/test data/lang exp/tri1_ali .

With the Kaldi engine the networks are nnet2's.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.pseudo import TABLES, PseudoOptions, PseudoPaper
from steps_py.libs.experiment.papers.recipe import PaperArgs, PaperRecipe
from utils_py.runtime.options import group, option


@dataclass(frozen=True)
class Args(PaperArgs):
    table: tuple[str, ...] = option((), "a table to make; else all, mismatch only with --other-data", choices=TABLES)
    sweeps: PseudoOptions = group(PseudoOptions)


def run(args: Args) -> None:
    recipe, possible = PaperRecipe("pseudo_paper", args), TABLES if args.sweeps.other_data else TABLES[:-1]
    recipe.run(PseudoPaper(recipe, args.sweeps).experiments(), args.table or possible)
