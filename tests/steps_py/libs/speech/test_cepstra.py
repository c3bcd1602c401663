import numpy as np

from steps_py.libs.speech.cepstra import cepstra_of
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features


def test_they_are_every_other_frame_of_kaldis():
    samples = np.random.default_rng(0).normal(100, 3000, 16000).astype(np.float32)
    config = FeatureConfig.default("mfcc", {"num-mel-bins": 40, "num-ceps": 30, "use-energy": False, "dither": 0.0})
    np.testing.assert_allclose(
        cepstra_of(samples, 16000, 40, 30, 50), compute_features(samples, config, None)[::2], atol=0.05
    )
    assert np.isfinite(cepstra_of(np.zeros(5), 16000, 40, 30, 50)).all()
