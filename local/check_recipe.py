"""Check the options of run.sh whose values come from trisynth's tables, before any work starts.

    trisynth local/check_recipe --name prompts --models gmm,ctc --arms speed,synthetic

It prints the extra that the speech needs, and the places in the checkout of the corpus and of its further words.
There are colons between them, and any may be empty.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from local.corpora import CORPORA
from steps_py.libs.experiment.arms import parse_arms
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.papers.table import PAPERS
from steps_py.libs.importing.manifest import manifest_files
from utils_py.runtime.options import option


@dataclass(frozen=True)
class Args:
    name: str = option("prompts", "the corpus", choices=tuple(CORPORA))
    paper: str = option("none", "the paper to replicate", choices=(*PAPERS, "none"))
    models: str = option("gmm", "the models to train")
    arms: str = option("", "the arms besides baseline")
    recordings: Path | None = option(None, "the user's recordings, in place of a corpus")


def run(args: Args) -> None:
    parse_models(args.models)
    parse_arms(args.arms)
    corpus = CORPORA[args.name]
    extra = "lhotse" if args.recordings and manifest_files(args.recordings) else corpus.extra
    print(f"{extra}:{corpus.included}:{corpus.more_words}")
