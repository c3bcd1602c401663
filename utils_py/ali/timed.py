"""Timed phone labels from aligners: CTM files and Praat TextGrids.

TextGrids are parsed here because praatio refused or misread four of eight files that Praat wrote, and took truncated
ones for whole.
"""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, is_count, read_lines, to_number

# What aligners and corpora call silence.
PAUSE_LABELS = ("", "sil", "sp", "pau", "h#", "<eps>", "<sil>")
# A time beyond this comes from a damaged file.
MAX_SECONDS = 1e9

# Praat's long and short forms hold the same strings and numbers. All else is decoration.
_TEXTGRID_TOKEN = re.compile(
    r"""
      "(?P<text>(?:[^"]|"")*)"                  # a string, in which a quote is doubled
    | ![^\n]*                                   # a comment
    | \[[^\]\n]{0,20}\]                         # an index, as in intervals [3]
    | (?<![^\s=])(?P<number>-?[0-9.][^\s"]*)    # a number, after a space or an equals sign
    """,
    re.VERBOSE,
)
_BINARY_MARK = b"ooBinaryFile"
_PHONE_TIER = re.compile(r"(?:(?P<speaker>.*) - )?phone(?:me)?s?", re.IGNORECASE)


@dataclass(frozen=True, order=True)
class Interval:
    """A label with its times in seconds. Intervals sort by their start."""

    start: float
    end: float
    label: str


class Timeline:
    """Intervals in order, among which those of a stretch of time are found by bisection."""

    def __init__(self, intervals: Iterable[Interval]) -> None:
        self.intervals = sorted(intervals)
        # Intervals may overlap, so their ends need not be in order.
        self._latest_ends = list(accumulate((interval.end for interval in self.intervals), max))

    def near(self, start: float, end: float) -> list[Interval]:
        """The shortest run of the intervals that has all those which touch this stretch."""
        first = bisect_left(self._latest_ends, start)
        return self.intervals[first : bisect_right(self.intervals, end, key=lambda interval: interval.start)]


@dataclass(frozen=True)
class Track:
    """The phones of one utterance or recording."""

    # Names the track in errors.
    place: str
    intervals: list[Interval]
    # For a recording with a tier for each speaker. `intervals` is then empty.
    by_speaker: dict[str, list[Interval]] = field(default_factory=dict)

    def timeline(self, speaker: str) -> Timeline:
        """The speaker's tier if there is one, and else the common one. The track must be complete by now."""
        common, by_speaker = self._timelines
        return by_speaker.get(speaker, common)

    @cached_property
    def _timelines(self) -> tuple[Timeline, dict[str, Timeline]]:
        return Timeline(self.intervals), {speaker: Timeline(tier) for speaker, tier in self.by_speaker.items()}


def parse_ctm(path: Path, lines: Iterable[tuple[int, str]]) -> dict[str, Track]:
    """The tracks in numbered CTM lines, by utterance or recording. `path` only names the file in errors."""
    tracks: dict[str, Track] = {}
    for number, line in lines:
        if line.startswith(";;"):
            continue
        fields = line.split()
        start, duration = map(to_number, fields[2:4]) if len(fields) >= 5 else (None, None)
        if start is None or duration is None or not (0 <= start < MAX_SECONDS and 0 <= duration < MAX_SECONDS):
            raise bad_line(path, number, line, "'<utterance> <channel> <start> <duration> <phone>'")
        key = fields[0]
        if key not in tracks:
            tracks[key] = Track(f"{path}: {excerpt(key)}", [])
        tracks[key].intervals.append(Interval(start, start + duration, fields[4]))
    return tracks


def read_ctm(path: Path) -> dict[str, Track]:
    """The tracks of a CTM file, by utterance or recording. Channels and confidences are ignored."""
    return parse_ctm(path, read_lines(path))


@lru_cache(maxsize=1 << 14)
def _format_seconds(frames: int, shift: float) -> str:
    return f"{frames * shift:.4f}"


def ctm_text(utterance: str, phones: Iterable[str], lengths: list[int], shift: float) -> str:
    """The CTM lines of one utterance, without the last newline. `lengths` are in frames of `shift` seconds."""
    starts = accumulate(lengths, initial=0)
    lines = [
        f"{utterance} 1 {_format_seconds(start, shift)} {_format_seconds(length, shift)} {phone}"
        for start, length, phone in zip(starts, lengths, phones, strict=False)
    ]
    return "\n".join(lines)


class GridTier(NamedTuple):
    """A tier of a TextGrid. The points of a point tier are intervals without length."""

    name: str
    intervals: list[Interval]
    has_points: bool


class Grid(NamedTuple):
    """A TextGrid, with its first and its last second."""

    start: float
    end: float
    tiers: list[GridTier]


