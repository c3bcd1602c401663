"""Check the options of run.sh whose values come from trisynth's tables, before any work starts.

    trisynth local/check_recipe --name prompts --models gmm,ctc --arms speed,synthetic

It prints the corpus's extra and its place in the checkout, with a colon between them. Either may be empty.
"""

from __future__ import annotations

from dataclasses import dataclass

from local.corpora import CORPORA
from steps_py.libs.experiment.arms import parse_arms
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.papers.table import PAPERS
from utils_py.runtime.options import option


@dataclass(frozen=True)
class Args:
    name: str = option("prompts", "the corpus", choices=tuple(CORPORA))
    paper: str = option("none", "the paper to replicate", choices=(*PAPERS, "none"))
    models: str = option("gmm", "the models to train")
    arms: str = option("", "the arms besides baseline")


def run(args: Args) -> None:
    parse_models(args.models)
    parse_arms(args.arms)
    corpus = CORPORA[args.name]
    print(f"{corpus.extra}:{corpus.included}")
