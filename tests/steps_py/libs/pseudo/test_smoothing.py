import numpy as np

from steps_py.libs.pseudo.smoothing import StaticSolver, rastalp
from utils_py.feat.pipeline import Pipeline


def test_rastalp_passes_a_constant_and_stops_an_alternation():
    constant = np.full(100, 7.0)
    alternation = (-1.0) ** np.arange(100)
    smoothed = rastalp(np.column_stack([constant, alternation]))
    np.testing.assert_allclose(smoothed[:, 0], 7, atol=1e-3)
    np.testing.assert_allclose(smoothed[30:, 1], 0, atol=1e-3)


def test_solving_restores_statics_from_their_deltas():
    pipeline = Pipeline()
    statics = np.sin(np.arange(200, dtype=np.float32)[:, None] / np.array([3, 5], np.float32))
    sampled = pipeline.deltas(statics)
    sampled[:, :2] += np.random.default_rng(0).normal(size=statics.shape)
    variances = np.array([1, 1, 1e-4, 1e-4, 1e-4, 1e-4])
    solved = StaticSolver(200, variances, pipeline).solve(sampled)
    assert np.abs(solved - statics).mean() < 0.2
