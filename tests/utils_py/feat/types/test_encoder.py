"""Where the frames of encoder features lie, with a stand-in network whose output is the time."""

import numpy as np
import pytest

from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.projection import spell_projection
from utils_py.feat.frontend import compute_features
from utils_py.feat.types import encoder


class Clock:
    """Its audio is a ramp, and each step gives the sample at its middle."""

    rate = 16000
    stride = 320
    first_centre = 200
    longest_input = 0

    def encode(self, samples):
        self.longest_input = max(self.longest_input, len(samples))
        return samples[self.first_centre :: self.stride, None]


@pytest.fixture
def clock(monkeypatch):
    network = Clock()
    monkeypatch.setattr(encoder, "network_of", lambda options: network)
    return network


def features_of_ramp(num_samples, options):
    config = FeatureConfig.default(
        "encoder", {"dim": 1, "projection": spell_projection(np.ones((1, 1))), "dither": 0, **options}
    )
    return compute_features(np.arange(num_samples, dtype=np.float32), config, None)[:, 0]


@pytest.mark.parametrize("seconds", [1, 20, 21, 36, 95])
def test_each_frame_is_taken_at_its_middle_whatever_the_windows(clock, seconds):
    times = features_of_ramp(seconds * 16000, {})
    np.testing.assert_allclose(times[:-1], 200 + 160 * np.arange(len(times) - 1), atol=0.5)
    assert clock.longest_input <= 20 * 16000


@pytest.mark.parametrize("options", [{}, {"snip-edges": False}, {"frame-shift": 7.5, "frame-length": 20.0}])
@pytest.mark.parametrize("num_samples", [399, 400, 559, 560, 8079, 8080])
def test_there_are_as_many_frames_as_kaldi_makes(clock, options, num_samples):
    mfcc = FeatureConfig.default("mfcc", {"dither": 0, **options})
    expected = compute_features(np.arange(num_samples, dtype=np.float32), mfcc, None)
    assert len(features_of_ramp(num_samples, options)) == len(expected)
