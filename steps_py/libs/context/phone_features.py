"""Articulatory features of phones, from a table or from their IPA names, and the distances that they give."""

from __future__ import annotations

import locale
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from utils_py.errors import TrisynthError, examples, log
from utils_py.io.textfile import bad_line, read_commented

T = TypeVar("T")
TABLES = Path(__file__).with_name("tables")
_VERSION = 1
# The features behind each group of synthesis parameters. Phones are compared as wholes on all features.
ASPECTS = {
    "source": ("voi", "son", "cont", "delrel", "strid", "nas", "sg", "cg", "syl"),
    "opening": ("syl", "son", "cons", "cont", "nas", "lat", "hi", "lo", "tense"),
    "place": ("cons", "ant", "cor", "distr", "lab", "lat", "hi", "back", "round"),
    "whole": (),
}
# A shipped table is for a phone set if it has this share of its phones.
ENOUGH_KNOWN = 0.9


@cache
def _panphon() -> Any:
    import panphon

    # It reads its own tables in the locale's encoding.
    earlier = locale.setlocale(locale.LC_CTYPE)
    with suppress(locale.Error):
        locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
    try:
        return panphon.FeatureTable()
    finally:
        locale.setlocale(locale.LC_CTYPE, earlier)


def _of_ipa(ipa: str) -> np.ndarray | None:
    """The features of its first and of its last segment, as two rows of -1, 0 and 1."""
    ipa = ipa.replace("g", "ɡ").replace("ɚ", "əɹ").replace("ɝ", "ɜɹ").replace(":", "ː").strip("ˈˌ/[]")
    segments = _panphon().word_fts(ipa) if 0 < len(ipa) < 40 and _panphon().validate_word(ipa) else []
    return np.array([segments[0].numeric(), segments[-1].numeric()]) if segments else None


def read_features(path: Path) -> dict[str, np.ndarray]:
    names, table = list(_panphon().names), dict[str, np.ndarray]()
    for number, line in read_commented(path, _VERSION):
        phone, *fields = line.split()
        if fields and all(field[0] in "+-" and field[1:] in names for field in fields):
            found = np.array([[(f"+{name}" in fields) - (f"-{name}" in fields) for name in names]] * 2)
        elif (spelled := _of_ipa("".join(fields))) is not None:
            found = spelled
        else:
            raise bad_line(
                path, number, line, f"'<phone> <IPA>', or a phone and + or - before any of {' '.join(names)}"
            )
        if not np.array_equal(table.setdefault(phone, found), found):
            raise bad_line(path, number, line, "each phone once")
    return table


def look_up(table: Mapping[str, T], phones: Collection[str]) -> dict[str, T]:
    """The entries of the phones: by their names, or else without stress or tone digits, or else without case."""
    folded, found = {name.lower(): entry for name, entry in table.items()}, dict[str, T]()
    for phone in phones:
        plain = re.sub(r"(?<=.)_?[0-9]$", "", phone)
        for where, name in ((table, phone), (table, plain), (folded, phone.lower()), (folded, plain.lower())):
            if name in where:
                found.setdefault(phone, where[name])
    return found


def phone_features(speech: Collection[str], path: Path | None) -> dict[str, np.ndarray]:
    """From the user's table, a shipped one, or the names as IPA. Empty for a phone set that none of those knows."""
    if path:
        if not (found := look_up(read_features(path), speech)):
            raise TrisynthError(f"{path}: has none of the phones {examples(sorted(speech))}. Add a line for each.")
    else:
        options = [look_up(read_features(own), speech) for own in sorted(TABLES.glob("*.features"))]
        # Most names in ASCII would pass for IPA, and mean something else.
        if not all(phone.isascii() for phone in speech):
            options.insert(0, {p: own for p in speech if (own := _of_ipa(p.rstrip("0123456789"))) is not None})
        if len(found := max(options, key=len)) < ENOUGH_KNOWN * len(speech):
            log.info("the phone set is unknown, so phones are compared by their sound; see --phone-features")
            return {}
    if lacking := sorted(set(speech) - found.keys()):
        log.warning("no articulatory features for %s, which get those of phones that sound alike", examples(lacking))
    return found


def feature_distances(features: Sequence[np.ndarray | None], aspect: str) -> np.ndarray:
    """The unequal features of each two phones: as left neighbours, in the middle, and as right neighbours.

    A left neighbour counts by its end, and a right one by its start. Silence, given as None, has no features.
    """
    names = list(_panphon().names)
    values = np.array([np.zeros((2, len(names))) if own is None else own for own in features])
    values = values[..., [names.index(name) for name in ASPECTS[aspect] or names]]
    start, end = (values[:, None] != values).sum(axis=3).transpose(2, 0, 1)
    return np.array([end, (start + end) / 2, start])
