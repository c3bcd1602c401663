"""Real examples of every phone, laid out so that a compiled loop can choose among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from steps_py.libs.numeric.moments import group_means

# Phone number 0 stands for what lies beyond the ends of an utterance.
EDGE = 0
_SMOOTHING = np.array([1, 2, 3, 2, 1], np.float32) / 9
# Added to the distance between any two different phones, so that the very context beats a similar one.
_OTHER_PHONE = 0.25


class UnitDatabase(NamedTuple):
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
    # By half and by two phones: the diphone, as left * phones + right, that lends that half if they have none; or -1.
    backoff_diphones: np.ndarray


@njit(cache=True, fastmath={"contract"})
def smoothed(frames: np.ndarray) -> np.ndarray:
    result, reach = np.zeros_like(frames), len(_SMOOTHING) // 2
    for frame in range(len(frames)):
        for offset, weight in enumerate(_SMOOTHING):
            source = min(max(frame + offset - reach, 0), len(frames) - 1)
            for channel in range(frames.shape[1]):
                result[frame, channel] += weight * frames[source, channel]
    return result


def build_bank(
    frames: np.ndarray,
    utterances: Sequence[np.ndarray],
    lengths: np.ndarray,
    speakers: np.ndarray,
    longest_half: np.ndarray,
    pause: int,
    voices: int,
) -> UnitDatabase:
    """`utterances` holds each one's phone numbers; `lengths` and `speakers` have an entry for each token."""
    phones, count = np.concatenate(utterances), len(longest_half)
    before, after, ends = np.roll(phones, 1), np.roll(phones, -1), np.cumsum(list(map(len, utterances)))
    before[ends % len(phones)] = after[ends - 1] = EDGE
    starts, smooth = np.cumsum(lengths) - lengths, smoothed(frames)
    middles = smooth[starts + lengths // 2]
    means = group_means(middles, phones, count)
    means[EDGE] = means[pause]
    squares = np.sum((means[:, None] - means) ** 2, axis=2)
    distances = np.sqrt(squares / max(squares.mean(), 1e-9)) + _OTHER_PHONE * (squares > 0)
    spread = np.sqrt(max(np.sum((middles - means[phones]) ** 2, axis=1).mean(), 1e-9))
    diphone_keys, phone_keys = (phones * count + after) * voices + speakers, phones * voices + speakers
    by_diphone, by_phone = (np.argsort(keys, kind="stable") for keys in (diphone_keys, phone_keys))
    return UnitDatabase(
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
        np.full((2, count, count), -1),
    )
