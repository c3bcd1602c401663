"""The voice map and the warp."""

import numpy as np
import pytest

from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.splice.voices import VoiceMap, warp_matrix
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features


def test_the_voice_map_predicts_subphones_that_a_speaker_never_said():
    rng = np.random.default_rng(0)
    average = rng.normal(size=(60, 4))
    subphones = rng.integers(60, size=60000)
    speakers = np.repeat([0, 1, 2], 20000)
    # The last speaker lacks the last ten subphones.
    subphones[speakers == 2] %= 50
    frames = average[subphones] * np.array([0.5, 1.0, 1.5])[speakers, None] + speakers[:, None]
    counts = np.bincount(60 * speakers + subphones, minlength=180)
    sums = group_sums(frames, 60 * speakers + subphones, 180)
    voices = VoiceMap.fit(counts.reshape(3, 60), sums.reshape(3, 60, 4), np.sum(frames**2))

    in_average_voice = average[50:] + 1 - voices.means[1] - voices.speaker_offsets[1, 50:]
    expected = 1.5 * average[50:] + 2
    error_of_mean = np.abs(in_average_voice + voices.means[2] - expected).mean()
    error_of_map = np.abs(in_average_voice + voices.speaker_offsets[2, 50:] + voices.means[2] - expected).mean()
    assert error_of_map < 0.4 * error_of_mean


@pytest.mark.parametrize("factor", [0.85, 1.2])
def test_warping_moves_a_tone_as_a_change_of_frequency_does(factor):
    config = FeatureConfig.default("fbank", {"num-mel-bins": 60, "dither": 0.0})
    time = np.arange(4000) / 16000

    def spectrum(hertz):
        return compute_features(1000 * np.sin(2 * np.pi * hertz * time), config, None)[5]

    tone = spectrum(1500)
    assert (tone @ warp_matrix(config, factor)).argmax() == spectrum(1500 * factor).argmax() != tone.argmax()
