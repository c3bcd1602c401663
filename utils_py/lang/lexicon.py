"""Lexicon files: Kaldi's three, and the dictionaries of the Montreal Forced Aligner."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.layout import unusual_space
from utils_py.io.textfile import bad_line, read_lines, to_number, write_lines

RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")
# How many numbers stand between the word and its phones in Kaldi's files. In any other, each line may have 0, 1 or 4.
_NUMBERS_BY_NAME = {"lexiconp.txt": 1, "lexiconp_silprob.txt": 4}
_DECIMAL = re.compile(r"[0-9]*\.[0-9]+(e-?[0-9]+)?|[0-9]e-[0-9]+")


class SilenceOdds(NamedTuple):
    """How pauses go with a word (Chen, Xu, Wu, Povey and Khudanpur 2015)."""

    # The probability of a pause after it.
    after: float
    # Factors on the word's own probability when a pause comes before it, and when none does.
    following_pause: float
    following_word: float


@dataclass(frozen=True)
class Entry:
    """One line of a lexicon: a word and one way to say it."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0
    silence: SilenceOdds | None = None


def read_lexicon(path: Path, phones: set[str] | None = None) -> list[Entry]:
    """The distinct entries of a lexicon, sorted by word; those of one word keep their order.

    If `phones` is given, an entry with any other phone is an error.
    """
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for entry in read_entries(path, phones):
        entries.setdefault((entry.word, entry.phones), entry)
    if not entries:
        raise TrisynthError(f"{path}: empty. Expected lines of '<word> <phone>...'.")
    return sorted(entries.values(), key=lambda entry: entry.word)


def read_entries(path: Path, phones: set[str] | None = None) -> Iterator[Entry]:
    """The entry of each line, in their order."""
    for number, line in read_lines(path):
        # The aligner's dictionaries may give silence a line, and CMUdict has comments.
        if phones is None and line.startswith(("<eps>", ";;;")):
            continue
        entry = _parse_entry(path, number, line, phones)
        unknown = [phone for phone in entry.phones if phones is not None and phone not in phones]
        # Without a list of phones, nothing else would show that such a space had cut a word in two.
        suspect = line if unknown else re.split("[ \t]", line)[0].strip() if phones is None else ""
        if space := unusual_space(suspect):
            raise TrisynthError(
                f"{path}: line {number} holds {space}, as in '{excerpt(line)}'. "
                "Expected plain spaces or tabs between the fields, and none in a word: correct the line."
            )
        if unknown:
            raise TrisynthError(
                f"{path}: line {number} has the phone {excerpt(unknown[0])}. Expected phones of "
                "nonsilence_phones.txt or silence_phones.txt: add it there, or correct the line."
            )
        yield entry


def _parse_entry(path: Path, number: int, line: str, phones: set[str] | None) -> Entry:
    word, *fields = line.split()
    count = _NUMBERS_BY_NAME.get(path.name) or _count_numbers(fields, phones)
    numbers = [to_number(field) or 0.0 for field in fields[:count]]
    if count not in (0, 1, 4) or len(numbers) < count or not all(0 < value <= 1 for value in numbers[:1]):
        raise bad_line(path, number, line, "'<word> <probability above 0, up to 1> <phone>...'")
    if len(fields) == count or word in RESERVED_WORDS:
        raise bad_line(path, number, line, f"'<word> <phone>...', for none of {' '.join(RESERVED_WORDS)}")
    silence = SilenceOdds(*numbers[1:]) if count == 4 else None
    if silence and not (0 < silence.after < 1 and min(silence) > 0):
        if path.name in _NUMBERS_BY_NAME:
            raise bad_line(path, number, line, "a probability of silence between 0 and 1, and two factors above 0")
        # The aligner writes zeros for what it has not estimated.
        silence = None
    return Entry(word, tuple(fields[count:]), numbers[0] if numbers else 1.0, silence)


def _count_numbers(fields: list[str], phones: set[str] | None) -> int:
    """How many of the first fields are the aligner's columns of probabilities. A phone may be a digit too."""

    def is_number(field: str) -> bool:
        if phones is None:
            return bool(_DECIMAL.fullmatch(field))
        return field not in phones and to_number(field) is not None

    if len(fields) > 4 and None not in map(to_number, fields[:4]) and any(map(is_number, fields[:4])):
        return 4
    return next((count for count, field in enumerate(fields) if not is_number(field)), len(fields))


def write_lexicon(path: Path, entries: list[Entry]) -> None:
    """Write a lexicon.txt, which has no probabilities."""
    write_lines(path, (" ".join((entry.word, *entry.phones)) for entry in entries))
