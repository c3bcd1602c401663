import numpy as np
from numba import njit

from steps_py.libs.numeric.simd import LANES, aligned_zeros, exp, load, log_of_sum, splat, store, total


@njit
def exp_log_and_total(values):
    """(3, values): each function of each vector of the values."""
    results = aligned_zeros(3, len(values))
    for start in range(0, len(values), LANES):
        vector = load(values, start)
        store(results[0], start, exp(vector))
        store(results[1], start, log_of_sum(vector))
        store(results[2], start, splat(total(vector)))
    return results


def sweep(minimum, maximum):
    return np.linspace(minimum, maximum, 100 * LANES, dtype=np.float32)


def test_exp_is_as_close_as_it_claims():
    negative = sweep(-200, 0)
    np.testing.assert_allclose(exp_log_and_total(negative)[0], np.exp(negative), atol=1e-5)
    positive = sweep(0, 24)
    np.testing.assert_allclose(exp_log_and_total(positive)[0], np.exp(positive), rtol=5e-3)


def test_log_of_sum_is_as_close_as_it_claims():
    values = sweep(1, 1000)
    np.testing.assert_allclose(exp_log_and_total(values)[1], np.log(values), atol=1e-3)


def test_total_adds_the_lanes():
    values = sweep(1, 1000)
    totals = exp_log_and_total(values)[2, ::LANES]
    np.testing.assert_allclose(totals, values.reshape(-1, LANES).sum(axis=1), rtol=1e-6)
