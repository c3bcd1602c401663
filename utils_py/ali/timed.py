"""Timed phone labels from aligners: CTM files and Praat TextGrids."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, read_lines, to_number

PAUSE_LABELS = ("", "sil", "sp", "pau", "h#", "<eps>", "<sil>")


@dataclass(frozen=True, order=True)
class Interval:
    start: float
    end: float
    label: str


@dataclass(frozen=True)
class Track:
    """The phones of one utterance or recording. `place` names it in errors."""

    place: str
    intervals: list[Interval]
    # Further tiers of a recording with several speakers, by speaker.
    by_speaker: dict[str, list[Interval]] | None = None


def parse_ctm(path: Path, lines: Iterable[tuple[int, str]]) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    for number, line in lines:
        if line.startswith(";;"):
            continue
        fields = line.split()
        start, duration = map(to_number, fields[2:4]) if len(fields) >= 5 else (None, None)
        if start is None or duration is None or not 0 <= min(start, duration) <= max(start, duration) < 1e9:
            raise bad_line(path, number, line, "'<utterance> <channel> <start> <duration> <phone>'")
        track = tracks.setdefault(fields[0], Track(f"{path}: {excerpt(fields[0])}", []))
        track.intervals.append(Interval(start, start + duration, fields[4]))
    return tracks


def read_ctm(path: Path) -> dict[str, Track]:
    return parse_ctm(path, read_lines(path))


@lru_cache(1 << 14)
def _seconds(frames: int, shift: float) -> str:
    return f"{frames * shift:.4f}"


def ctm_text(utterance: str, phones: Iterable[str], lengths: list[int], shift: float) -> str:
    """The lines of one utterance, without the last newline."""
    rows = zip(accumulate(lengths, initial=0), lengths, phones, strict=False)
    return "\n".join([f"{utterance} 1 {_seconds(at, shift)} {_seconds(n, shift)} {phone}" for at, n, phone in rows])


# Praat's long and short forms hold the same strings and numbers; the rest is decoration.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|\[[^\]\n]{0,20}\]|(?<![^\s=])(-?[0-9.][^\s"]*)')


class _Values:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = list(read_lines(path))
        self._text = "\n".join(line for _, line in self._lines)
        self._matches = (match for match in _VALUE.finditer(self._text) if match.lastindex)

    def _next(self, group: int, expected: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise TrisynthError(
                f"{self.path}: ends where {expected} was expected. Save it again from Praat as a text TextGrid."
            )
        number = to_number(match[2] or "")
        if match[group] is None or (group == 2 and (number is None or abs(number) > 1e9)):
            raise bad_line(self.path, *self._lines[self._text.count("\n", 0, match.start())], expected)
        return match[group]

    def text(self) -> str:
        return self._next(1, "a quoted text").replace('""', '"').strip()

    def number(self) -> float:
        return float(self._next(2, "a number"))


def read_textgrid(path: Path) -> Track:
    """The tier named `phones`, or the Montreal Forced Aligner's `<speaker> - phones` tiers."""
    values = _Values(path)
    if not values.text().startswith("ooTextFile") or values.text() != "TextGrid":
        raise TrisynthError(f"{path}: not a TextGrid. Save it again from Praat as a text TextGrid.")
    values.number()
    values.number()
    tiers: dict[str, list[Interval]] = {}
    for _ in range(int(values.number())):
        kind, name = values.text(), values.text()
        values.number()
        values.number()
        intervals = []
        for _ in range(int(values.number())):
            start = values.number()
            end = values.number() if kind == "IntervalTier" else start
            intervals.append(Interval(start, end, values.text()))
        match = re.fullmatch(r"(?:(.*) - )?phone(?:me)?s?", name, re.IGNORECASE)
        if match and kind == "IntervalTier":
            tiers[match[1] or ""] = intervals
    if not tiers:
        raise TrisynthError(f"{path}: has no interval tier named 'phones'. Give the phone tier that name.")
    if len(tiers) == 1:
        return Track(str(path), next(iter(tiers.values())))
    return Track(str(path), [], tiers)


def textgrid_files(directory: Path) -> list[Path]:
    return sorted(path for path in directory.rglob("*") if path.suffix.lower() == ".textgrid")


def read_textgrids(directory: Path) -> dict[str, Track]:
    """Every TextGrid below `directory`, by its file name and by `<its folder>-<its file name>`."""
    tracks: dict[str, Track] = {}
    files = textgrid_files(directory)
    stems = [path.stem for path in files]
    unique = len(set(stems)) == len(stems)
    for path in files:
        track = read_textgrid(path)
        tracks.setdefault(f"{path.parent.name}-{path.stem}", track)
        if unique:
            tracks[path.stem] = track
    return tracks
