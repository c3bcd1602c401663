"""Prepare the English telephone prompts that ship in egs/prompts/corpus."""

from __future__ import annotations

from local.corpus import Args, Utterance, write_english
from steps_py.driver import Outputs
from utils_py.data.tables import read_table
from utils_py.lang.lexicon import read_lexicon

_SPEAKER = "allison"


def build(args: Args, outputs: Outputs) -> None:
    corpus = {
        name: Utterance(_SPEAKER, text.split(), args.corpus / "audio" / f"{name.removeprefix(_SPEAKER + '-')}.opus")
        for name, text in read_table(args.corpus / "text").items()
    }
    write_english(args, corpus, outputs["out-dir"], read_lexicon(args.corpus / "lexicon.txt"))
