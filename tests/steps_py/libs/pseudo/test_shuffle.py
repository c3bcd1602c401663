import numpy as np
import pytest

from steps_py.libs.pseudo.shuffle import Distances, shuffle_order
from steps_py.libs.pseudo.ubm import sample_ubm


def test_shuffling_keeps_the_frames_and_reaches_the_distances(ubm):
    rng = np.random.default_rng(0)
    frames = sample_ubm(ubm, 5000, rng)
    assert Distances.measure([frames]).mean > 5
    order = shuffle_order(frames, Distances(mean=2.0, deviation=0.5, threshold=0.5), rng)
    assert order[0] == 0
    assert sorted(order) == list(range(5000))
    reached = Distances.measure([frames[order]])
    assert (reached.mean, reached.deviation) == pytest.approx((2.0, 0.5), abs=0.12)


def test_identical_frames_can_be_shuffled():
    order = shuffle_order(np.ones((9, 2)), Distances(0, 0, 0), np.random.default_rng(0))
    assert sorted(order) == list(range(9))


def test_the_threshold_follows_the_scale_of_the_data_and_bounds_the_draws():
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(2000, 13))
    assert Distances.measure([10 * frames]).threshold == pytest.approx(10 * Distances.measure([frames]).threshold)
    draws = Distances(mean=1, deviation=2, threshold=0.5).sample(1000, rng)
    assert draws.min() >= 0.5
    assert len(set(draws)) == 1000
