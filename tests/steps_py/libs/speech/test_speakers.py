import numpy as np

from steps_py.libs.speech.speakers import Utterance, Voices

DIM = 58


def speakers_of(known, turns):
    """Each turn is a voice's number and its seconds. Only the first `known` voices have names."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(4, DIM))
    voices = Voices(["Ana", "Ben"][:known], np.eye(DIM), means[:known])
    ends = np.cumsum([seconds + 0.4 for _, seconds in turns])
    utterances = [
        Utterance(end - seconds, end, means[voice] + rng.normal(size=DIM) / seconds**0.5)
        for (voice, seconds), end in zip(turns, ends, strict=True)
    ]
    return voices.speakers_of(utterances)


def test_known_voices_get_their_names_and_others_a_number_each():
    assert speakers_of(2, [(3, 4), (0, 3), (1, 2), (2, 5)] * 6) == ["voice001", "Ana", "Ben", "voice002"] * 6


def test_a_word_or_two_make_no_new_voice():
    assert speakers_of(1, [(0, 3), (2, 1), (0, 3)]) == ["Ana"] * 3
    assert speakers_of(0, [(0, 0.5)]) == ["voice001"]
