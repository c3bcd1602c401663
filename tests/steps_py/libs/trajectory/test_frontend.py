"""ARMA smoothing, and trajectories over whole utterances."""

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.trajectory.frontend import JOINS, arma, trajectories
from utils_py.ali.aligned import Segmentation


def test_arma_feeds_its_own_results_back():
    frames = np.array([[0.0], [3], [6], [0], [9]], np.float32)
    np.testing.assert_allclose(arma(frames, 1)[:, 0], [0, 3, 3, 4, 9])


def test_a_joint_fit_is_continuous_and_closer_than_averaging():
    spoken = Segmentation(tuple("abcab"), np.array([8, 14, 10, 12, 8]))
    frames = np.cumsum(np.random.default_rng(0).normal(size=(52, 20)), axis=0).astype(np.float32)
    segments = cut_diphones([spoken], "abc", 0.01)
    seams = np.cumsum(segments.lengths)[:-1]
    errors = {}
    for joins in JOINS:
        covered, fitted = trajectories(frames, segments, joins)
        errors[joins] = np.mean((fitted - frames[covered]) ** 2)
        assert np.allclose(fitted[seams], fitted[seams - 1], atol=1e-4) == (joins != "separate")
    assert errors["separate"] < errors["joint"] < errors["averaged"]
