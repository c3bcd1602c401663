"""Real examples of every phone, laid out so that a compiled loop can choose among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.moments import group_means

# The phone number of what lies beyond the ends of an utterance.
EDGE = 0
NO_DIPHONE = -1

_SMOOTHING_WINDOW = np.array([1, 2, 3, 2, 1], np.float32) / 9
# Added to the distance between any two different phones, so that the very context beats a similar one.
_OTHER_PHONE_DISTANCE = 0.25
_VARIANCE_FLOOR = 1e-9


class UnitDatabase(NamedTuple):
    """The speech that units are cut from, with indexes by phone and by diphone.

    A token is one real example of a phone. Tokens are in spoken order, so a diphone is a token and token + 1.
    A diphone's number is left phone * number of phones + right phone.
    """

    # (frames, channels): log mel energies in the average voice, and the same without their frame-to-frame detail.
    frames: np.ndarray
    smooth: np.ndarray

    # (tokens,): the first frame, the number of frames, the phone, its two neighbours, and the speaker.
    starts: np.ndarray
    lengths: np.ndarray
    phones: np.ndarray
    before: np.ndarray
    after: np.ndarray
    speakers: np.ndarray
    # (tokens, channels): the smoothed middle frame, scaled to lie at a distance of about 1 from its phone's mean.
    stable_values: np.ndarray

    # (phones, phones): how unlike two phones sound; about 1 for a typical pair.
    phone_distances: np.ndarray
    # (phones,): the most frames that one half of a phone may use.
    longest_half: np.ndarray

    # (tokens,): the tokens sorted by the diphone that they start, or by their phone, and then by speaker.
    # The keys are in the same order, for binary search: diphone or phone * num_speakers + speaker.
    by_diphone: np.ndarray
    diphone_keys: np.ndarray
    by_phone: np.ndarray
    phone_keys: np.ndarray
    num_speakers: int

    # (2, phones, phones): the diphone that supplies the left or the right side of an unseen one, or NO_DIPHONE.
    backoff_diphones: np.ndarray


def build_database(
    frames: np.ndarray,
    stretches: Sequence[np.ndarray],
    lengths: np.ndarray,
    speakers: np.ndarray,
    longest_half: np.ndarray,
    pause: int,
    num_speakers: int,
) -> UnitDatabase:
    """Index stretches of speech that are laid end to end. The result has no backoff diphones yet.

    frames:       (frames, channels), in the average voice.
    stretches:    the phone numbers of each utterance, or part of one.
    lengths:      (tokens,), in frames.
    speakers:     (tokens,), speaker numbers.
    longest_half: (phones,), in frames, EDGE included.
    pause:        the phone that EDGE is taken to sound like.
    """
    num_phones = len(longest_half)
    phones = np.concatenate(stretches)
    before, after = _neighbours(phones, np.cumsum([len(stretch) for stretch in stretches]))
    starts = np.cumsum(lengths) - lengths

    smooth = smoothed(frames)
    stable_values = smooth[starts + lengths // 2]
    phone_means = group_means(stable_values, phones, num_phones)
    phone_means[EDGE] = phone_means[pause]
    within_phone_variance = np.sum((stable_values - phone_means[phones]) ** 2, axis=1).mean()
    spread = np.sqrt(max(within_phone_variance, _VARIANCE_FLOOR))

    diphone_keys = (phones * num_phones + after) * num_speakers + speakers
    phone_keys = phones * num_speakers + speakers
    by_diphone = np.argsort(diphone_keys, kind="stable")
    by_phone = np.argsort(phone_keys, kind="stable")
    return UnitDatabase(
        frames=frames,
        smooth=smooth,
        starts=starts,
        lengths=lengths,
        phones=phones,
        before=before,
        after=after,
        speakers=speakers,
        stable_values=(stable_values / spread).astype(np.float32),
        phone_distances=_phone_distances(phone_means),
        longest_half=longest_half,
        by_diphone=by_diphone,
        diphone_keys=diphone_keys[by_diphone],
        by_phone=by_phone,
        phone_keys=phone_keys[by_phone],
        num_speakers=num_speakers,
        backoff_diphones=np.full((2, num_phones, num_phones), NO_DIPHONE),
    )


def half_frames(database: UnitDatabase, tokens: np.ndarray) -> np.ndarray:
    """The frames that a half phone takes from each of the tokens, in their shape."""
    return np.minimum(database.lengths[tokens] / 2, database.longest_half[database.phones[tokens]])


def _neighbours(phones: np.ndarray, stretch_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phone before and the phone after each token, or EDGE at the ends of its stretch."""
    before = np.roll(phones, 1)
    before[stretch_ends % len(phones)] = EDGE
    after = np.roll(phones, -1)
    after[stretch_ends - 1] = EDGE
    return before, after


def _phone_distances(phone_means: np.ndarray) -> np.ndarray:
    """From (phones, channels) to the (phones, phones) Euclidean distances, over their root mean square."""
    squares = np.sum((phone_means[:, None] - phone_means) ** 2, axis=2)
    distances = np.sqrt(squares / max(squares.mean(), _VARIANCE_FLOOR))
    return distances + np.where(squares > 0, _OTHER_PHONE_DISTANCE, 0.0)


@compiled(fastmath={"contract"})
def smoothed(frames: np.ndarray) -> np.ndarray:
    """A triangular moving average of (frames, channels) over five frames. The first and last frames are repeated."""
    result = np.zeros_like(frames)
    reach = len(_SMOOTHING_WINDOW) // 2
    for frame in range(len(frames)):
        for offset, weight in enumerate(_SMOOTHING_WINDOW):
            source = min(max(frame + offset - reach, 0), len(frames) - 1)
            for channel in range(frames.shape[1]):
                result[frame, channel] += weight * frames[source, channel]
    return result
