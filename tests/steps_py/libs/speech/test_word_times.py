import numpy as np
import pytest

from steps_py.libs.labelling.stretches import stretches_of
from steps_py.libs.speech.word_times import Word, time_words

COLUMNS = {"a": 1, "b": 2, "c": 3}


def posteriors_of(frames, sureness=0.7):
    """One character for each frame: a phone, or a dot for silence."""
    posteriors = np.full((len(frames), 4), (1 - sureness) / 3)
    posteriors[np.arange(len(frames)), [COLUMNS.get(frame, 0) for frame in frames]] = sureness
    return posteriors


def word(*pronunciations):
    return Word("w", tuple(map(tuple, pronunciations)))


def test_words_get_their_frames_and_the_pronunciation_that_was_said():
    first, second = time_words([word("ab"), word("ab", "cb")], posteriors_of("..aab...c.bb."), COLUMNS)
    assert [(each.start, each.end) for each in (first, second)] == [(2, 5), (8, 12)]
    assert second.word == word("cb")
    assert first.confidence == second.confidence == pytest.approx(0.7)


def test_a_phone_that_was_not_heard_lowers_the_confidence():
    (timed,) = time_words([word("acb")], posteriors_of("aaabbb"), COLUMNS)
    assert (timed.start, timed.end, timed.confidence) == (0, 6, pytest.approx(0.5))


@pytest.mark.parametrize("words", [[], [word("abc")]])
def test_no_words_or_too_many_phones_give_no_times(words):
    assert time_words(words, posteriors_of("ab"), COLUMNS) == []


def test_stretches_meet_in_the_middle_of_long_pauses():
    frames = "..ab.ab" + "." * 40 + "ab..."
    words = time_words([word("ab")] * 3, posteriors_of(frames), COLUMNS)
    stretches = stretches_of(words, len(frames), 0.01)
    assert [(len(each.words), each.start, each.end) for each in stretches] == [(2, 0, 27), (1, 27, 52)]
