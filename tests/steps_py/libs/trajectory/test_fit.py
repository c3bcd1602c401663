"""The three-piece fit, and its measures of quality."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from steps_py.libs.trajectory.fit import FitQuality, Pieces, fit_pieces, fit_sums


def brute_force_error(values):
    time = np.arange(len(values))
    errors = []
    for first, last in combinations(time, 2):
        ramp = np.clip((time - first) / (last - first), 0, 1)
        basis = np.column_stack([1 - ramp, ramp])
        errors.append(np.sum((basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values) ** 2))
    return min(errors)


@given(arrays(np.float32, st.tuples(st.integers(2, 14), st.integers(1, 3)), elements=st.floats(-30, 30, width=32)))
def test_the_fast_fit_is_as_good_as_brute_force(frames):
    lengths = np.array([len(frames)])
    fitted = fit_pieces(np.pad(frames, ((3, 2), (0, 0))), np.array([3]), lengths).render(lengths)
    expected = [brute_force_error(column.astype(np.float64)) for column in frames.T]
    # In single precision, two fits cannot be told apart if they differ by a millionth of what they explain.
    slack = 1e-4 + 1e-6 * len(frames) * frames.var(axis=0).max()
    np.testing.assert_allclose(((fitted - frames) ** 2).sum(axis=0), expected, rtol=1e-4, atol=slack)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_planted_parameters_are_recovered(noise):
    rng = np.random.default_rng(0)
    lengths = rng.integers(8, 25, 50)
    t1 = rng.integers(0, lengths[:, None] - 1, (50, 19))
    s1 = rng.normal(size=t1.shape)
    planted = Pieces(s1, s1 + rng.choice([-4, 5], t1.shape), t1, rng.integers(t1 + 1, lengths[:, None]))
    frames = planted.render(lengths)
    fitted = fit_pieces(frames + noise * rng.normal(size=frames.shape), np.cumsum(lengths) - lengths, lengths)
    assert np.array_equal(fitted.t1, planted.t1)
    assert np.array_equal(fitted.t2, planted.t2)
    np.testing.assert_allclose([fitted.s1, fitted.s2], [planted.s1, planted.s2], atol=1e-4 + 4 * noise)


def test_quality_weights_each_channel_by_its_variance():
    real = np.array([[0.0, 0], [2, 20], [0, 0], [2, 20]])
    quality = FitQuality.of(fit_sums(real, real + np.array([0.5, 10])))
    assert (quality.weighted_mse, quality.correlation) == pytest.approx(((0.25 + 1) / 2, 1))
