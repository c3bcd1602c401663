import math

import numpy as np
import pytest
from scipy.signal import resample_poly

from utils_py.data.resampling import resample


@pytest.mark.parametrize("length", [1, 7, 300_001])
@pytest.mark.parametrize("rates", [(48000, 16000), (44100, 16000), (8000, 16000), (90, 100), (16000, 22051)])
def test_it_gives_what_scipy_does(rates, length):
    samples = np.random.default_rng(0).normal(0, 3000, length).astype(np.float32)
    down, up = (rate // math.gcd(*rates) for rate in rates)
    np.testing.assert_allclose(resample(samples, *rates), resample_poly(samples.astype(float), up, down), atol=2e-3)
