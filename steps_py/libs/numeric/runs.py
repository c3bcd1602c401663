"""Runs of frames or items that lie end to end."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

T = TypeVar("T")

# Statistics are gathered in this many parts at most, whatever --nj is, so that it cannot change their sum.
_PARTS = 64


def frame_offsets(lengths: np.ndarray) -> np.ndarray:
    """The index of each frame within its segment: `lengths` of [2, 3] give [0, 1, 0, 1, 2]."""
    starts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) - np.repeat(starts, lengths)


def parts_of(items: list[T]) -> list[list[T]]:
    """Cut items, in order, into parts of nearly equal size for jobs to share. No part is empty."""
    num_parts = min(_PARTS, len(items))
    return [items[part * len(items) // num_parts : (part + 1) * len(items) // num_parts] for part in range(num_parts)]
