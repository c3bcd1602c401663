"""Comparing two segmentations by an edit distance that knows of time, and by the shifts of the segments it pairs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.ali.timed import PAUSE_LABELS, Interval
from utils_py.errors import Skips, TrisynthError, examples
from utils_py.runtime.options import option

# A segment is a row of three: its start and end in seconds, and the number of its label.
_START, _END, _LABEL = range(3)
# The edits.
_PAIR, _DELETION, _INSERTION = range(3)
# The table of edits takes a byte for each pair of segments.
_MAX_PAIRS = 1 << 30
# Two segments together count as lasting this long at least, so that empty ones can be compared.
_MIN_SECONDS = 1e-3
_TOLERANCE_SECONDS = 0.02
_DECIMALS = 9


@dataclass(frozen=True)
class SegmentOptions:
    """How segments are paired, and how their shifts are counted."""

    gamma: float = option(
        0.5, "weight of the distance in time; 0 gives the plain edit distance", minimum=0, maximum=1e6
    )
    pauses: str = option(
        "same", "whether sil, sp, pau and empty labels are all one", choices=("same", "distinct", "drop")
    )
    bins: int = option(17, "bins of the histogram, whose middles run from -1 to 1", minimum=3, maximum=1001)


def compare_segments(
    ref: Mapping[str, Sequence[Interval]], hyp: Mapping[str, Sequence[Interval]], options: SegmentOptions, skips: Skips
) -> dict[str, Any]:
    """Align the segments of each utterance, and give the totals and the histogram by their names in the JSON output.

    The distance in time and the shift are those of Dobrišek, Mihelič and Pavešić, section 2. The distance is added to a
    pair's edit cost, where the paper multiplies, so that equal labels do not match however far apart they lie.
    """
    hyp_names = pair_names(ref, hyp)
    if not hyp_names:
        raise TrisynthError(
            f"the reference ({examples(ref)}) and the hypothesis ({examples(hyp)}) have no utterance in common. "
            "Rename one side's."
        )
    for name in ref.keys() - hyp_names.keys():
        skips.add(name, "no hypothesis")
    for name in hyp.keys() - hyp_names.values():
        skips.add(name, "no reference")

    label_numbers: dict[str, int] = {}
    paired_ref = []
    paired_hyp = []
    insertions = 0
    deletions = 0
    distance = 0.0
    for ref_name, hyp_name in sorted(hyp_names.items()):
        ref_segments = _as_rows(ref[ref_name], options.pauses, label_numbers)
        hyp_segments = _as_rows(hyp[hyp_name], options.pauses, label_numbers)
        if len(ref_segments) * len(hyp_segments) > _MAX_PAIRS:
            raise TrisynthError(
                f"{ref_name}: has more than the limit of {_MAX_PAIRS:,} pairs of segments. Cut it into utterances."
            )
        cost, pairs = _align(ref_segments, hyp_segments, options.gamma)
        paired_ref.append(ref_segments[pairs[:, 0]])
        paired_hyp.append(hyp_segments[pairs[:, 1]])
        insertions += len(hyp_segments) - len(pairs)
        deletions += len(ref_segments) - len(pairs)
        distance += cost

    ref_segments = np.concatenate(paired_ref)
    hyp_segments = np.concatenate(paired_hyp)
    correct = int((ref_segments[:, _LABEL] == hyp_segments[:, _LABEL]).sum())
    return {
        "utterances": len(hyp_names),
        "correct": correct,
        "substitutions": len(ref_segments) - correct,
        "insertions": insertions,
        "deletions": deletions,
        "distance": round(distance, _DECIMALS),
        **_shift_statistics(ref_segments, hyp_segments, options.bins),
    }


def pair_names(ref: Collection[str], hyp: Collection[str]) -> dict[str, str]:
    """The hypothesis of each reference utterance, by the first of these rules that pairs any.

    Their names are equal; the hypothesis's has a prefix; the reference's has one; or each side has just one utterance.
    """
    equal = {name: name for name in ref if name in hyp}
    prefixed_hyp = _with_prefix(ref, hyp)
    prefixed_ref = {ref_name: hyp_name for hyp_name, ref_name in _with_prefix(hyp, ref).items()}
    only_pair = dict(zip(ref, hyp, strict=True)) if len(ref) == len(hyp) == 1 else {}
    return equal or prefixed_hyp or prefixed_ref or only_pair


def _with_prefix(short_names: Collection[str], long_names: Collection[str]) -> dict[str, str]:
    """For each short name, the long name that ends with it after a - or _, if there is exactly one."""
    by_ending = defaultdict(list)
    for name in long_names:
        for separator in re.finditer(r"[-_]", name):
            by_ending[name[separator.end() :]].append(name)
    return {ending: names[0] for ending, names in by_ending.items() if len(names) == 1 and ending in short_names}


def _as_rows(intervals: Sequence[Interval], pauses: str, label_numbers: dict[str, int]) -> np.ndarray:
    """The intervals as an array, (segments, 3). A new label is added to `label_numbers`."""
    rows = []
    for interval in intervals:
        label = interval.label
        if pauses != "distinct" and label.lower() in PAUSE_LABELS:
            label = ""
        if label or pauses != "drop":
            rows.append((interval.start, interval.end, label_numbers.setdefault(label, len(label_numbers))))
    return np.array(rows, float).reshape(-1, 3)


@compiled()
def _align(ref: np.ndarray, hyp: np.ndarray, gamma: float) -> tuple[float, np.ndarray]:
    """The edit distance between two arrays of (segments, 3), and the rows that it pairs, (pairs, 2).

    Ties fall as in Kaldi.
    """
    edits = np.full((len(ref) + 1, len(hyp) + 1), _INSERTION, np.uint8)
    # One row of the table of costs: the current row left of `column`, and the row above from there on.
    costs = np.arange(len(hyp) + 1.0)
    for row in range(1, len(ref) + 1):
        ref_start, ref_end, ref_label = ref[row - 1, _START], ref[row - 1, _END], ref[row - 1, _LABEL]
        diagonal = costs[0]
        costs[0] = row
        edits[row, 0] = _DELETION
        for column in range(1, len(hyp) + 1):
            hyp_start, hyp_end = hyp[column - 1, _START], hyp[column - 1, _END]
            boundary_errors = abs(ref_start - hyp_start) + abs(ref_end - hyp_end)
            time_distance = boundary_errors / max(ref_end - ref_start + hyp_end - hyp_start, _MIN_SECONDS)
            label_cost = 0.0 if ref_label == hyp[column - 1, _LABEL] else 1.0

            paired = diagonal + label_cost + gamma * time_distance
            deleted = costs[column] + 1
            inserted = costs[column - 1] + 1
            if paired < min(deleted, inserted):
                edit = _PAIR
            elif deleted < inserted:
                edit = _DELETION
            else:
                edit = _INSERTION
            edits[row, column] = edit
            diagonal = costs[column]
            costs[column] = min(paired, deleted, inserted)
    return costs[-1], _trace_pairs(edits)


@compiled()
def _trace_pairs(edits: np.ndarray) -> np.ndarray:
    """Follow the table of edits back from its last cell, and give the paired rows in the order of time."""
    row, column = edits.shape[0] - 1, edits.shape[1] - 1
    pairs = np.empty((row, 2), np.int64)
    count = 0
    while row or column:
        edit = edits[row, column]
        if edit != _INSERTION:
            row -= 1
        if edit != _DELETION:
            column -= 1
        if edit == _PAIR:
            pairs[count] = row, column
            count += 1
    return pairs[:count][::-1]


def _shift_statistics(ref: np.ndarray, hyp: np.ndarray, bins: int) -> dict[str, Any]:
    """How much later the segments of `hyp` lie than those of `ref` that they are paired with. Both are (pairs, 3)."""
    delays = hyp[:, :_LABEL] - ref[:, :_LABEL]  # (pairs, 2), of the start and the end, in seconds
    total_lengths = (ref[:, _END] - ref[:, _START]) + (hyp[:, _END] - hyp[:, _START])
    # A shift is 1 or -1 for segments that only touch.
    shifts = delays.sum(axis=1) / np.maximum(total_lengths, _MIN_SECONDS)
    shift_bins = np.rint((np.clip(shifts, -1, 1) + 1) * (bins - 1) / 2).astype(int)
    return {
        "mean_shift": _rounded_mean(shifts),
        "mean_shift_seconds": _rounded_mean(delays),
        "mean_error_seconds": _rounded_mean(np.abs(delays)),
        "within_20ms": _rounded_mean(np.abs(delays) <= _TOLERANCE_SECONDS + 1e-6),
        "histogram": {
            "shifts": np.linspace(-1, 1, bins).round(6).tolist(),
            "counts": np.bincount(shift_bins, minlength=bins).tolist(),
        },
    }


def _rounded_mean(values: np.ndarray) -> float:
    if values.size == 0:
        return 0.0
    # Adding zero turns -0.0 into 0.0.
    return round(float(values.mean()), _DECIMALS) + 0.0
