"""The rows of units.tsv and left_out.tsv: where each half phone came from, and which real phones gave nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.io.spreadsheet import format_cell

# Why a join is makeshift.
NO_EXAMPLE = "no example"
FEW_EXAMPLES = "too few examples"
FOR_VARIETY = "for variety"
# Why real phones are left out, where nothing is wrong with them.
NOT_SAMPLED = "not in the sample of a large corpus"
_NUM_THOUSANDTHS = 20_000


class RealSpans(NamedTuple):
    """The real speech behind each half phone of an utterance, in spoken order."""

    utterances: list[str]
    # (2 * phones,), in frames from the start of the real utterance.
    starts: np.ndarray
    ends: np.ndarray


class Units(NamedTuple):
    """How one utterance was put together. A join is where one phone meets the next."""

    # (phones,), the frames of the first half of each phone.
    first_halves: np.ndarray
    # For each join: the real examples of its diphone that the generator has, and why it is makeshift, or "".
    examples: list[int]
    makeshift: list[str]
    # For each half phone at a makeshift join, by its number: the diphone or the phone that it was taken from.
    stand_ins: dict[int, tuple[str, ...]]
    # None if the units are averages, and come from no one utterance.
    sources: RealSpans | None = None
    # A second example that is mixed into each half phone, and its share, (2 * phones,).
    blended: tuple[RealSpans, np.ndarray] | None = None


class LeftOut(NamedTuple):
    """A real utterance of which some phones are not drawn on."""

    utterance: str
    # For each of its phones: why, or "" if it is drawn on.
    reasons: Sequence[str]


@dataclass(frozen=True)
class TokenPlaces:
    """Where in the corpus each of a generator's real examples of phones lies."""

    # The utterance of each stretch of tokens, the stretch's first phone, and the one after its last.
    stretches: Sequence[tuple[str, tuple[int, int]]]
    # (tokens,): the number of the stretch, and the token's first frame within its utterance.
    stretch_numbers: np.ndarray
    first_frames: np.ndarray

    @classmethod
    def of(cls, corpus: AlignedCorpus, stretches: Sequence[tuple[str, tuple[int, int]]]) -> TokenPlaces:
        first_frames = []
        for utterance, own in groupby(stretches, lambda stretch: stretch[0]):
            lengths = corpus.segmentations[utterance].lengths
            starts = np.cumsum(lengths) - lengths
            first_frames += [starts[first:end] for _, (first, end) in own]
        stretch_numbers = np.repeat(np.arange(len(stretches)), [len(frames) for frames in first_frames])
        return cls(stretches, stretch_numbers, np.concatenate(first_frames))

    def halves(self, tokens: np.ndarray, lengths: np.ndarray, used_frames: np.ndarray) -> RealSpans:
        """The start of one token and the end of another, for each phone.

        All three are (phones, 2): the tokens, their lengths in frames, and how many of those frames are used.
        """
        starts = self.first_frames[tokens] + [0, 1] * (lengths - used_frames)
        utterances = [self.stretches[number][0] for number in self.stretch_numbers[tokens.ravel()].tolist()]
        return RealSpans(utterances, starts.ravel(), (starts + used_frames).ravel())


def _decimal(number: float) -> str:
    return f"{number:.3f}"


@cache
def _thousandths() -> np.ndarray:
    return np.array([_decimal(count / 1000) for count in range(_NUM_THOUSANDTHS)], object)


def _decimals(numbers: np.ndarray) -> list[str]:
    """An hour of speech has half a million of these to write, so most come from a table. None is negative."""
    counts = np.rint(1000 * numbers).astype(int)
    cells = _thousandths().take(counts, mode="clip")
    cells[counts >= _NUM_THOUSANDTHS] = [
        _decimal(count / 1000) for count in counts[counts >= _NUM_THOUSANDTHS].tolist()
    ]
    return cells.tolist()


def _span_columns(spans: RealSpans, shift: float) -> list[list[str]]:
    return [list(map(format_cell, spans.utterances)), _decimals(shift * spans.starts), _decimals(shift * spans.ends)]


def _twice(cells: Iterable[str]) -> list[str]:
    return np.array(list(cells), object).repeat(2).tolist()


def _by_half_phone(cells: Iterable[str]) -> list[str]:
    """From a cell for each join to one for each half phone. The outer halves of the utterance are at no join."""
    return ["", *_twice(cells), ""]


def unit_rows(utterance: str, segmentation: Segmentation, units: Units, shift: float) -> str:
    """The lines of units.tsv for one utterance, as one string. `shift` is the frame shift in seconds."""
    halves = np.column_stack([units.first_halves, segmentation.lengths - units.first_halves]).ravel()
    times = _decimals(shift * np.append(0, halves.cumsum()))
    empty = [""] * len(halves)
    stand_ins = empty.copy()
    for half, phones in units.stand_ins.items():
        stand_ins[half] = format_cell(" ".join(phones))
    columns = [
        [format_cell(utterance)] * len(halves),
        times[:-1],
        times[1:],
        _twice(map(format_cell, segmentation.phones)),
        _by_half_phone(map(format_cell, map(" ".join, pairwise(segmentation.phones)))),
        _by_half_phone(map(str, units.examples)),
        _by_half_phone(units.makeshift),
        stand_ins,
    ]
    columns += _span_columns(units.sources, shift) if units.sources else [empty] * 3
    if units.blended:
        spans, shares = units.blended
        columns += [_decimals(shares), *_span_columns(spans, shift)]
    else:
        columns += [empty] * 4
    return "\n".join(map("\t".join, zip(*columns, strict=True)))


def screened_out(whole: AlignedCorpus, screened: AlignedCorpus) -> Iterator[LeftOut]:
    """The aligned real utterances that no generator gets."""
    for reason, utterances in whole.skips.by_reason.items():
        for utterance in utterances:
            if utterance in whole.segmentations and utterance not in screened.segmentations:
                yield LeftOut(utterance, [reason] * len(whole.segmentations[utterance].phones))


def left_out_rows(corpus: AlignedCorpus, left_out: Iterable[LeftOut], generator: str) -> Iterator[str]:
    """A line of left_out.tsv for each run of phones that are left out for one reason."""
    for utterance, reasons in left_out:
        segmentation = corpus.segmentations[utterance]
        times = np.cumsum([0, *segmentation.lengths.tolist()]) * corpus.config.seconds_per_frame
        end = 0
        for reason, run in groupby(reasons):
            start, end = end, end + len(list(run))
            if reason:
                phones = " ".join(segmentation.phones[start:end])
                cells = (utterance, _decimal(times[start]), _decimal(times[end]), phones, generator, reason)
                yield "\t".join(map(format_cell, cells))
