"""Every real example of every phone, laid out so that a compiled loop can choose among them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from utils_py.aligned import Segmentation

# Phone number 0 stands for what lies beyond the ends of an utterance.
EDGE = 0
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
# Added to the distance between any two different phones, so that the very context beats a similar one.
_OTHER_PHONE = 0.25


class Bank(NamedTuple):
    """A token is one real example of a phone. Tokens are in spoken order, so token + 1 is the one after."""

    # Channels by frame, and their course without the frame-to-frame detail.
    frames: np.ndarray
    smooth: np.ndarray
    # By token.
    starts: np.ndarray
    lengths: np.ndarray
    phones: np.ndarray
    before: np.ndarray
    after: np.ndarray
    speakers: np.ndarray
    # The stable value of each token, scaled so that tokens lie at a distance of about 1 from their phone's mean.
    middles: np.ndarray
    # By phone: how unlike each other phone it sounds, and the most frames that one half of it may use.
    distances: np.ndarray
    longest_half: np.ndarray
    # The first tokens of the examples of each diphone, in order of (left phone, right phone, speaker), and
    # the tokens in order of (phone, speaker). The keys are sorted in the same way, for binary search.
    by_diphone: np.ndarray
    diphone_keys: np.ndarray
    by_phone: np.ndarray
    phone_keys: np.ndarray
    num_speakers: int


def smoothed(frames: np.ndarray) -> np.ndarray:
    return convolve1d(frames, _SMOOTHING, axis=0, mode="nearest")


def phone_numbers(segmentations: Collection[Segmentation]) -> dict[str, int]:
    names = sorted({phone for segmentation in segmentations for phone in segmentation.phones})
    return {name: number for number, name in enumerate(names, EDGE + 1)}


def group_means(values: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """The mean row of each label; zeros for a label that has none."""
    sums = np.column_stack([np.bincount(labels, column, groups) for column in values.T])
    return sums / np.maximum(np.bincount(labels, minlength=groups), 1)[:, None]


def build_bank(
    frames: np.ndarray,
    utterances: Sequence[np.ndarray],
    lengths: np.ndarray,
    speakers: np.ndarray,
    longest_half: np.ndarray,
    pause: int,
) -> Bank:
    """`utterances` holds each one's phone numbers; `lengths` and `speakers` have an entry for each token."""
    phones, count, voices = np.concatenate(utterances), len(longest_half), int(speakers.max()) + 1
    before = np.concatenate([[EDGE, *own[:-1]] for own in utterances])
    after = np.concatenate([[*own[1:], EDGE] for own in utterances])
    starts, smooth = np.cumsum(lengths) - lengths, smoothed(frames)
    middles = smooth[starts + lengths // 2]
    means = group_means(middles, phones, count)
    means[EDGE] = means[pause]
    squares = np.sum((means[:, None] - means) ** 2, axis=2)
    distances = np.sqrt(squares / max(squares.mean(), 1e-9)) + _OTHER_PHONE * (squares > 0)
    spread = np.sqrt(max(np.sum((middles - means[phones]) ** 2, axis=1).mean(), 1e-9))
    diphone_keys, phone_keys = (phones * count + after) * voices + speakers, phones * voices + speakers
    by_diphone, by_phone = (np.argsort(keys, kind="stable") for keys in (diphone_keys, phone_keys))
    return Bank(
        frames,
        smooth,
        starts,
        lengths,
        phones,
        before,
        after,
        speakers,
        (middles / spread).astype(np.float32),
        distances,
        longest_half,
        by_diphone,
        diphone_keys[by_diphone],
        by_phone,
        phone_keys[by_phone],
        voices,
    )
