import numpy as np
import pytest

from steps_py.libs.splice.waveform import UnitAudio, samples_under_frames
from utils_py.feat.config import FeatureConfig

CONFIG = FeatureConfig.default("mfcc", {"preemphasis-coefficient": 0.0})


def test_frames_in_their_own_order_give_their_own_audio():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 3000, CONFIG.num_samples(50))
    audio = UnitAudio(samples_under_frames(samples, 50, CONFIG), CONFIG)
    joined = audio.join(np.arange(10, 40) + 0.5, rng)
    length = CONFIG.num_samples(30)
    np.testing.assert_allclose(joined[:length], samples[1600 : 1600 + length], atol=6)


@pytest.mark.parametrize("stretch", [0.7, 1.6])
def test_stretching_and_jumping_keep_the_pitch_and_the_level(stretch):
    tone = 8000 * np.sin(2 * np.pi * 130 * np.arange(32000) / 16000)
    times = 5 + np.arange(100) / stretch
    times[50:] += 17.3
    joined = UnitAudio(tone.astype(np.int16), CONFIG).join(times, np.random.default_rng(0))[:16000]
    power = np.abs(np.fft.rfft(joined)) ** 2
    assert power[128:133].sum() > 0.95 * power.sum() and joined.std() == pytest.approx(tone.std(), rel=0.02)
