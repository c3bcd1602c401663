#!/usr/bin/env python3
"""Run the formant paper's experiment on a corpus: rescore N-best lists with each way to predict missing triphones.

trisynth replicate-formant data/train data/dev data/test data/lang exp/tri1_ali .
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.experiment.papers.formant import FormantPaper
from steps_py.libs.experiment.papers.recipe import PaperArgs, PaperRecipe
from utils_py.runtime.options import option


@dataclass(frozen=True)
class Args(PaperArgs):
    unit: str = option("word", "what is recognised", choices=("phone", "word"))
    nbest: int = option(10, "hypotheses in each list", minimum=2, maximum=1000)


def run(args: Args) -> None:
    recipe = PaperRecipe("formant_paper", args)
    recipe.run({"rescoring": FormantPaper(recipe, args.unit, args.nbest).rescoring}, ())
