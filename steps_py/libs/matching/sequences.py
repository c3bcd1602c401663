"""Aligning the phones of a long text with those that were recognised, where either may lack long stretches.

Exact matches cut the two into short blocks, as in Moreno et al., "A recursive algorithm for the forced alignment of
very long audio segments". So time and memory grow only with the length.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from steps_py.libs.numeric.compiled import compiled

# In place of the recognised phone of a text's phone: it was not heard, or it lies in a stretch that has no match.
DELETED, IN_GAP = -1, -2

# An anchor is a run of this many phones that both have, and that the text has only a few times.
_ANCHOR_PHONES = 6
_MAX_OCCURRENCES = 3
# Blocks meet at an anchor if so many on each side of it lie within so many phones of its diagonal.
_NEIGHBOURS = 6
_MAX_DRIFT = 5
_MIN_BLOCK_PHONES = 50
# A larger block has minutes on both sides with no anchor, and is a gap.
_MAX_CELLS = 20_000_000
# A match scores 1, and any error costs this.
_ERROR_COST = 0.7


def align_sequences(text: np.ndarray, heard: np.ndarray, gap_costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each phone of the text: its place in `heard`, DELETED or IN_GAP; and whether a gap ends before it.

    text, heard: (phones,) each, of numbers.
    gap_costs:   (text phones + 1,). What it costs to start or to end a gap before each phone. Its length is free.
    """
    places = np.full(len(text), IN_GAP)
    follows_gap = np.zeros(len(text) + 1, np.bool_)
    corners = [(0, 0), *_corners(_longest_chain(_anchors(text, heard))), (len(text), len(heard))]
    for (first, first_heard), (end, end_heard) in pairwise(corners):
        if (end - first) * (end_heard - first_heard) > _MAX_CELLS:
            follows_gap[end] = True
            continue
        block = places[first:end]
        costs = gap_costs[first : end + 1]
        _align_block(text[first:end], heard[first_heard:end_heard], costs, block, follows_gap[first : end + 1])
        block[block >= 0] += first_heard
    return places, follows_gap[:-1]


def _anchors(text: np.ndarray, heard: np.ndarray) -> Iterator[tuple[int, int]]:
    """The place of each in the text and in what was heard: by the second, and then backwards by the first."""
    places = defaultdict(list)
    for place in range(len(text) - _ANCHOR_PHONES + 1):
        places[text[place : place + _ANCHOR_PHONES].tobytes()].append(place)
    for place in range(len(heard) - _ANCHOR_PHONES + 1):
        found = places.get(heard[place : place + _ANCHOR_PHONES].tobytes(), [])
        if len(found) <= _MAX_OCCURRENCES:
            yield from ((own, place) for own in reversed(found))


def _longest_chain(anchors: Iterator[tuple[int, int]]) -> list[tuple[int, int]]:
    """The most anchors that are in order on both sides."""
    seen: list[tuple[tuple[int, int], int]] = []
    # By the length of a chain, less 1: the earliest place in the text at which one ends, and that anchor's number.
    ends: list[int] = []
    numbers: list[int] = []
    for anchor in anchors:
        length = bisect_left(ends, anchor[0])
        seen.append((anchor, numbers[length - 1] if length else -1))
        ends[length : length + 1], numbers[length : length + 1] = [anchor[0]], [len(seen) - 1]
    chain = []
    number = numbers[-1] if numbers else -1
    while number >= 0:
        anchor, number = seen[number]
        chain.append(anchor)
    return chain[::-1]


def _corners(chain: list[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    drifts = np.array([own - other for own, other in chain])
    last = -_MIN_BLOCK_PHONES
    for number in range(_NEIGHBOURS, len(chain) - _NEIGHBOURS):
        own, other = chain[number]
        near = drifts[number - _NEIGHBOURS : number + _NEIGHBOURS + 1]
        if own - last >= _MIN_BLOCK_PHONES and np.abs(near - drifts[number]).max() <= _MAX_DRIFT:
            last = own
            yield own + _ANCHOR_PHONES // 2, other + _ANCHOR_PHONES // 2


@compiled()
def _align_block(
    text: np.ndarray, heard: np.ndarray, gap_costs: np.ndarray, places: np.ndarray, follows_gap: np.ndarray
) -> None:
    """Fill in `places` and `follows_gap`. Each cell has two states: aligned, and within a gap."""
    both, text_only, heard_only, other_state = 0, 1, 2, 3
    moves = np.zeros((len(text) + 1, len(heard) + 1, 2), np.int8)
    before = np.full((len(heard) + 1, 2), -np.inf)
    for row in range(len(text) + 1):
        scores = np.full((len(heard) + 1, 2), -np.inf)
        for column in range(len(heard) + 1):
            aligned, move = (0.0 if row + column == 0 else -np.inf), both
            if row and column:
                aligned = before[column - 1, 0] + (1.0 if text[row - 1] == heard[column - 1] else -_ERROR_COST)
            if before[column, 0] - _ERROR_COST > aligned:
                aligned, move = before[column, 0] - _ERROR_COST, text_only
            if column and scores[column - 1, 0] - _ERROR_COST > aligned:
                aligned, move = scores[column - 1, 0] - _ERROR_COST, heard_only
            gap, gap_move = before[column, 1], text_only
            if column and scores[column - 1, 1] > gap:
                gap, gap_move = scores[column - 1, 1], heard_only
            if aligned - gap_costs[row] > gap:
                gap, gap_move = aligned - gap_costs[row], other_state
            elif gap - gap_costs[row] > aligned:
                aligned, move = gap - gap_costs[row], other_state
            scores[column, 0], scores[column, 1] = aligned, gap
            moves[row, column, 0], moves[row, column, 1] = move, gap_move
        before = scores

    row, column, state = len(text), len(heard), 0
    while row or column:
        step = moves[row, column, state]
        if step == other_state:
            follows_gap[row] |= state == 0
            state = 1 - state
            continue
        if step != heard_only:
            row -= 1
            places[row] = IN_GAP if state else column - 1 if step == both else DELETED
        if step != text_only:
            column -= 1
