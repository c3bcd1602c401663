"""The tables of a data dir: what each is keyed by, and what its lines must look like."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, is_count, read_lines, split_key, to_number

Scope = Literal["utterance", "speaker", "recording"]
# NumPy and awk may write a count as 12.0.
_ZERO_FRACTION = re.compile(r"\.0*$")


@dataclass(frozen=True)
class TableKind:
    """The rules for the lines of one table.

    scope:    what the keys are.
    shape:    what follows the key, as errors describe it.
    accepts:  whether the fields after the key are valid.
    verbatim: whether values keep their spacing, as paths and pipes must.
    """

    scope: Scope
    shape: str
    accepts: Callable[[list[str]], bool]
    verbatim: bool = False


def _is_not_empty(fields: list[str]) -> bool:
    return len(fields) > 0


def _is_one_field(fields: list[str]) -> bool:
    return len(fields) == 1


def _is_number_between(fields: list[str], low: float, high: float) -> bool:
    if len(fields) != 1:
        return False
    number = to_number(fields[0])
    return number is not None and low < number < high


def _is_duration(fields: list[str]) -> bool:
    return _is_number_between(fields, 0, math.inf)


def _is_warp_factor(fields: list[str]) -> bool:
    return _is_number_between(fields, 0.5, 1.5)


def _is_frame_count(fields: list[str]) -> bool:
    return len(fields) == 1 and is_count(_ZERO_FRACTION.sub("", fields[0]))


def _is_gender(fields: list[str]) -> bool:
    return fields in (["m"], ["f"])


def _is_file_and_channel(fields: list[str]) -> bool:
    return len(fields) == 2 and fields[1] in ("A", "B", "1")


def _is_segment(fields: list[str]) -> bool:
    """An end of -1 stands for the end of the recording."""
    if len(fields) != 3:
        return False
    start, end = to_number(fields[1]), to_number(fields[2])
    if start is None or end is None:
        return False
    return 0 <= start < end or end == -1


_KINDS = {
    "utt2spk": TableKind("utterance", "<speaker>", _is_one_field),
    "spk2utt": TableKind("speaker", "<utterance>...", _is_not_empty),
    "text": TableKind("utterance", "<word>...", lambda fields: True),
    "feats.scp": TableKind("utterance", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "vad.scp": TableKind("utterance", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "cmvn.scp": TableKind("speaker", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "wav.scp": TableKind("recording", "<audio file or pipe>", _is_not_empty, verbatim=True),
    "segments": TableKind("utterance", "<recording> <start> <later end>", _is_segment),
    "utt2dur": TableKind("utterance", "<seconds above 0>", _is_duration),
    "reco2dur": TableKind("recording", "<seconds above 0>", _is_duration),
    "utt2num_frames": TableKind("utterance", "<frames>", _is_frame_count),
    "utt2uniq": TableKind("utterance", "<original utterance>", _is_one_field),
    "utt2warp": TableKind("utterance", "<factor between 0.5 and 1.5>", _is_warp_factor),
    "spk2warp": TableKind("speaker", "<factor between 0.5 and 1.5>", _is_warp_factor),
    "spk2gender": TableKind("speaker", "<m or f>", _is_gender),
    "utt2lang": TableKind("utterance", "<language>", lambda fields: True),
    "utt2origin": TableKind("utterance", "<real, speed or a generator>", _is_not_empty),
    "reco2file_and_channel": TableKind("recording", "<file> <A or B>", _is_file_and_channel),
}
_SCOPES: dict[str, Scope] = {"utt": "utterance", "spk": "speaker", "reco": "recording"}


def table_kind(name: str) -> TableKind | None:
    """The kind of a file in a data dir, or None if it is no table. Any utt2x, spk2x or reco2x is one."""
    if name in _KINDS:
        return _KINDS[name]
    match = re.fullmatch(r"(utt|spk|reco)2\w+", name)
    return TableKind(_SCOPES[match[1]], "<value>", lambda fields: True) if match else None


def is_users_own(name: str) -> bool:
    """Whether a table, such as utt2category, means nothing to Kaldi or to us. It may have gaps, and any order."""
    return name not in _KINDS


def kind_of(name: str) -> TableKind:
    """As table_kind, for a name that is known to be that of a table."""
    kind = table_kind(name)
    assert kind is not None, name
    return kind


def table_names(directory: Path) -> list[str]:
    """The names of the tables that a dir has, sorted."""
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
        if kind.accepts is _is_frame_count:
            fields = [_ZERO_FRACTION.sub("", value)]
        table[key] = value if kind.verbatim else " ".join(fields)
    return table


def out_of_speaker_order(utt2spk: dict[str, str]) -> tuple[str, str] | None:
    """Two neighbouring utterances whose speakers sort the other way round, if there are any."""
    for first, second in pairwise(sorted(utt2spk)):
        if utt2spk[first] > utt2spk[second]:
            return first, second
    return None
