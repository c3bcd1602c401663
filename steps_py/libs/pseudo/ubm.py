"""Training a diagonal UBM, and sampling it."""

from __future__ import annotations

import numpy as np

from steps_py.libs.hmm.estimate import gather_stats, gmm_from_stats, split_gmm, update_gmms
from utils_py.model.gmm import DiagGmm, GmmSet, quadratic_terms

_PASSES_WHILE_GROWING = 4
_FINAL_PASSES = 10
# As a share of the variance of all frames.
_VARIANCE_FLOOR = 1e-3
_MIN_FRAMES_PER_GAUSSIAN = 10


def train_ubm(frames: np.ndarray, components: int, rng: np.random.Generator) -> DiagGmm:
    """EM on frames of (frames, dim), doubling from one Gaussian. Those that too few frames support are dropped."""
    global_stats = quadratic_terms(frames).sum(axis=0, dtype=np.float64)
    ubm = gmm_from_stats(global_stats[None], np.array(1e-8))
    variance_floor = _VARIANCE_FLOOR * ubm.variances
    # The UBM is trained as an acoustic model with one pdf, to which every frame is aligned.
    aligned = [(frames, np.zeros(len(frames), np.int32))]
    size = 1
    while size < components:
        size = min(2 * size, components)
        gmms = GmmSet([split_gmm(ubm, size, rng)])
        for _ in range(_FINAL_PASSES if size == components else _PASSES_WHILE_GROWING):
            stats = gather_stats(gmms, aligned)[0]
            gmms = update_gmms(gmms, stats, variance_floor, _MIN_FRAMES_PER_GAUSSIAN)
        ubm = gmms.pdfs[0]
    return ubm


def sample_ubm(ubm: DiagGmm, count: int, rng: np.random.Generator) -> np.ndarray:
    """Independent frames, (count, dim) (Ghaffarzadegan, Bořil and Hansen, section 2.1).

    Each comes from the Gaussian of a component that is drawn by its weight.
    """
    components = rng.choice(len(ubm.weights), count, p=ubm.weights / ubm.weights.sum())
    noise = rng.standard_normal((count, ubm.dim), dtype=np.float32)
    means = ubm.means.astype(np.float32)
    deviations = np.sqrt(ubm.variances).astype(np.float32)
    return means[components] + deviations[components] * noise
