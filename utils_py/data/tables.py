"""The tables of a data dir: what each is keyed by, and what its lines must look like."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
    accepts: Callable[[list[str]], bool] = lambda fields: True
    verbatim: bool = False


def _is_not_empty(fields: list[str]) -> bool:
    return len(fields) > 0


def _is_one_field(fields: list[str]) -> bool:
    return len(fields) == 1


def _is_number_between(low: float, high: float, fields: list[str]) -> bool:
    if len(fields) != 1:
        return False
    number = to_number(fields[0])
    return number is not None and low < number < high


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
    "text": TableKind("utterance", "<word>..."),
    "feats.scp": TableKind("utterance", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "vad.scp": TableKind("utterance", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "cmvn.scp": TableKind("speaker", "<archive>:<offset>", _is_not_empty, verbatim=True),
    "wav.scp": TableKind("recording", "<audio file or pipe>", _is_not_empty, verbatim=True),
    "segments": TableKind("utterance", "<recording> <start> <later end>", _is_segment),
    "utt2dur": TableKind("utterance", "<seconds above 0>", partial(_is_number_between, 0, math.inf)),
    "reco2dur": TableKind("recording", "<seconds above 0>", partial(_is_number_between, 0, math.inf)),
    "utt2num_frames": TableKind("utterance", "<frames>", _is_frame_count),
    "utt2uniq": TableKind("utterance", "<original utterance>", _is_one_field),
    "utt2warp": TableKind("utterance", "<factor between 0.5 and 1.5>", partial(_is_number_between, 0.5, 1.5)),
    "spk2warp": TableKind("speaker", "<factor between 0.5 and 1.5>", partial(_is_number_between, 0.5, 1.5)),
    "spk2gender": TableKind("speaker", "<m or f>", _is_gender),
    "utt2lang": TableKind("utterance", "<language>"),
    "utt2origin": TableKind("utterance", "<real, speed or a generator>", _is_not_empty),
    "reco2file_and_channel": TableKind("recording", "<file> <A or B>", _is_file_and_channel),
}
_SCOPES: dict[str, Scope] = {"utt": "utterance", "spk": "speaker", "reco": "recording"}
# Any such file is a table too.
_OTHER_TABLE = re.compile(r"(utt|spk|reco)2\w+")


def is_users_own(name: str) -> bool:
    """Whether a table, such as utt2category, means nothing to Kaldi or to us. It may have gaps, and any order."""
    return name not in _KINDS


def kind_of(name: str) -> TableKind:
    """The rules of the table that has this name."""
    return _KINDS.get(name) or TableKind(_SCOPES[name.partition("2")[0]], "<value>")


def table_names(directory: Path) -> list[str]:
    """The names of the tables that a dir has, sorted."""
    paths = (path for path in directory.iterdir() if path.name in _KINDS or _OTHER_TABLE.fullmatch(path.name))
    return sorted(path.name for path in paths if path.is_file())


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
