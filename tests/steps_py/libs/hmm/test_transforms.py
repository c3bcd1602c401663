"""LDA, MLLT and fMLLR, each against a planted answer."""

import numpy as np
import pytest

from steps_py.libs.hmm.estimate import added
from steps_py.libs.hmm.transforms import LdaStats, estimate_fmllr, estimate_mllt, mllt_scatters
from utils_py.feat.pipeline import transform
from utils_py.model.gmm import DiagGmm, GmmSet

CLASSES = 8
DIM = 3
FRAMES = 20000
MIXING = np.array([[1, 0.4, 0], [0.3, 1, -0.3], [0, 0.2, 0.8]])


def one_gaussian_each(means, variances):
    pairs = zip(means, variances, strict=True)
    return GmmSet([DiagGmm(np.ones(1), mean[None], variance[None]) for mean, variance in pairs])


@pytest.fixture
def sample():
    """A diagonal Gaussian for each class, frames drawn from them, and the class of each frame."""
    rng = np.random.default_rng(0)
    means = rng.normal(0, 3, (CLASSES, DIM))
    variances = rng.uniform(0.3, 3, (CLASSES, DIM))
    labels = rng.integers(CLASSES, size=FRAMES)
    frames = means[labels] + np.sqrt(variances[labels]) * rng.normal(size=(FRAMES, DIM))
    return one_gaussian_each(means, variances), frames.astype(np.float32), labels


def test_fmllr_undoes_a_planted_transform(sample):
    gmms, frames, labels = sample
    moved = transform(frames, np.column_stack([MIXING, [1, -2, 0]]))
    restored = transform(moved, estimate_fmllr(gmms, moved, labels))
    assert np.abs(restored - frames).mean() < 0.03


def test_mllt_removes_correlations(sample):
    _, frames, labels = sample
    mixed = frames @ MIXING.T
    for _ in range(5):
        groups = [mixed[labels == label] for label in range(CLASSES)]
        gmms = one_gaussian_each([group.mean(axis=0) for group in groups], [group.var(axis=0) for group in groups])
        mixed = mixed @ estimate_mllt(mllt_scatters(gmms, mixed, labels), FRAMES).T
    np.testing.assert_allclose(np.corrcoef(mixed[labels == 0].T), np.eye(DIM), atol=0.08)


def test_lda_drops_noise_and_whitens(sample):
    _, frames, labels = sample
    noise = 10 * np.random.default_rng(1).normal(size=(FRAMES, 2))
    noisy = np.hstack([noise, frames])  # (FRAMES, 2 + DIM)
    halves = [LdaStats.of(noisy[half::2], labels[half::2], CLASSES) for half in (0, 1)]
    matrix = added(halves).solve(DIM)  # (DIM, 2 + DIM)
    assert np.abs(matrix[:, :2]).max() < 0.01

    projected = noisy @ matrix.T  # (FRAMES, DIM)
    class_means = np.array([projected[labels == label].mean(axis=0) for label in range(CLASSES)])
    within = projected - class_means[labels]
    np.testing.assert_allclose(np.cov(within.T), np.eye(DIM), atol=0.01)
