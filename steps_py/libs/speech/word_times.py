"""When each recognised word was said, and how sure the model is of it.

Both come from aligning its phones with the model's phone posteriors, which every kind of model can give.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from utils_py.lang.langdir import Lang

_MIN_POSTERIOR = 1e-6
# A CTC model marks a phone in one step only, so the gaps within its speech reach 0.2 seconds.
_MIN_PAUSE_SECONDS = 0.3


@dataclass(frozen=True)
class Word:
    """A word that was recognised, and the ways to say it, each in speech phones without positions."""

    name: str
    pronunciations: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, slots=True)
class TimedWord:
    """`start` and `end` are frames of the segment. `confidence` is the mean posterior of its phones."""

    word: Word
    start: int
    end: int
    confidence: float

    @property
    def num_phones(self) -> int:
        return len(self.word.pronunciations[0])


class _Path(NamedTuple):
    """An alignment's log posterior, and the first frame and the end of each of its phones."""

    score: float
    starts: list[int]
    ends: list[int]


def between_pauses(words: Sequence[TimedWord], seconds_per_frame: float) -> Iterator[list[TimedWord]]:
    run: list[TimedWord] = []
    for word in words:
        if run and (word.start - run[-1].end) * seconds_per_frame >= _MIN_PAUSE_SECONDS:
            yield run
            run = []
        run.append(word)
    if run:
        yield run


def phone_columns(lang: Lang) -> dict[str, int]:
    """Each phone's column in a model's posteriors."""
    return {lang.base[phone]: column for phone, column in lang.phone_classes.items()}


def time_phones(columns: Sequence[int], posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first frame and the end of each phone, (phones,) each. There must be no more phones than frames."""
    _, starts, ends = _best_path(_running_totals(posteriors), columns)
    return np.array(starts), np.array(ends)


def _running_totals(posteriors: np.ndarray) -> np.ndarray:
    """(1 + phones, frames + 1): each column's sum of log posteriors, over the frames before each place."""
    totals = np.zeros((posteriors.shape[1], len(posteriors) + 1))
    np.cumsum(np.log(np.maximum(posteriors.T, _MIN_POSTERIOR)), axis=1, dtype=float, out=totals[:, 1:])
    return totals


def time_words(words: Sequence[Word], posteriors: np.ndarray, columns: Mapping[str, int]) -> list[TimedWord]:
    """The words, each with only the pronunciation that fits best.

    posteriors: (frames, 1 + phones), with silence or the blank first.
    columns:    each phone's column in `posteriors`.
    """
    totals = _running_totals(posteriors)

    def align(pronunciations: Sequence[tuple[str, ...]]) -> _Path:
        return _best_path(totals, [columns[phone] for each in pronunciations for phone in each])

    chosen = [word.pronunciations[0] for word in words]
    if not chosen or sum(map(len, chosen)) > len(posteriors):
        return []
    path = align(chosen)
    for index, word in enumerate(words):
        for pronunciation in word.pronunciations[1:]:
            other = [*chosen[:index], pronunciation, *chosen[index + 1 :]]
            other_path = align(other)
            if other_path.score > path.score:
                chosen, path = other, other_path

    _, starts, ends = path
    timed = []
    first = 0
    for word, phones in zip(words, chosen, strict=True):
        means = [
            posteriors[starts[place] : ends[place], columns[phone]].mean() for place, phone in enumerate(phones, first)
        ]
        last = first + len(phones) - 1
        timed.append(TimedWord(Word(word.name, (phones,)), starts[first], ends[last], float(np.mean(means))))
        first = last + 1
    return timed


def _best_path(totals: np.ndarray, columns: Sequence[int]) -> _Path:
    """Viterbi, through phones of a frame or more, with optional silence around each. `totals` are running totals.

    It goes a phone at a time, and takes all frames at once: the best way to end a phone at some place is its running
    total there, plus the best of the earlier scores less the running total where the phone would start.
    """
    if len(columns) >= totals.shape[1]:
        return _Path(-np.inf, [], [])
    silence = totals[0]
    # For each phone and place, (phones, frames + 1): what it is worth to start the phone there, and to end it there.
    starting, ending = np.full((2, len(columns), totals.shape[1]), -np.inf)
    scores = silence
    for column, start, end in zip(columns, starting, ending, strict=True):
        np.subtract(scores, totals[column], out=start)
        end[1:] = np.maximum.accumulate(start[:-1]) + (totals[column, 1:] - silence[1:])
        scores = np.maximum.accumulate(end) + silence

    starts: list[int] = []
    ends: list[int] = []
    place = len(silence) - 1
    for start, end in zip(starting[::-1], ending[::-1], strict=True):
        ends.append(int(end[: place + 1].argmax()))
        starts.append(place := int(start[: ends[-1]].argmax()))
    return _Path(scores[-1], starts[::-1], ends[::-1])
