"""The segment-aware edit distance of the transition paper, and the shifts of the segments that it pairs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba import njit

from utils_py.ali.timed import PAUSE_LABELS, Interval
from utils_py.errors import Skips, TrisynthError, examples
from utils_py.runtime.options import option

_PAIR, _DELETION, _INSERTION = range(3)
_MOST_CELLS = 1 << 30
# Two segments count as lasting this long at least, so that empty ones can be compared.
_SHORTEST = 1e-3
_NEAR_SECONDS = 0.02


@dataclass(frozen=True)
class SegmentOptions:
    gamma: float = option(
        0.5, "weight of the distance in time; 0 gives the plain edit distance", minimum=0, maximum=1e6
    )
    pauses: str = option(
        "same", "whether sil, sp, pau and empty labels are all one", choices=("same", "distinct", "drop")
    )
    bins: int = option(17, "bins of the histogram, whose middles run from -1 to 1", minimum=3, maximum=1001)


@njit(cache=True)
def _edits(ref: np.ndarray, hyp: np.ndarray, gamma: float) -> tuple[float, np.ndarray]:
    """Rows are (start, end, label). Gives the distance, and the rows that are paired. Ties fall as in Kaldi."""
    moves = np.full((len(ref) + 1, len(hyp) + 1), _INSERTION, np.uint8)
    costs = np.arange(len(hyp) + 1.0)
    for row in range(1, len(ref) + 1):
        diagonal, costs[0], moves[row, 0] = costs[0], row, _DELETION
        for column in range(1, len(hyp) + 1):
            a, b = ref[row - 1], hyp[column - 1]
            apart = (abs(a[0] - b[0]) + abs(a[1] - b[1])) / max(a[1] - a[0] + b[1] - b[0], _SHORTEST)
            paired, deleted, inserted = (
                diagonal + (a[2] != b[2]) + gamma * apart,
                costs[column] + 1,
                costs[column - 1] + 1,
            )
            move = _PAIR if paired < min(deleted, inserted) else _DELETION if deleted < inserted else _INSERTION
            diagonal, costs[column], moves[row, column] = costs[column], min(paired, deleted, inserted), move
    pairs, count, row, column = np.empty((len(ref), 2), np.int64), 0, len(ref), len(hyp)
    while row or column:
        move = moves[row, column]
        row, column = row - (move != _INSERTION), column - (move != _DELETION)
        if move == _PAIR:
            pairs[count], count = (row, column), count + 1
    return costs[-1], pairs[:count][::-1]


def pair_names(ref: Collection[str], hyp: Collection[str]) -> dict[str, str]:
    """The hypothesis of each reference: of the same name, or the only one that differs from it by a prefix."""

    def by_ending(names: Collection[str], among: Collection[str]) -> dict[str, str]:
        found = defaultdict(list)
        for name in names:
            for cut in re.finditer(r"[-_]", name):
                found[name[cut.end() :]].append(name)
        return {ending: own[0] for ending, own in found.items() if len(own) == 1 and ending in among}

    same = {name: name for name in ref if name in hyp}
    found = same or by_ending(hyp, ref) or {name: ending for ending, name in by_ending(ref, hyp).items()}
    return found or (dict(zip(ref, hyp, strict=True)) if len(ref) == len(hyp) == 1 else {})


def compare_segments(
    ref: Mapping[str, Sequence[Interval]], hyp: Mapping[str, Sequence[Interval]], options: SegmentOptions, skips: Skips
) -> dict[str, Any]:
    """The totals and the histogram, by their names in the JSON output."""
    if not (names := pair_names(ref, hyp)):
        raise TrisynthError(
            f"the reference ({examples(ref)}) and the hypothesis ({examples(hyp)}) have no utterance in common. "
            "Rename one side's."
        )
    for lacking, side in ((ref.keys() - names.keys(), "hypothesis"), (hyp.keys() - names.values(), "reference")):
        for name in lacking:
            skips.add(name, f"no {side}")
    numbers, paired, sizes, distance = dict[str, int](), [], np.zeros(2, int), 0.0

    def as_rows(intervals: Sequence[Interval]) -> np.ndarray:
        if options.pauses != "distinct":
            intervals = [replace(own, label="") if own.label.lower() in PAUSE_LABELS else own for own in intervals]
        kept = (own for own in intervals if own.label or options.pauses != "drop")
        return np.array(
            [(own.start, own.end, numbers.setdefault(own.label, len(numbers))) for own in kept], float
        ).reshape(-1, 3)

    for name, other in sorted(names.items()):
        said, heard = as_rows(ref[name]), as_rows(hyp[other])
        if len(said) * len(heard) > _MOST_CELLS:
            raise TrisynthError(
                f"{name}: has more than the limit of {_MOST_CELLS:,} pairs of segments. Cut it into utterances."
            )
        cost, pairs = _edits(said, heard, options.gamma)
        paired.append(np.stack([said[pairs[:, 0]], heard[pairs[:, 1]]], axis=1))
        sizes, distance = sizes + np.array([len(said), len(heard)]), distance + cost
    both = np.concatenate(paired)
    moved, correct = both[:, 1, :2] - both[:, 0, :2], int((both[:, 0, 2] == both[:, 1, 2]).sum())
    shifts = moved.sum(axis=1) / np.maximum((both[..., 1] - both[..., 0]).sum(axis=1), _SHORTEST)
    bins = np.rint((np.clip(shifts, -1, 1) + 1) * (options.bins - 1) / 2).astype(int)

    def mean(values: np.ndarray) -> float:
        return round(float(values.mean()), 9) + 0.0 if values.size else 0.0

    return {
        "utterances": len(names),
        "correct": correct,
        "substitutions": len(both) - correct,
        "insertions": int(sizes[1]) - len(both),
        "deletions": int(sizes[0]) - len(both),
        "distance": round(distance, 9),
        "mean_shift": mean(shifts),
        "mean_shift_seconds": mean(moved),
        "mean_error_seconds": mean(np.abs(moved)),
        "within_20ms": mean(np.abs(moved) <= _NEAR_SECONDS + 1e-6),
        "histogram": {
            "shifts": np.linspace(-1, 1, options.bins).round(6).tolist(),
            "counts": np.bincount(bins, minlength=options.bins).tolist(),
        },
    }
