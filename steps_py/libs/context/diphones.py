"""Diphone segments: from the middle of one phone to the middle of the next."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from steps_py.libs.context.triphones import Diphone
from utils_py.ali.segmentation import Segmentation

# Far from a boundary a sound says nothing about the transition, so long halves are cut short.
_MAX_SPEECH_HALF_SECONDS = 0.4
_MAX_SILENCE_HALF_SECONDS = 0.12


@dataclass(frozen=True)
class Segments:
    """Where the diphones of some speech lie among its frames."""

    diphones: list[Diphone]
    # (segments,), the frame at which the second phone starts.
    boundaries: np.ndarray
    # (segments, 2), the number of frames before and after that boundary.
    halves: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """(segments,), the first frame of each."""
        return self.boundaries - self.halves[:, 0]

    @property
    def lengths(self) -> np.ndarray:
        """(segments,), in frames."""
        return self.halves.sum(axis=1)


def max_half_frames(phones: Sequence[str], speech: Collection[str], shift: float) -> np.ndarray:
    """(phones,), the most frames of `shift` seconds that one half of each phone may have."""
    seconds = [_MAX_SPEECH_HALF_SECONDS if phone in speech else _MAX_SILENCE_HALF_SECONDS for phone in phones]
    return np.maximum(np.rint(np.array(seconds) / shift), 1).astype(int)


def cut_diphones(utterances: Sequence[Segmentation], speech: Collection[str], shift: float) -> Segments:
    """The segments of utterances whose frames are laid end to end. None crosses from one utterance to the next.

    Every half has a frame, so a phone of one frame is in both its diphones. `shift` is the frame shift in seconds.
    """
    phones = [phone for utterance in utterances for phone in utterance.phones]
    lengths = np.concatenate([utterance.lengths for utterance in utterances])
    max_half = max_half_frames(phones, speech, shift)
    first_halves = np.clip(lengths // 2, 1, max_half)
    second_halves = np.clip(lengths - lengths // 2, 1, max_half)

    # Every phone but the last of an utterance is the left phone of a diphone.
    last_phones = np.cumsum([len(utterance.phones) for utterance in utterances]) - 1
    left = np.delete(np.arange(len(phones)), last_phones)
    return Segments(
        diphones=[diphone for utterance in utterances for diphone in pairwise(utterance.phones)],
        boundaries=np.cumsum(lengths)[left],
        halves=np.column_stack([second_halves[left], first_halves[left + 1]]),
    )
