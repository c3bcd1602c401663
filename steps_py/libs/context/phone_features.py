"""Articulatory features of phones, from a table or from their IPA names, and the distances that they give.

The features are PanPhon's (Mortensen et al. 2016). A phone has a (2, features) array of -1, 0 and 1: one row for its
start and one for its end, which differ in a diphthong or an affricate.

PanPhon's table of segments is shipped in place of the library, which needs pandas and a compiler.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from utils_py.errors import TrisynthError, examples, log
from utils_py.io.textfile import bad_line, read_commented, split_key

T = TypeVar("T")

# The shipped tables of features and of context categories.
TABLES = Path(__file__).with_name("tables")
# A shipped table is for a phone set if it has this share of its phones.
MIN_KNOWN_SHARE = 0.9
# The features behind each group of synthesis parameters. Phones are compared as wholes on all features.
ASPECTS = {
    "source": ("voi", "son", "cont", "delrel", "strid", "nas", "sg", "cg", "syl"),
    "opening": ("syl", "son", "cons", "cont", "nas", "lat", "hi", "lo", "tense"),
    "place": ("cons", "ant", "cor", "distr", "lab", "lat", "hi", "back", "round"),
    "whole": (),
}

_FORMAT_VERSION = 1
# Common spellings that PanPhon does not take, and what it takes for them.
_IPA_SPELLINGS = str.maketrans({"g": "ɡ", "ɚ": "əɹ", "ɝ": "ɜɹ", ":": "ː"})
_STRESS_MARKS_AND_BRACKETS = "ˈˌ/[]"
_IPA_LENGTH_LIMIT = 40
_SIGNS = {"+": 1, "-": -1, "0": 0}
_STRESS_OR_TONE_DIGIT = re.compile(r"(?<=.)_?[0-9]$")


def phone_features(speech: Collection[str], path: Path | None) -> dict[str, np.ndarray]:
    """From the user's table, a shipped one, or the names as IPA. Empty for a phone set that none of those knows."""
    if path:
        features = look_up(read_features(path), speech)
        if not features:
            raise TrisynthError(f"{path}: has none of the phones {examples(sorted(speech))}. Add a line for each.")
    else:
        features = _guess_features(speech)
        if len(features) < MIN_KNOWN_SHARE * len(speech):
            log.info("the phone set is unknown, so phones are compared by their sound; see --phone-features")
            return {}
    unknown = sorted(set(speech) - features.keys())
    if unknown:
        log.warning("no articulatory features for %s, which get those of phones that sound alike", examples(unknown))
    return features


def feature_distances(features: Sequence[np.ndarray | None], aspect: str) -> np.ndarray:
    """In how many of an aspect's features each two phones differ. Silence, given as None, has no features.

    Returns (3, phones, phones): as left neighbours, which count by their end; in the middle; and as right
    neighbours, which count by their start.
    """
    names = _feature_names()
    silence = np.zeros((2, len(names)))
    values = np.array([silence if phone is None else phone for phone in features])  # (phones, 2, features)
    columns = [names.index(name) for name in ASPECTS[aspect] or names]
    values = values[..., columns]
    differences = (values[:, None] != values).sum(axis=3)  # (phones, phones, 2)
    at_start, at_end = differences.transpose(2, 0, 1)
    return np.array([at_end, (at_start + at_end) / 2, at_start])


def read_features(path: Path) -> dict[str, np.ndarray]:
    """A table with lines such as `sh ʃ` or `b +voi -son`, as in tables/*.features."""
    names = _feature_names()
    table: dict[str, np.ndarray] = {}
    for number, line in read_commented(path, _FORMAT_VERSION):
        phone, *fields = line.split()
        lists_features = bool(fields) and all(field[0] in "+-" and field[1:] in names for field in fields)
        features = _features_of_list(fields, names) if lists_features else _features_of_ipa("".join(fields))
        if features is None:
            expected = f"'<phone> <IPA>', or a phone and + or - before any of {' '.join(names)}"
            raise bad_line(path, number, line, expected)
        if not np.array_equal(table.setdefault(phone, features), features):
            raise bad_line(path, number, line, "each phone once")
    return table


def look_up(table: Mapping[str, T], phones: Collection[str]) -> dict[str, T]:
    """The entries of the phones: by their names, or else without stress or tone digits, or else without case."""
    lower_case_table = {name.lower(): entry for name, entry in table.items()}
    entries = {}
    for phone in phones:
        bare = _STRESS_OR_TONE_DIGIT.sub("", phone)
        attempts = ((table, phone), (table, bare), (lower_case_table, phone.lower()), (lower_case_table, bare.lower()))
        for searched, name in attempts:
            if name in searched:
                entries[phone] = searched[name]
                break
    return entries


def _guess_features(speech: Collection[str]) -> dict[str, np.ndarray]:
    """From whichever knows the most phones: their names read as IPA, or a shipped table."""
    candidates = []
    # Most names in ASCII would pass for IPA, and mean something else.
    if not all(phone.isascii() for phone in speech):
        as_ipa = {phone: _features_of_ipa(phone.rstrip("0123456789")) for phone in speech}
        candidates.append({phone: features for phone, features in as_ipa.items() if features is not None})
    for path in sorted(TABLES.glob("*.features")):
        candidates.append(look_up(read_features(path), speech))
    return max(candidates, key=len)


def _features_of_list(fields: list[str], names: list[str]) -> np.ndarray:
    """From fields such as +voi and -son. A feature that they leave out is 0."""
    values = [int(f"+{name}" in fields) - int(f"-{name}" in fields) for name in names]
    return np.array([values, values])


def _features_of_ipa(ipa: str) -> np.ndarray | None:
    """Those of its first and of its last segment. None if it is not IPA."""
    ipa = ipa.translate(_IPA_SPELLINGS).strip(_STRESS_MARKS_AND_BRACKETS)
    if not 0 < len(ipa) < _IPA_LENGTH_LIMIT:
        return None
    _, table = _ipa_segments()
    rest = unicodedata.normalize("NFD", ipa)
    segments = []
    while rest:
        longest = next((rest[:end] for end in range(len(rest), 0, -1) if rest[:end] in table), None)
        if longest is None:
            return None
        segments.append([_SIGNS[sign] for sign in table[longest]])
        rest = rest.removeprefix(longest)
    return np.array([segments[0], segments[-1]])


def _feature_names() -> list[str]:
    return _ipa_segments()[0]


@cache
def _ipa_segments() -> tuple[list[str], dict[str, str]]:
    """PanPhon's table: the names of the features, and for each segment one of +, - and 0 for each."""
    names, *rows = (line for _, line in read_commented(TABLES / "ipa_segments.txt.gz", _FORMAT_VERSION))
    return names.split(), dict(map(split_key, rows))
