import numpy as np
import pytest

from utils_py.model.gmm import DiagGmm


@pytest.fixture
def ubm():
    """Two Gaussians that lie far apart, in three dimensions."""
    weights = np.array([0.2, 0.8])
    means = np.array([[-6.0, 0, 3], [4, 1, -2]])
    variances = np.array([[1.0, 4, 1], [2, 1, 0.5]])
    return DiagGmm(weights, means, variances)
