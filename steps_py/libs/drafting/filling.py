"""Filling the empty annotations of the user's own ELAN file or TextGrid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from steps_py.libs.drafting.document import Document
from steps_py.libs.drafting.eaf import Eaf
from steps_py.libs.drafting.phrases import Label, draft_of, drafts_of, padded
from steps_py.libs.drafting.textgrid import TextGrid
from steps_py.libs.drafting.users_files import recording_of, transcription_tiers
from steps_py.libs.importing.annotation import Annotation, Tier, folded
from steps_py.libs.importing.elan import is_elan
from steps_py.libs.importing.tier_names import speaker_of
from steps_py.libs.importing.tiers import read_annotation
from steps_py.libs.transcribing.segments import MAX_WHOLE_SECONDS, Request
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from utils_py.ali.timed import Interval, Timeline
from utils_py.data.recordings import Span
from utils_py.errors import TrisynthError, examples, log


def open_filling(path: Path, tier_patterns: Sequence[str]) -> Filling:
    """Raises TrisynthError if the file has nothing to fill, or its recording cannot be found."""
    annotation = read_annotation(path)
    tiers = transcription_tiers(annotation, tier_patterns)
    filling = (_EafFilling if is_elan(path) else _TextGridFilling)(annotation, tiers)
    if filling.is_segmented and not filling.spans():
        raise TrisynthError(
            f"{path}: has no empty annotation in {examples(tier.name for tier in tiers)}. Add segments for the speech "
            "to transcribe, or name another tier with --tier. For a new file like it, use --template."
        )
    return filling


class Filling(ABC):
    """A file without any segments is filled as a template is."""

    document: Document
    is_segmented: bool

    def __init__(self, annotation: Annotation, tiers: Sequence[Tier]) -> None:
        self.path = annotation.path
        self.audio = recording_of(annotation)
        # The second of the recording at which the tiers' clock starts.
        self._offset = annotation.offset_of(self.audio)
        # By the name of each tier to fill. Where several name no participant, each is a speaker.
        self._speakers = {tier.name: speaker_of(tier) or (tier.name if len(tiers) > 1 else "") for tier in tiers}

    @abstractmethod
    def spans(self) -> list[Span]:
        """What is to be recognised, in seconds on the tiers' clock."""

    @abstractmethod
    def _fill(self, transcript: Transcript) -> int:
        """Write words that are on the tiers' clock. Returns the number of annotations."""

    @property
    def request(self) -> Request:
        spans = self.spans() if self.is_segmented else [Span()]
        moved = [span._replace(start=max(span.start + self._offset, 0), end=span.end + self._offset) for span in spans]
        return Request(self.audio, sorted((span for span in moved if span.end > 0), key=lambda span: span.start))

    def content(self, transcript: Transcript) -> str:
        """The text of the copy, given what was recognised for `request`."""
        words = [
            word._replace(start=word.start - self._offset, end=word.end - self._offset) for word in transcript.words
        ]
        moved = replace(transcript, words=words)
        if self.is_segmented:
            count = self._fill(moved)
        else:
            phrases = padded(drafts_of(moved), 0, round(1000 * (transcript.seconds - self._offset)))
            self.document.add_by_speaker(phrases)
            count = len(phrases)
        log.info("%s: filled %d annotations of %s", self.path, count, examples(self._speakers))
        return self.document.content()


class _EafFilling(Filling):
    document: Eaf

    def __init__(self, annotation: Annotation, tiers: Sequence[Tier]) -> None:
        super().__init__(annotation, tiers)
        self.document = Eaf.read(annotation.path, tiers)
        self._blanks = [(tier, blank) for tier in self._speakers for blank in self.document.blanks(tier)]
        self.is_segmented = bool(self._blanks) or any(tier.texts for tier in tiers)

    def spans(self) -> list[Span]:
        return [
            Span(blank.start / 1000, blank.end / 1000, self._speakers[tier] or tier) for tier, blank in self._blanks
        ]

    def _fill(self, transcript: Transcript) -> int:
        by_middle = {Interval(_middle(word), _middle(word), str(place)) for place, word in enumerate(transcript.words)}
        timeline = Timeline(by_middle)
        count = 0
        for (tier, blank), span in zip(self._blanks, self.spans(), strict=True):
            near = (transcript.words[int(each.label)] for each in timeline.near(span.start, span.end))
            if words := [word for word in near if word.speaker == span.speaker]:
                phrase = draft_of(replace(transcript, words=words), blank.start, blank.end)
                self.document.add(tier, self._speakers[tier], phrase, blank)
                count += 1
        return count


class _TextGridFilling(Filling):
    """Pauses and other speakers' turns are empty intervals too. So a word goes into the shortest that has it."""

    document: TextGrid

    def __init__(self, annotation: Annotation, tiers: Sequence[Tier]) -> None:
        super().__init__(annotation, tiers)
        self.document = TextGrid.read(annotation.path, tiers)
        self._timelines = {tier: Timeline(self.document.intervals(tier)) for tier in self._speakers}
        self.is_segmented = any(len(each.intervals) > 1 for each in self._timelines.values())
        self.is_segmented |= any(tier.texts for tier in tiers)

    def spans(self) -> list[Span]:
        intervals = [each for timeline in self._timelines.values() for each in timeline.intervals]
        times = sorted({time for each in intervals for time in (each.start, each.end)})
        return [Span(start, end) for start, end in pairwise(times) if self._blank_at((start + end) / 2)]

    def _fill(self, transcript: Transcript) -> int:
        by_blank = defaultdict[tuple[str, Interval], list[SpokenWord]](list)
        for word in transcript.words:
            if found := self._blank_at(_middle(word), word.speaker):
                by_blank[found].append(word)
        count = 0
        for (tier, blank), words in by_blank.items():
            start, end, _ = Label.of(blank.start, blank.end, "")
            own = replace(transcript, words=words)
            is_one_segment = blank.end - blank.start <= MAX_WHOLE_SECONDS
            for phrase in [draft_of(own, start, end)] if is_one_segment else padded(drafts_of(own), start, end):
                self.document.add(tier, self._speakers[tier], phrase)
                count += 1
        return count

    def _blank_at(self, time: float, speaker: str = "") -> tuple[str, Interval] | None:
        """The shortest empty interval there, with its tier. None if any of the tiers has text there.

        One speaker's segment may be just another's pause, and a long interval is no segment. The voice then decides.
        """
        found = [(tier, each) for tier, timeline in self._timelines.items() for each in timeline.near(time, time)]
        if any(each.label for _, each in found):
            return None

        def rank(pair: tuple[str, Interval]) -> tuple[float, bool, float]:
            tier, seconds = pair[0], pair[1].end - pair[1].start
            return min(round(seconds, 1), MAX_WHOLE_SECONDS), folded(self._speakers[tier]) != folded(speaker), seconds

        return min(found, key=rank, default=None)


def _middle(word: SpokenWord) -> float:
    return (word.start + word.end) / 2