class _TextGridReader:
    """Gives the strings and numbers of a TextGrid one by one, in whichever of the text forms it is.

    praatio's reader drops the sign of a time, refuses one such as 6.25e-05, and takes a file cut short for whole.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_BINARY_MARK)) == _BINARY_MARK:
                    raise TrisynthError(f"{path}: is in Praat's binary form. Save it again as a text file.")
        self._lines = list(read_lines(path))
        self._content = "\n".join(line for _, line in self._lines)
        self._tokens = (token for token in _TEXTGRID_TOKEN.finditer(self._content) if token.lastgroup)
        self._next = next(self._tokens, None)

    def is_at_end(self) -> bool:
        return self._next is None

    def text(self) -> str:
        expected = "a quoted text"
        token = self._next_token(expected)
        if token["text"] is None:
            raise self._bad_token(token, expected)
        return token["text"].replace('""', '"').strip()

    def number(self) -> float:
        expected = "a number"
        token = self._next_token(expected)
        number = to_number(token["number"] or "")
        if number is None or abs(number) > MAX_SECONDS:
            raise self._bad_token(token, expected)
        return number

    def tier_heading(self) -> GridTier:
        has_points = self.text() != "IntervalTier"
        tier = GridTier(self.text(), [], has_points)
        # Its time range.
        self.number()
        self.number()
        return tier

    def add_interval(self, tier: GridTier) -> None:
        start = self.number()
        end = start if tier.has_points else self.number()
        tier.intervals.append(Interval(start, end, self.text()))

    def one_of(self, tiers: list[GridTier]) -> GridTier:
        expected = "the number of a tier"
        token = self._next_token(expected)
        if not is_count(token[0]) or not 1 <= int(token[0]) <= len(tiers):
            raise self._bad_token(token, expected)
        return tiers[int(token[0]) - 1]

    def _next_token(self, expected: str) -> re.Match[str]:
        token, self._next = self._next, next(self._tokens, None)
        if token is None:
            raise TrisynthError(
                f"{self._path}: ends where {expected} was expected. Save it again from Praat as a text TextGrid."
            )
        return token

    def _bad_token(self, token: re.Match[str], expected: str) -> TrisynthError:
        number, line = self._lines[self._content.count("\n", 0, token.start())]
        return bad_line(self._path, number, line, expected)


def read_grid(path: Path) -> Grid:
    """A TextGrid in Praat's long, short or chronological text form."""
    reader = _TextGridReader(path)
    form = reader.text()
    is_chronological = form.startswith("Praat chronological TextGrid")
    if not is_chronological and (not form.startswith("ooTextFile") or reader.text() != "TextGrid"):
        raise TrisynthError(f"{path}: not a TextGrid. Save it again from Praat as a text TextGrid.")
    grid = Grid(reader.number(), reader.number(), [])
    for _ in range(int(reader.number())):
        grid.tiers.append(reader.tier_heading())
        for _ in range(0 if is_chronological else int(reader.number())):
            reader.add_interval(grid.tiers[-1])
    while is_chronological and not reader.is_at_end():
        reader.add_interval(reader.one_of(grid.tiers))
    return grid


def read_textgrid(path: Path) -> Track:
    """The tier named `phones`, or the Montreal Forced Aligner's `<speaker> - phones` tiers."""
    by_speaker: dict[str, list[Interval]] = {}
    for name, intervals, has_points in read_grid(path).tiers:
        if not has_points and (phone_tier := _PHONE_TIER.fullmatch(name)):
            by_speaker[phone_tier["speaker"] or ""] = intervals
    if not by_speaker:
        raise TrisynthError(f"{path}: has no interval tier named 'phones'. Give the phone tier that name.")
    if len(by_speaker) == 1:
        (intervals,) = by_speaker.values()
        return Track(str(path), intervals)
    return Track(str(path), [], by_speaker)


def textgrid_files(directory: Path) -> list[Path]:
    """The TextGrids at any depth below a dir, whatever the case of their suffix."""
    return sorted(path for path in directory.rglob("*") if path.suffix.lower() == ".textgrid")


def read_textgrids(directory: Path) -> dict[str, Track]:
    """Every TextGrid below a dir, by `<its folder>-<its file name>` and, if no two share one, by its file name."""
    files = textgrid_files(directory)
    stems_are_unique = len({path.stem for path in files}) == len(files)
    tracks: dict[str, Track] = {}
    for path in files:
        track = read_textgrid(path)
        key = f"{path.parent.name}-{path.stem}"
        if tracks.setdefault(key, track) is not track and not stems_are_unique:
            raise TrisynthError(
                f"{path}: has the same folder and file name as {tracks[key].place}, so no id could tell them apart. "
                "Pass a dir that holds only one of them."
            )
        if stems_are_unique:
            tracks[path.stem] = track
    return tracks
