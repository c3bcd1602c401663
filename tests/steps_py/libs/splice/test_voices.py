"""The voice map and the warp."""

import numpy as np
import pytest

from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.splice.database import smoothed
from steps_py.libs.splice.voices import SpeakerStats, VoiceMap, warp_matrix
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
    stats = list(map(SpeakerStats.of, counts.reshape(3, 60), sums.reshape(3, 60, 4)))
    voices = VoiceMap.fit(stats, 60, np.sum(frames**2))

    offsets = voices.basis[50:] @ voices.weights  # (speakers, subphones, channels)
    in_average_voice = average[50:] + 1 - voices.means[1] - offsets[1]
    expected = 1.5 * average[50:] + 2
    error_of_mean = np.abs(in_average_voice + voices.means[2] - expected).mean()
    error_of_map = np.abs(in_average_voice + offsets[2] + voices.means[2] - expected).mean()
    assert error_of_map < 0.4 * error_of_mean


@pytest.mark.parametrize(("subphones", "channels"), [(900, 4), (6, 40)])
def test_a_voice_is_the_ridge_regression_in_the_fewer_of_subphones_and_channels(subphones, channels):
    rng = np.random.default_rng(0)
    counts = np.full(subphones, 100)
    centred = rng.normal(size=(2, subphones, channels))
    centred -= centred.mean(axis=1, keepdims=True)
    # A sum of squares that gives the frames unit variance.
    voices = VoiceMap.fit([SpeakerStats.of(counts, 100 * own) for own in centred], subphones, 200 * centred[0].size)
    assert voices.weights.shape == (2, min(subphones, channels + 1), channels)

    average = centred.mean(axis=0)
    inputs = np.column_stack([average, np.ones(subphones)])
    solution = np.linalg.solve(inputs.T @ inputs + 3 * np.eye(channels + 1), inputs.T @ (centred[1] - average))
    np.testing.assert_allclose(voices.speaker_offset(1, np.arange(subphones)), smoothed(inputs @ solution), atol=1e-5)


@pytest.mark.parametrize("factor", [0.85, 1.2])
def test_warping_moves_a_tone_as_a_change_of_frequency_does(factor):
    config = FeatureConfig.default("fbank", {"num-mel-bins": 60, "dither": 0.0})
    time = np.arange(4000) / 16000

    def spectrum(hertz):
        return compute_features(1000 * np.sin(2 * np.pi * hertz * time), config, None)[5]

    tone = spectrum(1500)
    assert (tone @ warp_matrix(config, factor)).argmax() == spectrum(1500 * factor).argmax() != tone.argmax()
