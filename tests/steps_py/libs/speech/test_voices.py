import numpy as np

from steps_py.libs.speech.detection import Segment
from steps_py.libs.speech.voices import group_by_voice


def segments_of(offsets):
    """Four seconds each, whose mean cepstra lie so far from zero in one of them, and vary as short speech does."""
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.2, (len(offsets), 12))
    means[:, 3] += offsets
    return [Segment(0, 4, None, np.array([mean, np.ones(12)])) for mean in means]


def test_voices_that_differ_are_parted_and_one_voice_is_not():
    groups = group_by_voice(segments_of([0, 3, 7] * 40))
    assert [group.tolist() for group in groups] == [list(range(first, 120, 3)) for first in range(3)]


def test_a_voice_with_too_little_speech_for_cmvn_stays_with_another():
    assert len(group_by_voice(segments_of([0] * 40 + [5] * 3))) == 1
