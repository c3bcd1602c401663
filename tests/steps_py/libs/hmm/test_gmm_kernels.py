"""The compiled likelihoods and statistics, against plain NumPy in double precision."""

import numpy as np
import pytest

from steps_py.libs.decoding.decoder import gmm_log_likes
from steps_py.libs.hmm.estimate import NO_PDF, gather_stats
from tests.utils_py.expected import mixture_log_likes
from utils_py.model.gmm import quadratic_terms


def test_fast_likelihoods_are_exact(model, frames):
    expected = np.column_stack([mixture_log_likes(gmm, frames) for gmm in model.gmms.pdfs])
    np.testing.assert_allclose(gmm_log_likes(model.gmms, frames), expected, rtol=1e-4, atol=0.02)


def test_fast_statistics_are_exact(model, frames, alignment):
    gmms = model.gmms
    pdfs = model.transitions.ids.pdf[alignment]
    pdfs[-5:] = NO_PDF
    expected_stats = np.zeros(gmms.coefficients.shape)
    expected_log_likelihood = 0
    for frame, pdf in zip(frames[:-5, None], pdfs[:-5], strict=True):
        gmm = gmms.pdfs[pdf]
        rows = slice(gmms.offsets[pdf], gmms.offsets[pdf + 1])
        expected_stats[rows] += gmm.posteriors(frame).T @ quadratic_terms(frame)
        expected_log_likelihood += mixture_log_likes(gmm, frame)[0]

    # Enough for the sums to be carried over from single precision more than once.
    copies = 500
    stats, log_likelihood = gather_stats(gmms, [(np.tile(frames, (copies, 1)), np.tile(pdfs, copies))])
    np.testing.assert_allclose(stats / copies, expected_stats, rtol=2e-3, atol=0.02)
    assert log_likelihood / copies == pytest.approx(expected_log_likelihood, rel=1e-5)
