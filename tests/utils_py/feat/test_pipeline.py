"""The feature pipeline of a model."""

import numpy as np

from utils_py.feat.pipeline import Pipeline


def test_the_semitied_transform_starts_from_the_deltas():
    frames = np.random.default_rng(0).normal(size=(30, 3)).astype(np.float32)
    np.testing.assert_allclose(Pipeline().deltas_as_lda(3).expand(frames), Pipeline().expand(frames), atol=1e-5)
