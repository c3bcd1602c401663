"""Training a diagonal UBM, and sampling it."""

from __future__ import annotations

import numpy as np

from steps_py.libs.hmm.estimate import gather_stats, gmm_from_stats, split_gmm, update_gmms
from utils_py.model.gmm import DiagGmm, GmmSet, quadratic_terms

_PASSES_WHILE_GROWING, _FINAL_PASSES = 4, 10
_VARIANCE_FLOOR = 1e-3
_MIN_FRAMES = 10


def train_ubm(frames: np.ndarray, components: int, rng: np.random.Generator) -> DiagGmm:
    """EM from one Gaussian, doubling their number. Those that too few frames support are dropped."""
    ubm = gmm_from_stats(quadratic_terms(frames).sum(axis=0, dtype=np.float64)[None], np.array(1e-8))
    floor, only_pdf = _VARIANCE_FLOOR * ubm.variances, np.zeros(len(frames), np.int32)
    size = 1
    while size < components:
        size = min(2 * size, components)
        gmms = GmmSet([split_gmm(ubm, size, rng)])
        for _ in range(_FINAL_PASSES if size == components else _PASSES_WHILE_GROWING):
            gmms = update_gmms(gmms, gather_stats(gmms, [(frames, only_pdf)])[0], floor, _MIN_FRAMES)
        ubm = gmms.pdfs[0]
    return ubm


def sample_ubm(ubm: DiagGmm, count: int, rng: np.random.Generator) -> np.ndarray:
    """Independent frames: a component by its weight, then a draw from its Gaussian."""
    chosen = rng.choice(len(ubm.weights), count, p=ubm.weights / ubm.weights.sum())
    noise = rng.standard_normal((count, ubm.dim), dtype=np.float32)
    return ubm.means.astype(np.float32)[chosen] + np.sqrt(ubm.variances).astype(np.float32)[chosen] * noise
