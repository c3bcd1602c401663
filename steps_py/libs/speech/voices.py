"""Standing in for unknown speakers, by grouping segments that sound alike.

CMVN needs half a minute of one voice, or more. A short recording has less, and a long one may have several voices.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from steps_py.libs.speech.detection import Segment

_MIN_GROUP_SECONDS = 30
# Two groups are different voices if their mean cepstra lie this far apart, in standard deviations of a frame.
_MIN_DISTANCE = 1.2
_PASSES = 10


def speakers_of(segments: Sequence[Segment]) -> list[str]:
    """The speaker of each segment. Unknown ones are called voice001 and so on."""
    speakers = [segment.speaker or "" for segment in segments]
    unknown = np.array([index for index, speaker in enumerate(speakers) if not speaker])
    groups = group_by_voice([segments[index] for index in unknown]) if len(unknown) else []
    for name, members in zip(stand_in_names(len(groups)), groups, strict=True):
        for index in unknown[members]:
            speakers[index] = name
    return speakers


def stand_in_names(count: int) -> list[str]:
    digits = max(3, len(str(count)))
    return [f"voice{number:0{digits}d}" for number in range(1, count + 1)]


def is_unnamed(speaker: str) -> bool:
    """Whether this is one of stand_in_names(), which in another file is another person."""
    return bool(re.fullmatch("voice[0-9]{3,}", speaker))


def group_by_voice(segments: Sequence[Segment]) -> list[np.ndarray]:
    """The indices of each group's segments. A group is halved by 2-means for as long as its halves differ."""
    voices = np.array([segment.voice for segment in segments])  # (segments, 2, cepstra)
    seconds = np.array([segment.seconds for segment in segments])
    deviation = np.sqrt(np.average(voices[:, 1], axis=0, weights=seconds)) + 1e-6
    means = voices[:, 0] / deviation  # (segments, cepstra)

    groups = []
    pending = [np.arange(len(segments))]
    while pending:
        members = pending.pop()
        is_second = _split(means[members], seconds[members])
        if is_second is None:
            groups.append(members)
        else:
            pending += [members[is_second], members[~is_second]]
    return sorted(groups, key=lambda members: members[0])


def _split(means: np.ndarray, seconds: np.ndarray) -> np.ndarray | None:
    """(segments,), whether each is in the second half. None if they are one voice, or a half would be too short."""
    centred = means - np.average(means, axis=0, weights=seconds)
    _, directions = np.linalg.eigh((centred.T * seconds) @ centred)
    is_second = centred @ directions[:, -1] > 0
    for _ in range(_PASSES):
        halves = (~is_second, is_second)
        if min(seconds[half].sum() for half in halves) < _MIN_GROUP_SECONDS:
            return None
        first, second = (np.average(means[half], axis=0, weights=seconds[half]) for half in halves)
        is_second = (means - (first + second) / 2) @ (second - first) > 0
    return is_second if np.linalg.norm(second - first) >= _MIN_DISTANCE else None
