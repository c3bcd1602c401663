import numpy as np
from numba import njit

from steps_py.libs.features.rendering import Renderer
from steps_py.libs.features.rendering_kernels import filtered
from steps_py.libs.numeric.simd import LANES, exp, lane_rows, load, log_of_sum, splat, store, total
from utils_py.feat.config import FeatureConfig


@njit
def applied(values):
    found = lane_rows(3, len(values))
    for low in range(0, len(values), LANES):
        store(found[0], low, exp(load(values, low)))
        store(found[1], low, log_of_sum(load(values, low)))
        store(found[2], low, splat(total(load(values, low))))
    return found


def test_the_series_are_as_close_as_they_claim():
    low, high, sums = (np.linspace(*ends, 1600, dtype=np.float32) for ends in ((-200, 0), (0, 24), (1, 1000)))
    np.testing.assert_allclose(applied(low)[0], np.exp(low), atol=1e-5)
    np.testing.assert_allclose(applied(high)[0], np.exp(high), rtol=5e-3)
    np.testing.assert_allclose(applied(sums)[1], np.log(sums), atol=1e-3)
    np.testing.assert_allclose(applied(sums)[2, ::LANES], sums.reshape(-1, LANES).sum(axis=1), rtol=1e-6)


def test_a_round_of_filtering_is_what_numpys_fft_gives():
    analysis, rng = Renderer(FeatureConfig.default("fbank"))._analysis, np.random.default_rng(0)
    signal, log_mel = (rng.normal(size=shape).astype(np.float32) for shape in ((160, 67), (40, 23)))
    result, errors = filtered(signal, log_mel, analysis)
    spectra = np.fft.rfft([signal.T.ravel()[160 * n :][:400] * analysis.window for n in range(40)], 512)
    np.testing.assert_allclose(errors, log_mel - np.log(np.abs(spectra) ** 2 @ analysis.filters.T), atol=1e-3)
    expected = np.zeros(signal.size)
    for n, own in enumerate(np.fft.irfft(spectra * np.exp(errors / 2 @ analysis.spreading) * analysis.audible)):
        expected[160 * n :][:400] += own[:400] * analysis.window
    np.testing.assert_allclose(result.T.ravel(), expected, atol=1e-4)
