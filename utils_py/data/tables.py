"""The tables of a data dir: what each is keyed by, and what its lines must look like."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, is_count, read_lines, split_key, to_number

Scope = Literal["utterance", "speaker", "recording"]


@dataclass(frozen=True)
class TableKind:
    scope: Scope
    shape: str
    accepts: Callable[[list[str]], bool]
    # Paths and pipes keep their own spacing.
    verbatim: bool = False


def _one(fields: list[str]) -> bool:
    return len(fields) == 1


def _between(low: float, high: float) -> Callable[[list[str]], bool]:
    return lambda fields: _one(fields) and low < (to_number(fields[0]) or low) < high


def _segment(fields: list[str]) -> bool:
    if len(fields) != 3:
        return False
    start, end = to_number(fields[1]), to_number(fields[2])
    return start is not None and end is not None and (0 <= start < end or end == -1)


_INFINITY = float("inf")
_KINDS = {
    "utt2spk": TableKind("utterance", "<speaker>", _one),
    "spk2utt": TableKind("speaker", "<utterance>...", bool),
    "text": TableKind("utterance", "<word>...", lambda fields: True),
    "feats.scp": TableKind("utterance", "<archive>:<offset>", bool, verbatim=True),
    "vad.scp": TableKind("utterance", "<archive>:<offset>", bool, verbatim=True),
    "cmvn.scp": TableKind("speaker", "<archive>:<offset>", bool, verbatim=True),
    "wav.scp": TableKind("recording", "<audio file or pipe>", bool, verbatim=True),
    "segments": TableKind("utterance", "<recording> <start> <later end>", _segment),
    "utt2dur": TableKind("utterance", "<seconds above 0>", _between(0, _INFINITY)),
    "reco2dur": TableKind("recording", "<seconds above 0>", _between(0, _INFINITY)),
    "utt2num_frames": TableKind("utterance", "<frames>", lambda fields: _one(fields) and is_count(fields[0])),
    "utt2uniq": TableKind("utterance", "<original utterance>", _one),
    "utt2warp": TableKind("utterance", "<factor between 0.5 and 1.5>", _between(0.5, 1.5)),
    "spk2warp": TableKind("speaker", "<factor between 0.5 and 1.5>", _between(0.5, 1.5)),
    "spk2gender": TableKind("speaker", "<m or f>", lambda fields: fields in (["m"], ["f"])),
    "reco2file_and_channel": TableKind(
        "recording", "<file> <A or B>", lambda fields: len(fields) == 2 and fields[1] in ("A", "B", "1")
    ),
}
_SCOPES: dict[str, Scope] = {"utt": "utterance", "spk": "speaker", "reco": "recording"}


def table_kind(name: str) -> TableKind | None:
    """The kind of a file in a data dir. A user's own utt2x, spk2x and reco2x are tables too."""
    if name in _KINDS:
        return _KINDS[name]
    match = re.fullmatch(r"(utt|spk|reco)2\w+", name)
    return TableKind(_SCOPES[match[1]], "<value>", bool) if match else None


def kind_of(name: str) -> TableKind:
    kind = table_kind(name)
    assert kind is not None, name
    return kind


def table_names(directory: Path) -> list[str]:
    return sorted(path.name for path in directory.iterdir() if table_kind(path.name) and path.is_file())


def read_table(path: Path, name: str | None = None) -> dict[str, str]:
    """A table of a data dir, in the order of its lines. `name` says which, if the file has another."""
    kind = kind_of(name or path.name)
    table: dict[str, str] = {}
    for number, line in read_lines(path):
        key, value = split_key(line)
        fields = value.split()
        if not kind.accepts(fields):
            raise bad_line(path, number, line, f"'<{kind.scope}> {kind.shape}'")
        if key in table:
            raise TrisynthError(
                f"{path}: line {number} lists the {kind.scope} {excerpt(key)} a second time. "
                "Expected each id once: remove one line, or rename one id."
            )
        table[key] = value if kind.verbatim else " ".join(fields)
    return table


def out_of_speaker_order(utt2spk: dict[str, str]) -> tuple[str, str] | None:
    """Two neighbouring utterances whose speakers sort the other way round, if there are any."""
    pairs = pairwise(sorted(utt2spk))
    return next(((a, b) for a, b in pairs if utt2spk[a] > utt2spk[b]), None)
