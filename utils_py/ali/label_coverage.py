"""Whether another aligner's labels cover the speech. What they leave out would be learnt as silence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from utils_py.errors import TrisynthError

# Chain models give a frame for every three, and other networks one for every two or four.
_SUBSAMPLING_FACTORS = (3, 2, 4)
# Labels that are stretched by such a factor fit their features to within this, if that is their fault.
_FIT_SECONDS = 0.08
_FITTING_SHARE = 0.9
# A longer stretch without labels at the end may hold speech.
_MAX_TAIL_SECONDS = 0.3
# The phones of the fastest speech last longer than this on average.
_MIN_PHONE_SECONDS = 0.04
# Labels with less than this share of the transcript's phones leave speech out, wherever they end.
_MIN_PHONE_SHARE = 0.6
# Labels that all end before this share of their utterances are at another frame rate.
_MIN_REACH = 0.6
_MIN_UTTERANCES = 3


@dataclass(frozen=True)
class Coverage:
    """How an utterance's labels stand to its features and its transcript. Times are in seconds."""

    duration: float
    # Where the last label ends, and whether that is a pause.
    end: float
    ends_in_pause: bool
    # The labels that are no pause: their number, and their total length.
    phones: int
    speech: float
    # The fewest phones that the transcript can be said with.
    needed_phones: int

    def fault(self) -> str | None:
        """Why the utterance has to be skipped, if it has."""
        if self.needed_phones and not self.phones:
            return "labels of silence alone"
        missing = self.needed_phones - self.phones
        if missing > 1 and self.phones < _MIN_PHONE_SHARE * self.needed_phones:
            return "labels for only part of its words"
        if self.duration - self.end <= _MAX_TAIL_SECONDS:
            return None
        # Some aligners label no pauses, so a tail alone is no fault.
        is_hurried = self.speech < _MIN_PHONE_SECONDS * self.phones
        return "labels that end too early" if missing > 1 or is_hurried or self.ends_in_pause else None


def subsampling_factor(coverages: Sequence[Coverage]) -> int:
    """By which whole factor the labels of nearly every utterance are too short. 1 if there is none."""
    durations = np.array([coverage.duration for coverage in coverages])
    ends = np.array([coverage.end for coverage in coverages])
    for factor in _SUBSAMPLING_FACTORS:
        fits = np.abs(factor * ends - durations) < _FIT_SECONDS
        if len(coverages) >= _MIN_UTTERANCES and fits.mean() >= _FITTING_SHARE:
            return factor
    return 1


def check_frame_rate(source: Path, coverages: Sequence[Coverage]) -> None:
    """Refuse labels whose times are squeezed, by a factor that cannot be told."""
    phones = sum(coverage.phones for coverage in coverages)
    phone_seconds = sum(coverage.speech for coverage in coverages) / max(phones, 1)
    is_hurried = phones and phone_seconds < _MIN_PHONE_SECONDS
    reach = max((coverage.end / coverage.duration for coverage in coverages), default=1)
    if is_hurried or (len(coverages) >= _MIN_UTTERANCES and reach < _MIN_REACH):
        raise TrisynthError(
            f"{source}: its phones last {1000 * phone_seconds:.0f} ms on average, and cover at most the first "
            f"{min(reach, 1):.0%} of an utterance, so they seem to be at another frame rate. Expected true times in "
            "seconds: for a chain model, write them with ali-to-phones --frame-shift=0.03."
        )
