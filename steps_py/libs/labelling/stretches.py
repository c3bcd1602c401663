"""Cutting a labelled segment at its pauses into stretches, which are kept or dropped whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from steps_py.libs.speech.word_times import TimedWord, between_pauses

# A few phones say little. So a stretch's confidence is drawn towards its segment's, as if by this many more.
_PRIOR_PHONES = 10


@dataclass(frozen=True, slots=True)
class Stretch:
    """Words with the silence around them. `start` and `end` are frames of the segment."""

    words: list[TimedWord]
    start: int
    end: int
    confidence: float


def stretches_of(words: Sequence[TimedWord], frames: int, seconds_per_frame: float) -> list[Stretch]:
    """Stretches that cover all the frames of a segment, and meet in the middle of each pause. None without words."""
    if not words:
        return []
    runs = list(between_pauses(words, seconds_per_frame))
    cuts = [0, *((before[-1].end + after[0].start) // 2 for before, after in pairwise(runs)), frames]
    segment_confidence = mean_confidence(words)
    stretches = []
    for run, (start, end) in zip(runs, pairwise(cuts), strict=True):
        phones = sum(word.num_phones for word in run)
        total = phones * mean_confidence(run) + _PRIOR_PHONES * segment_confidence
        stretches.append(Stretch(run, start, end, total / (phones + _PRIOR_PHONES)))
    return stretches


def joined(stretches: Sequence[Stretch]) -> Stretch:
    """One stretch of several that follow each other."""
    words = [word for stretch in stretches for word in stretch.words]
    return Stretch(words, stretches[0].start, stretches[-1].end, mean_confidence(words))


def mean_confidence(words: Sequence[TimedWord]) -> float:
    """Over their phones."""
    return sum(word.num_phones * word.confidence for word in words) / sum(word.num_phones for word in words)
