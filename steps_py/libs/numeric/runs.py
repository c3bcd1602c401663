"""Runs of frames or items that lie end to end."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

T = TypeVar("T")

# Statistics are gathered in this many parts at most, whatever --nj is, so that it cannot change their sum.
_PARTS = 64


def frame_offsets(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2... starting afresh with each segment."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def parts_of(items: list[T]) -> list[list[T]]:
    count = min(_PARTS, len(items))
    return [items[part * len(items) // count : (part + 1) * len(items) // count] for part in range(count)]
