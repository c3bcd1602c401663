"""Prepare the Russian voice msu_ru_nsh_clunits: a dir with lab/ and wav/. Its phones serve as words."""

from __future__ import annotations

from local.corpus import Args, Utterance, find_audio, vocabulary, write_dict, write_splits
from steps_py.driver import Outputs
from utils_py.errors import require_files
from utils_py.io.textfile import read_lines
from utils_py.lang.lexicon import Entry

_SPEAKER = "nsh"
_PAUSE = "pau"


def build(args: Args, outputs: Outputs) -> None:
    require_files(args.corpus / "lab", [], "Expected the dir msu_ru_nsh_clunits, with lab/ and wav/, as --corpus.")
    corpus = {}
    for labels in sorted(args.corpus.glob("lab/*.lab")):
        rows = [line.split() for _, line in read_lines(labels)]
        phones = [row[2] for row in rows if len(row) == 3 and row[2] != _PAUSE]
        corpus[f"{_SPEAKER}-{labels.stem}"] = Utterance(_SPEAKER, phones, find_audio(args.corpus / "wav" / labels.stem))
    out = outputs["out-dir"]
    dirs = write_splits(args, corpus, out)
    write_dict(_as_words(vocabulary([dirs["train"]])), _as_words(vocabulary(dirs.values())), out)


def _as_words(phones: set[str]) -> list[Entry]:
    return [Entry(phone, (phone,)) for phone in sorted(phones)]
