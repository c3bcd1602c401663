"""Maximum-likelihood updates of GMMs and transitions, and the growth of mixtures."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

import numpy as np

from steps_py.libs.hmm.kernels import accumulate
from steps_py.libs.numeric.simd import lane_rows
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.transitions import TransitionModel

# The label of a frame that adds to no statistics.
NO_PDF = -1
_MIN_FRAMES_PER_GAUSSIAN = 20.0
# A pdf's share of the Gaussians grows with its frame count to this power.
_ALLOCATION_POWER = 0.25
_MIN_TRANSITION_COUNT = 5
_MIN_TRANSITION_PROBABILITY = 0.01
_SPLIT_STEP = 0.1


def gather_stats(gmms: GmmSet, labelled: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, float]:
    """Each Gaussian's [sum, sum of squares, count] over (features, pdfs), and the total log likelihood."""
    rows, columns = gmms.coefficients.shape
    stats, padded = np.zeros((rows, columns)), lane_rows(rows, columns)
    padded[:, :columns] = gmms.coefficients
    total = sum(
        accumulate(np.ascontiguousarray(features, np.float32), pdfs.astype(np.int32), padded, gmms.offsets, stats)
        for features, pdfs in labelled
    )
    return stats, total


def pdf_occupancies(stats: np.ndarray, gmms: GmmSet) -> np.ndarray:
    """(pdfs,): the frames behind each pdf, from the statistics of its Gaussians."""
    return np.add.reduceat(stats[:, -1], gmms.offsets[:-1])


def cap_occupancies(stats: np.ndarray, gmms: GmmSet, max_frames: float) -> np.ndarray:
    """Scale down the statistics of each pdf that has more than `max_frames` frames, so that it has that many."""
    scales = max_frames / np.maximum(pdf_occupancies(stats, gmms), max_frames)  # (pdfs,)
    return stats * np.repeat(scales, np.diff(gmms.offsets))[:, None]


def gmm_from_stats(stats: np.ndarray, floor: np.ndarray) -> DiagGmm:
    counts, dim = stats[:, -1:], stats.shape[1] // 2
    means = stats[:, :dim] / counts
    return DiagGmm(counts[:, 0] / counts.sum(), means, np.maximum(stats[:, dim:-1] / counts - means**2, floor))


def update_gmms(gmms: GmmSet, stats: np.ndarray, floor: np.ndarray, min_count: float, prior: float = 0.0) -> GmmSet:
    """Gaussians that saw under `min_count` frames are dropped; a pdf with no other stays as it was.

    Each variance is drawn towards that of its whole pdf, as if by `prior` further frames.
    """
    kept = np.flatnonzero(stats[:, -1] >= min_count)
    if not len(kept):
        return gmms
    pdfs, starts, sizes = np.unique(
        np.searchsorted(gmms.offsets, kept, "right") - 1, return_index=True, return_counts=True
    )
    sums = np.repeat(np.add.reduceat(stats[kept], starts), sizes, axis=0)
    own, whole, counts = gmm_from_stats(stats[kept], floor), gmm_from_stats(sums, floor), stats[kept, -1:]
    weights, variances = (
        counts[:, 0] / sums[:, -1],
        (counts * own.variances + prior * whole.variances) / (counts + prior),
    )
    updated = list(gmms.pdfs)
    for pdf, start, stop in zip(pdfs.tolist(), starts.tolist(), (starts + sizes).tolist(), strict=True):
        updated[pdf] = DiagGmm(weights[start:stop], own.means[start:stop], variances[start:stop])
    return GmmSet(updated)


def single_gaussians(labelled: Iterable[tuple[np.ndarray, np.ndarray]], pdfs: int, dim: int) -> GmmSet:
    """One Gaussian for each pdf, from (features, pdfs). A pdf with too few frames gets that of all the frames."""
    stats, _ = gather_stats(GmmSet([DiagGmm(np.ones(1), np.zeros((1, dim)), np.ones((1, dim)))] * pdfs), labelled)
    overall = gmm_from_stats(stats.sum(axis=0)[None], np.array(1e-6))
    return update_gmms(GmmSet([overall] * pdfs), stats, 0.1 * overall.variances, 5)


def split_gmm(gmm: DiagGmm, size: int, rng: np.random.Generator) -> DiagGmm:
    """Halve the heaviest Gaussian until there are `size`."""
    if len(gmm.weights) >= size:
        return gmm
    weights, means, variances = list(gmm.weights), list(gmm.means), list(gmm.variances)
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
    """Grow towards `total` Gaussians, as far as each pdf's frame count can bear."""
    sizes = [1] * len(counts)
    queue = [(-(count**_ALLOCATION_POWER), pdf) for pdf, count in enumerate(counts.tolist())]
    heapq.heapify(queue)
    spare = total - len(counts)
    while spare > 0 and queue:
        _, pdf = heapq.heappop(queue)
        if (sizes[pdf] + 1) * _MIN_FRAMES_PER_GAUSSIAN < counts[pdf]:
            sizes[pdf] += 1
            spare -= 1
            heapq.heappush(queue, (-(counts[pdf] ** _ALLOCATION_POWER) / sizes[pdf], pdf))
    return GmmSet([split_gmm(gmm, size, rng) for gmm, size in zip(gmms.pdfs, sizes, strict=True)])


def update_transitions(model: TransitionModel, frames_by_id: np.ndarray) -> TransitionModel:
    counts, state = frames_by_id[1:], model.ids.state[1:]
    totals = np.bincount(state, counts)[state]
    chances = np.maximum(counts / np.maximum(totals, 1), _MIN_TRANSITION_PROBABILITY)
    chances /= np.bincount(state, chances)[state]
    log_probs = model.log_probs.copy()
    log_probs[1:] = np.where(totals >= _MIN_TRANSITION_COUNT, np.log(chances), log_probs[1:])
    return model.with_log_probs(log_probs)
