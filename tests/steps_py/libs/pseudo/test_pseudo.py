import numpy as np
import pytest

from steps_py.libs.pseudo.shuffle import Distances, shuffle_order
from steps_py.libs.pseudo.smoothing import StaticSolver, rastalp
from steps_py.libs.pseudo.ubm import sample_ubm, train_ubm
from utils_py.feat.pipeline import Pipeline
from utils_py.model.gmm import DiagGmm

UBM = DiagGmm(np.array([0.2, 0.8]), np.array([[-6.0, 0, 3], [4, 1, -2]]), np.array([[1.0, 4, 1], [2, 1, 0.5]]))


def test_samples_have_the_ubms_moments():
    frames = sample_ubm(UBM, 100000, np.random.default_rng(0))
    mean = UBM.weights @ UBM.means
    np.testing.assert_allclose(frames.mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(frames.var(axis=0), UBM.weights @ (UBM.variances + UBM.means**2) - mean**2, rtol=0.02)


def test_training_recovers_a_planted_ubm():
    rng = np.random.default_rng(0)
    found = train_ubm(sample_ubm(UBM, 20000, rng), 2, rng)
    order = np.argsort(found.weights)
    for name in ("weights", "means", "variances"):
        np.testing.assert_allclose(getattr(found, name)[order], getattr(UBM, name), rtol=0.06, atol=0.06)


def test_shuffling_keeps_the_frames_and_reaches_the_distances():
    rng = np.random.default_rng(0)
    frames = sample_ubm(UBM, 5000, rng)
    order = shuffle_order(frames, Distances(2.0, 0.5, 0.5), rng)
    assert order[0] == 0 and sorted(order) == list(range(5000))
    reached = Distances.measure([frames[order]])
    assert Distances.measure([frames]).mean > 5
    assert (reached.mean, reached.deviation) == pytest.approx((2.0, 0.5), abs=0.12)


def test_identical_frames_can_be_shuffled():
    assert sorted(shuffle_order(np.ones((9, 2)), Distances(0, 0, 0), np.random.default_rng(0))) == list(range(9))


def test_the_threshold_follows_the_scale_of_the_data_and_bounds_the_draws():
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(2000, 13))
    assert Distances.measure([10 * frames]).threshold == pytest.approx(10 * Distances.measure([frames]).threshold)
    draws = Distances(1, 2, 0.5).sample(1000, rng)
    assert draws.min() >= 0.5 and len(set(draws)) == 1000


def test_rastalp_passes_a_constant_and_stops_an_alternation():
    smoothed = rastalp(np.column_stack([np.full(100, 7.0), (-1.0) ** np.arange(100)]))
    np.testing.assert_allclose(smoothed[:, 0], 7, atol=1e-3)
    np.testing.assert_allclose(smoothed[30:, 1], 0, atol=1e-3)


def test_solving_restores_statics_from_their_deltas():
    rng, pipeline = np.random.default_rng(0), Pipeline()
    statics = np.sin(np.arange(200, dtype=np.float32)[:, None] / np.array([3, 5], np.float32))
    sampled = pipeline.deltas(statics)
    sampled[:, :2] += rng.normal(size=statics.shape)
    solved = StaticSolver(200, np.array([1, 1, 1e-4, 1e-4, 1e-4, 1e-4]), pipeline).solve(sampled)
    assert np.abs(solved - statics).mean() < 0.2
