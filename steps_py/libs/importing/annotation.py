"""What an ELAN file and a Praat TextGrid have in common: tiers of timed text, and a clock that each recording meets."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path, PurePath
from typing import NamedTuple

from utils_py.ali.drafts import STATUS_TIER, mark_of, marks_in, unchanged
from utils_py.ali.timed import PAUSE_LABELS, Interval
from utils_py.data.audiofile import open_audio
from utils_py.errors import TrisynthError, examples

_VIDEO_SUFFIX = re.compile(r"\.(mp4|m4v|mov|mpe?g|m[12]v|avi|mkv|webm|m2?ts|wmv|mxf)")
# Beside the labels of Kaldi's and HTK's aligners, those of WebMAUS, SPPAS and EasyAlign.
_PAUSE_LABELS = frozenset((*PAUSE_LABELS, "<p:>", "<p>", "#", "_"))
# Praat finds speech into a tier "silences", and people type over some of its labels.
_SILENCES_LABELS = frozenset(("silent", "sounding"))
# So many sentences do not have one length by chance.
_MIN_ALIKE = 50


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()


@dataclass(frozen=True, eq=False)
class Tier:
    name: str
    # Those that have a text, in order. The parts of a subdivision that have no times of their own are joined.
    intervals: list[Interval]
    # The number of annotations that `intervals` were joined from.
    num_parts: int
    # The text of each annotation that has no times, by its id.
    untimed: dict[str, str] = field(default_factory=dict)
    # How many intervals of a TextGrid have no text.
    num_blanks: int = 0
    # How many of Praat's backslash trigraphs were turned into their signs.
    num_trigraphs: int = 0
    # A point tier of a TextGrid, whose intervals have no length.
    has_points: bool = False
    # The rest is ELAN's alone.
    participant: str = ""
    type_name: str = ""
    parent: str = ""
    is_symbolic_subdivision: bool = False
    has_vocabulary: bool = False

    @cached_property
    def pauses(self) -> Counter[str]:
        """The labels that mark a pause in this tier, each with its count.

        'sil' and 'pau' are words in some languages. They are taken for words where most pauses are marked otherwise.
        """
        labels = _PAUSE_LABELS | (_SILENCES_LABELS if self.name == "silences" else set())
        counts = Counter(label for each in self.intervals if (label := each.label.lower()) in labels)
        gaps = self.num_blanks or sum(before.end < after.start for before, after in pairwise(self.intervals))
        if counts["pau"] < gaps + counts.total() - counts["pau"]:
            del counts["pau"]
        if counts["sil"] < gaps and are_single_words(self.intervals):
            del counts["sil"]
        return counts

    @cached_property
    def speech(self) -> list[Interval]:
        return [each for each in self.intervals if each.label.lower() not in self.pauses]

    @cached_property
    def texts(self) -> list[str]:
        return [each.label for each in self.speech] + list(self.untimed.values())

    @property
    def has_made_up_times(self) -> bool:
        """Whether many sentences, short and long, each fill one step of a grid of times that starts at 0."""
        if len(self.speech) < _MIN_ALIKE or are_single_words(self.speech):
            return False
        step_ms = round(1000 * (self.speech[0].end - self.speech[0].start))
        letters = [len(each.label) for each in self.speech]
        return (step_ms > 0 and max(letters) > 4 * min(letters)) and all(
            round(1000 * each.start) % step_ms == 0 and round(1000 * (each.end - each.start)) == step_ms
            for each in self.speech
        )


def are_single_words(intervals: list[Interval]) -> bool:
    return sum(len(each.label.split()) == 1 for each in intervals) >= 0.75 * len(intervals)


class Medium(NamedTuple):
    """A recording that an ELAN file links. `origin` is the second in it at which the tiers' clock starts."""

    path: PurePath
    origin: float


@dataclass(frozen=True)
class Annotation:
    """An ELAN file or a TextGrid."""

    path: Path
    tiers: list[Tier]
    links: list[Medium] = field(default_factory=list)
    # The first and the last second of a TextGrid.
    time_range: tuple[float, float] = (0.0, 0.0)
    # The marks of drafts in an ELAN file's header.
    marks: frozenset[str] = frozenset()

    @property
    def media(self) -> dict[str, float]:
        """The origin of each linked file, by its name."""
        return {link.path.name: link.origin for link in self.links}

    def drafts_among(self, phrases: list[Interval]) -> set[Interval]:
        """Those of one tier's phrases that a recogniser wrote, and that nobody has changed or checked."""
        if not (self.marks or self._marked):
            return set()
        tiers = (tier for tier in self.tiers if tier.name.startswith(STATUS_TIER))
        checked = {(each.start, each.end) for tier in tiers for each in tier.intervals if not marks_in(each.label)}
        in_header = {each for each in phrases if mark_of(each.label) in self.marks}
        return unchanged(phrases, self._marked) | {each for each in in_header if (each.start, each.end) not in checked}

    @cached_property
    def _marked(self) -> list[Interval]:
        return [each for tier in self.tiers for each in tier.intervals if marks_in(each.label)]

    def offset_of(self, audio: Path) -> float:
        """The seconds to add to the tiers' times for this recording."""
        if not self.links:
            return -self.time_range[0] if self._is_of_excerpt(audio) else 0.0
        links = self._links_like(audio)
        if len({link.origin for link in links}) > 1:
            listed = examples(f"{link.path.name} at {link.origin:g} s" for link in links)
            raise TrisynthError(
                f"{self.path}: links recordings with different offsets ({listed}), and {audio} could be any of them. "
                "Give it the name of the one that it was made from, or link it in ELAN."
            )
        return links[0].origin

    def _links_like(self, audio: Path) -> list[Medium]:
        """The link to this file. If the file was renamed or converted, the links that it may have been made from."""
        own = PurePath(folded(str(audio)))
        paths = {link: PurePath(folded(str(link.path))) for link in self.links}
        same_folder = [link for link, path in paths.items() if path.parts[-2:] == own.parts[-2:]]
        same_name = [link for link, path in paths.items() if path.name == own.name]
        same_stem = [link for link, path in paths.items() if path.stem == own.stem]
        same_suffix = [link for link, path in paths.items() if path.suffix == own.suffix]
        same_kind = [link for link, path in paths.items() if _is_video(path) == _is_video(own)]
        converted = [link for link in same_stem if link in same_kind]
        return same_folder or same_name or converted or same_stem + (same_suffix or same_kind) or self.links

    def _is_of_excerpt(self, audio: Path) -> bool:
        """Praat can cut out a part of a TextGrid with its times kept. The part of the sound starts at 0 once saved."""
        start, end = self.time_range
        if not start:
            return False
        try:
            with open_audio(audio, str(audio)) as file:
                return file.is_lossless and abs(len(file) / file.rate - (end - start)) < 0.01
        except TrisynthError:
            # Praat saves no other format. Audio that cannot be read at all is reported when it is converted.
            return False


def _is_video(path: PurePath) -> bool:
    return bool(_VIDEO_SUFFIX.fullmatch(path.suffix))
