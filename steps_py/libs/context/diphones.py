"""Diphone segments: from the middle of one phone to the middle of the next."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from steps_py.libs.context.triphones import Diphone
from utils_py.ali.aligned import Segmentation

# Far from a boundary a sound says nothing about the transition, so long halves are cut short.
_LONGEST_HALF_SECONDS = 0.4
_LONGEST_SILENT_HALF_SECONDS = 0.12


@dataclass(frozen=True)
class Segments:
    diphones: list[Diphone]
    # The frame at which the second phone starts.
    boundaries: np.ndarray
    # The frames before and after that boundary, as two columns.
    halves: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return self.boundaries - self.halves[:, 0]

    @property
    def lengths(self) -> np.ndarray:
        return self.halves.sum(axis=1)


def longest_halves(phones: Sequence[str], speech: Collection[str], shift: float) -> np.ndarray:
    """The most frames that one half of each phone may have."""
    seconds = [_LONGEST_HALF_SECONDS if phone in speech else _LONGEST_SILENT_HALF_SECONDS for phone in phones]
    return np.maximum(np.rint(np.array(seconds) / shift), 1).astype(int)


def cut_diphones(utterances: Sequence[Segmentation], speech: Collection[str], shift: float) -> Segments:
    """The segments of utterances whose frames are laid end to end."""
    phones = [phone for utterance in utterances for phone in utterance.phones]
    longest, lengths = longest_halves(phones, speech, shift), np.concatenate([own.lengths for own in utterances])
    first, second = np.clip(lengths // 2, 1, longest), np.clip(lengths - lengths // 2, 1, longest)
    left = np.delete(np.arange(len(phones)), np.cumsum([len(own.phones) for own in utterances]) - 1)
    diphones = [pair for utterance in utterances for pair in pairwise(utterance.phones)]
    return Segments(diphones, np.cumsum(lengths)[left], np.column_stack([second[left], first[left + 1]]))
