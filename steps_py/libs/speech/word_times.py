"""When each recognised word was said, and how sure the model is of it.

Both come from aligning its phones with the model's phone posteriors, which every kind of model can give.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.compiled import compiled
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
    _, path = _best_path(_log_of(posteriors), np.array(columns))
    return _spans_in(path, len(columns))


def _log_of(posteriors: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(posteriors, _MIN_POSTERIOR)).astype(np.float32)


def _spans_in(path: np.ndarray, num_phones: int) -> tuple[np.ndarray, np.ndarray]:
    # The path's odd states are the phones.
    phone_states = 1 + 2 * np.arange(num_phones)
    return np.searchsorted(path, phone_states, "left"), np.searchsorted(path, phone_states, "right")


def time_words(words: Sequence[Word], posteriors: np.ndarray, columns: Mapping[str, int]) -> list[TimedWord]:
    """The words, each with only the pronunciation that fits best.

    posteriors: (frames, 1 + phones), with silence or the blank first.
    columns:    each phone's column in `posteriors`.
    """
    log_posteriors = _log_of(posteriors)

    def align(pronunciations: Sequence[tuple[str, ...]]) -> tuple[float, np.ndarray]:
        return _best_path(log_posteriors, np.array([columns[phone] for each in pronunciations for phone in each]))

    chosen = [word.pronunciations[0] for word in words]
    if not chosen or sum(map(len, chosen)) > len(posteriors):
        return []
    score, path = align(chosen)
    for index, word in enumerate(words):
        for pronunciation in word.pronunciations[1:]:
            other = [*chosen[:index], pronunciation, *chosen[index + 1 :]]
            other_score, other_path = align(other)
            if other_score > score:
                chosen, score, path = other, other_score, other_path

    starts, ends = (frames.tolist() for frames in _spans_in(path, sum(map(len, chosen))))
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


@compiled()
def _best_path(log_posteriors: np.ndarray, phones: np.ndarray) -> tuple[float, np.ndarray]:
    """The score of the best path, and its state in each frame, (frames,).

    State 2 * i + 1 is phones[i]. The even states around the phones are silence, and may be skipped.
    """
    frames = len(log_posteriors)
    states = 2 * len(phones) + 1
    scores = np.full(states, -np.inf)
    scores[0] = 0
    steps_back = np.zeros((frames, states), np.int8)
    for frame in range(frames):
        for state in range(states - 1, -1, -1):
            is_phone = state % 2 == 1
            step = 0
            if state >= 1 and scores[state - 1] > scores[state]:
                step = 1
            if is_phone and state >= 2 and scores[state - 2] > scores[state - step]:
                step = 2
            steps_back[frame, state] = step
            column = phones[state // 2] if is_phone else 0
            scores[state] = scores[state - step] + log_posteriors[frame, column]

    state = states - 1 if scores[-1] > scores[-2] else states - 2
    score = scores[state]
    path = np.empty(frames, np.int64)
    for frame in range(frames - 1, -1, -1):
        path[frame] = state
        state -= steps_back[frame, state]
    return score, path
