"""Maximum-likelihood updates of GMMs and transitions, and the growth of mixtures.

`stats` are (gaussians, 2 * dim + 1): each Gaussian's [sum, sum of squares, count], in the order of a `GmmSet`.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from steps_py.libs.hmm.gmm_kernels import accumulate
from steps_py.libs.numeric.simd import aligned_zeros
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.transitions import TransitionModel

# A named tuple of statistics.
S = TypeVar("S", bound=Any)

# The label of a frame that adds to no statistics.
NO_PDF = -1

# A mixture grows only while it has more than this many frames for each Gaussian.
_MIN_FRAMES_PER_GAUSSIAN = 20.0
# A pdf's share of the Gaussians grows with its frame count to this power.
_ALLOCATION_POWER = 0.25
# The halves of a split Gaussian move apart by random steps of this many standard deviations.
_SPLIT_STEP = 0.1

# A state with fewer frames than this keeps its transition probabilities.
_MIN_TRANSITION_COUNT = 5
_MIN_TRANSITION_PROBABILITY = 0.01

# For `single_gaussians`: the frames that a pdf needs, and the floor of its variances as a share of the global ones.
_SINGLE_MIN_FRAMES = 5
_SINGLE_VARIANCE_FLOOR = 0.1
_MIN_GLOBAL_VARIANCE = 1e-6


def added(parts: Iterable[S]) -> S:
    """The sum of one or more named tuples of statistics, field by field."""
    return reduce(lambda total, part: total._make(map(add, total, part)), parts)


def gather_stats(gmms: GmmSet, labelled: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, float]:
    """The E step: the statistics of the Gaussians, and the total log likelihood.

    labelled: pairs of features, (frames, dim), and the pdf of each frame or NO_PDF, (frames,).
    """
    gaussians, columns = gmms.coefficients.shape
    padded = aligned_zeros(gaussians, columns)  # (gaussians, columns rounded up to whole vectors)
    padded[:, :columns] = gmms.coefficients
    stats = np.zeros((gaussians, columns))
    log_likelihoods = [
        accumulate(np.ascontiguousarray(features, np.float32), pdfs.astype(np.int32), padded, gmms.offsets, stats)
        for features, pdfs in labelled
    ]
    return stats, sum(log_likelihoods)


def pdf_occupancies(stats: np.ndarray, gmms: GmmSet) -> np.ndarray:
    """(pdfs,): the frames behind each pdf, from the statistics of its Gaussians."""
    return np.add.reduceat(stats[:, -1], gmms.offsets[:-1])


def cap_occupancies(stats: np.ndarray, gmms: GmmSet, max_frames: float) -> np.ndarray:
    """Scale down the statistics of each pdf that has more than `max_frames` frames, so that it has that many."""
    scales = max_frames / np.maximum(pdf_occupancies(stats, gmms), max_frames)  # (pdfs,)
    return stats * np.repeat(scales, np.diff(gmms.offsets))[:, None]


def gmm_from_stats(stats: np.ndarray, floor: np.ndarray) -> DiagGmm:
    """One mixture, with a Gaussian for each row of `stats`. `floor`, (dim,) or a scalar, bounds the variances."""
    dim = stats.shape[1] // 2
    counts = stats[:, -1:]  # (gaussians, 1)
    means = stats[:, :dim] / counts  # (gaussians, dim)
    variances = stats[:, dim:-1] / counts - means**2  # (gaussians, dim)
    return DiagGmm(counts[:, 0] / counts.sum(), means, np.maximum(variances, floor))


def update_gmms(gmms: GmmSet, stats: np.ndarray, floor: np.ndarray, min_count: float, prior: float = 0.0) -> GmmSet:
    """The M step. Gaussians that saw under `min_count` frames are dropped; a pdf with no other stays as it was.

    Each variance is drawn towards that of its whole pdf, as if by `prior` further frames.
    """
    kept = np.flatnonzero(stats[:, -1] >= min_count)
    if not len(kept):
        return gmms
    kept_stats = stats[kept]  # (kept, 2 * dim + 1)
    kept_pdfs = np.searchsorted(gmms.offsets, kept, "right") - 1  # (kept,)
    pdfs, starts, sizes = np.unique(kept_pdfs, return_index=True, return_counts=True)
    # Beside each Gaussian, the statistics of its whole pdf.
    pooled_stats = np.repeat(np.add.reduceat(kept_stats, starts), sizes, axis=0)  # (kept, 2 * dim + 1)

    # All the Gaussians are estimated at once, as if they were one mixture, and then dealt to their pdfs.
    gaussians = gmm_from_stats(kept_stats, floor)
    pooled = gmm_from_stats(pooled_stats, floor)
    counts = kept_stats[:, -1:]  # (kept, 1)
    weights = counts[:, 0] / pooled_stats[:, -1]  # (kept,)
    variances = (counts * gaussians.variances + prior * pooled.variances) / (counts + prior)  # (kept, dim)
    updated = list(gmms.pdfs)
    for pdf, start, stop in zip(pdfs.tolist(), starts.tolist(), (starts + sizes).tolist(), strict=True):
        updated[pdf] = DiagGmm(weights[start:stop], gaussians.means[start:stop], variances[start:stop])
    return GmmSet(updated)


def single_gaussians(labelled: Iterable[tuple[np.ndarray, np.ndarray]], pdfs: int, dim: int) -> GmmSet:
    """One Gaussian for each pdf, from frames as `gather_stats` takes them. A rare pdf gets that of all the frames."""
    # Any Gaussian will do to gather with: alone in its pdf, it gets the whole of each frame.
    standard = DiagGmm(np.ones(1), np.zeros((1, dim)), np.ones((1, dim)))
    stats, _ = gather_stats(GmmSet([standard] * pdfs), labelled)
    overall = gmm_from_stats(stats.sum(axis=0)[None], np.array(_MIN_GLOBAL_VARIANCE))
    return update_gmms(GmmSet([overall] * pdfs), stats, _SINGLE_VARIANCE_FLOOR * overall.variances, _SINGLE_MIN_FRAMES)


def split_gmm(gmm: DiagGmm, size: int, rng: np.random.Generator) -> DiagGmm:
    """Halve the heaviest Gaussian until there are `size`."""
    if len(gmm.weights) >= size:
        return gmm
    weights = list(gmm.weights)
    means = list(gmm.means)
    variances = list(gmm.variances)
    while len(weights) < size:
        heaviest = int(np.argmax(weights))
        step = _SPLIT_STEP * np.sqrt(variances[heaviest]) * rng.standard_normal(gmm.dim)
        weights[heaviest] /= 2
        weights.append(weights[heaviest])
        means.append(means[heaviest] + step)
        means[heaviest] = means[heaviest] - step
        variances.append(variances[heaviest])
    return DiagGmm(np.array(weights), np.array(means), np.array(variances))


def mix_up(gmms: GmmSet, counts: np.ndarray, total: int, rng: np.random.Generator) -> GmmSet:
    """Grow towards `total` Gaussians, as far as the frames of each pdf, `counts`, can bear. No mixture shrinks."""
    sizes = _mixture_sizes(counts, total)
    return GmmSet([split_gmm(gmm, size, rng) for gmm, size in zip(gmms.pdfs, sizes, strict=True)])


def _mixture_sizes(counts: np.ndarray, total: int) -> list[int]:
    """Deal out Gaussians one at a time, each to the pdf that has the fewest for its share."""
    sizes = [1] * len(counts)
    queue = [(-(count**_ALLOCATION_POWER), pdf) for pdf, count in enumerate(counts.tolist())]
    heapq.heapify(queue)
    remaining = total - len(counts)
    while remaining > 0 and queue:
        _, pdf = heapq.heappop(queue)
        if (sizes[pdf] + 1) * _MIN_FRAMES_PER_GAUSSIAN < counts[pdf]:
            sizes[pdf] += 1
            remaining -= 1
            priority = counts[pdf] ** _ALLOCATION_POWER / sizes[pdf]
            heapq.heappush(queue, (-priority, pdf))
    return sizes


def update_transitions(model: TransitionModel, frames_by_id: np.ndarray) -> TransitionModel:
    """Re-estimate the transition probabilities from `frames_by_id`, (transition ids + 1,)."""
    counts = frames_by_id[1:]  # (transition ids,)
    states = model.ids.state[1:]  # (transition ids,)
    state_counts = np.bincount(states, counts)[states]  # (transition ids,)
    probabilities = np.maximum(counts / np.maximum(state_counts, 1), _MIN_TRANSITION_PROBABILITY)
    probabilities /= np.bincount(states, probabilities)[states]
    log_probs = model.log_probs.copy()
    log_probs[1:] = np.where(state_counts >= _MIN_TRANSITION_COUNT, np.log(probabilities), log_probs[1:])
    return model.with_log_probs(log_probs)
