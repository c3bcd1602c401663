"""Recognising what a path really is, for an error that says that it is the wrong thing."""

from __future__ import annotations

import re
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple


class _DirKind(NamedTuple):
    description: str
    # Glob patterns. The dir is of this kind if each matches something.
    signs: tuple[str, ...]
    # Patterns of files that such a dir may lack and still be the right one to pass.
    may_lack: tuple[str, ...] = ()


_MODEL_FILES = ("final.mdl", "tree", "ali.*.gz", "lat.*.gz")
_DATA_FILES = ("utt2spk", "text", "wav.scp", "feats.scp")
_DICT_FILES = ("lexicon.txt", "silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt")
# The first that fits is taken.
_DIR_KINDS = (
    _DirKind("a decoding graph", ("HCLG.fst",)),
    _DirKind("a lang dir", ("words.txt", "phones.txt"), ("*.fst", "topo", "oov.txt", "phones/*")),
    _DirKind("a dict dir, of which trisynth prepare-lang makes a lang dir", ("lexicon*.txt",), _DICT_FILES),
    _DirKind("a data dir", ("utt2spk",), _DATA_FILES),
    _DirKind("an i-vector extractor", ("final.ie",)),
    _DirKind("a dir of i-vectors", ("ivector*.scp",)),
    _DirKind("a UBM dir", ("final.*ubm",)),
    _DirKind("an alignment dir", ("ali.1.gz",), _MODEL_FILES),
    _DirKind("a lattice dir", ("lat.1.gz", "final.mdl"), _MODEL_FILES),
    _DirKind("a decode dir, whose model is in the dir above it", ("lat.1.gz",)),
    _DirKind(
        "a model dir without alignments, which trisynth align or steps/align_si.sh makes with a GMM", ("final.mdl",)
    ),
    _DirKind("a dir of lhotse manifests", ("*.jsonl*",)),
    _DirKind("a recipe dir, whose data, lang and model dirs lie in data/ and exp/", ("data", "exp")),
    _DirKind("a folder of TextGrids", ("*.[Tt]ext[Gg]rid",)),
    _DirKind("a folder of audio", ("*.wav",)),
    _DirKind("a folder of audio", ("*.flac",)),
)
# By a pattern for their first bytes. No line of text starts like any of them.
_FILE_KINDS = {
    rb"RIF[FX]....WAVE|fLaC[\0\x80]|OggS\0|NIST_1A\n|ID3[\x02-\x04]\0": "audio",
    rb"\x1f\x8b": "a gzipped file",
    rb"PK\x03\x04": "a zip archive or an office document",
    rb"%PDF-": "a PDF document",
    rb"\xd6\xfd\xb2\x7e": "an FST",
    rb"\0B[^\0]|<TransitionModel>": "one of Kaldi's models or matrices",
    rb"[^\s\0]+ \0B[^\0]": "one of Kaldi's archives",
    rb"\x93NUMPY": "a NumPy array",
    rb'File type = "ooTextFile': "a TextGrid",
}
_HEAD_BYTES = 256


def file_kind(path: Path) -> str | None:
    """What a file is, as in "a gzipped file". None for plain text, and for what is not known."""
    if path.name.removesuffix(".gz").endswith(".jsonl"):
        return "a lhotse manifest"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return next((kind for start, kind in _FILE_KINDS.items() if re.match(start, head, re.DOTALL)), None)


def describe_file(path: Path) -> str:
    """A sentence on a file that was passed in place of a dir."""
    sentence = f"It is {file_kind(path) or 'a file'}"
    around = _dir_kind(path.parent)
    if around and around.may_lack:
        return f"{sentence}, and {path.parent} is {around.description}: did you mean that?"
    return f"{sentence}."


def describe_dir(path: Path, missing: str = "") -> str:
    """A sentence on a dir that lacks the file `missing`. Empty if it may be the right dir all the same."""
    kind = _dir_kind(path)
    if kind:
        is_right_kind = any(fnmatch(missing, pattern) for pattern in kind.may_lack)
        return "" if is_right_kind else f"{path} is {kind.description}."
    holder = min(path.glob(f"*/{missing}"), default=None) if missing else None
    if holder:
        return f"Did you mean a dir in it, such as {path / holder.relative_to(path).parts[0]}?"
    return "" if any(path.iterdir()) else f"{path} is empty."


def _dir_kind(path: Path) -> _DirKind | None:
    return next((kind for kind in _DIR_KINDS if all(any(path.glob(sign)) for sign in kind.signs)), None)
