"""From letters to sounds: each letter is a phone, unless a table says otherwise."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, read_commented

_VERSION = 1
# Accents and tone marks. Other scripts' combining marks are mostly vowels, and so count as letters.
_DIACRITICS = "\u0300-\u036f"
_LETTER = re.compile(f".[{_DIACRITICS}]*", re.DOTALL)
_DIACRITIC = re.compile(f"[{_DIACRITICS}]")
# Carries a diacritic that is typed alone.
_DOTTED_CIRCLE = "\u25cc"
# Before a sound, this joins it to the phone before, as a tone does.
_JOIN = "+"
_SILENT = ("-", "∅")
# What may stand between the cells of a spreadsheet.
_SEPARATORS = "\t;,|"
_ARROWS = ("=", "->", "→")
# How the headings of the two columns may start.
_LETTER_HEADING = re.compile(r"letter|grapheme|spelling|orthograph|character", re.IGNORECASE)
_SOUND_HEADING = re.compile(r"sound|phone|ipa\b|pronunciation", re.IGNORECASE)
_EXPECTED = "'<letters> <phone>...', such as 'ch tʃ'"


def letters_of(word: str) -> list[str]:
    """Its letters, each with its diacritics. A Korean syllable has two or three."""
    return [_composed(letter) for letter in _LETTER.findall(_decomposed(word))]


@dataclass(frozen=True)
class LetterTable:
    """The sounds of some letters and groups of letters. The keys have their diacritics apart, as in Unicode's NFD."""

    sounds: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path | None) -> LetterTable:
        """Without a file, the table is empty."""
        sounds: dict[str, tuple[str, ...]] = {}
        if path is None:
            return cls()
        for number, line, letters, phones in _rows(path):
            has_other_separator = re.search(".[,;]", letters) and not line.startswith('"')
            if not letters or has_other_separator or any(phone == _JOIN or phone.startswith("#") for phone in phones):
                raise bad_line(path, number, line, _EXPECTED)
            if sounds.setdefault(letters, phones) != phones:
                raise TrisynthError(
                    f"{path}: line {number} gives '{excerpt(_composed(letters))}' a second sound. Expected one line "
                    "for each: add the letters around it to tell the cases apart, or put such words into a lexicon."
                )
        if not sounds:
            raise TrisynthError(f"{path}: empty. Expected lines of {_EXPECTED}.")
        return cls(sounds)

    @cached_property
    def characters(self) -> frozenset[str]:
        """All that the table counts as letters, which may include digits and punctuation."""
        return frozenset("".join(self.sounds))

    @cached_property
    def has_cases(self) -> bool:
        """Whether it gives a capital another sound than its small letter."""
        return any(self.sounds.get(letters.lower(), phones) != phones for letters, phones in self.sounds.items())

    def pronounce(self, word: str) -> tuple[str, ...]:
        """From left to right, the longest letters of the table win. A diacritic that it lacks joins its phone."""
        sounds = self.sounds if self.has_cases else self._sounds_in_lower_case
        rest = _decomposed(word if self.has_cases else word.lower())
        longest = max(map(len, sounds), default=1)
        phones: list[str] = []
        while rest:
            letters = next((rest[:size] for size in range(longest, 1, -1) if rest[:size] in sounds), rest[0])
            rest = rest[len(letters) :]
            own_sound = _JOIN + letters if _DIACRITIC.fullmatch(letters) else letters
            for sound in sounds.get(letters, (own_sound,)):
                if sound == _JOIN or not sound.startswith(_JOIN):
                    phones.append(sound)
                elif phones:
                    phones[-1] += sound.removeprefix(_JOIN)
        return tuple(map(_composed, phones))

    @cached_property
    def _sounds_in_lower_case(self) -> dict[str, tuple[str, ...]]:
        return {letters.lower(): phones for letters, phones in self.sounds.items()}


def _rows(path: Path) -> Iterator[tuple[int, str, str, tuple[str, ...]]]:
    """The number, the text, the letters and the phones of each line. A heading, and any title above it, are passed."""
    numbered = [(number, line) for number, line in read_commented(path, _VERSION) if line[:4] != "sep="]
    # csv.Sniffer gives up on rows of unequal length, as under a title or with a silent letter.
    common = (each for each in _SEPARATORS if 2 * sum(each in line for _, line in numbered) >= len(numbered))
    separator = next(common, "\t")
    lines = [(number, line, _cells(line, separator)) for number, line in numbered]
    letter_column, sound_columns = 0, slice(1, None)
    for place, (_, _, cells) in enumerate(lines):
        if columns := _named_columns(cells):
            letter_column, sound_columns = columns
            lines = lines[place + 1 :]
            break
    for number, line, cells in lines:
        if any(cells):
            letters = "".join(cells[letter_column : letter_column + 1]).replace(_DOTTED_CIRCLE, "").replace("’", "'")
            phones = [phone for phone in " ".join(cells[sound_columns]).split() if phone not in (*_SILENT, *_ARROWS)]
            yield number, line, "" if " " in letters else _decomposed(letters), tuple(map(_composed, phones))


def _named_columns(cells: list[str]) -> tuple[int, slice] | None:
    """If these are headings, the column of the letters and those of the sounds. The last column runs on."""
    letters = [place for place, cell in enumerate(cells) if _LETTER_HEADING.match(cell)]
    sounds = [place for place, cell in enumerate(cells) if _SOUND_HEADING.match(cell)]
    if not letters:
        return None
    if not sounds:
        return 0, slice(1, None)
    return letters[0], slice(sounds[0], sounds[0] + 1 if any(cells[sounds[0] + 1 :]) else None)


def _cells(line: str, separator: str) -> list[str]:
    """A line without the table's separator is split at spaces."""
    if separator not in line:
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFD", text)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
