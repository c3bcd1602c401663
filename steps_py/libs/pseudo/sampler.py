"""From a corpus's features to the frames of pseudo-utterances, in the space after CMVN."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.pseudo.shuffle import Distances, shuffle_order
from steps_py.libs.pseudo.smoothing import StaticSolver, rastalp
from steps_py.libs.pseudo.ubm import sample_ubm, train_ubm
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim, load_features, num_frames, speaker_stats
from utils_py.io.archive import read_object
from utils_py.model.gmm import DiagGmm
from utils_py.runtime.jobs import seeded
from utils_py.runtime.options import option

# A UBM of tens of components learns nothing more from further frames.
_MAX_UBM_FRAMES = 200_000


@dataclass(frozen=True)
class SamplerOptions:
    utterances: int = option(300, "number of pseudo-utterances", minimum=1, maximum=1e6)
    frames: int = option(400, "frames in each", minimum=20, maximum=5000)
    ubm: Path | None = option(None, "a final.dubm over features after CMVN, with or without deltas", "file")
    components: int = option(30, "Gaussians of the UBM that is trained without --ubm", minimum=1, maximum=1e4)
    shuffle: bool = option(True, "Frame-Shuffling: reorder frames to real neighbour distances")
    shuffle_pool: int = option(300, "utterances whose frames are reordered together", minimum=1, maximum=5000)
    threshold: float | None = option(None, "least neighbour distance to aim for; else taken from the data", minimum=0)
    rastalp: bool = option(False, "smooth the frames with the RASTALP filter")
    deltas: str = option("drop", "what becomes of the sampled deltas", choices=("drop", "solve", "store"))
    seed: int = option(0, "seed of every random choice", minimum=0)


@dataclass(frozen=True)
class Sampler:
    ubm: DiagGmm
    static_dim: int
    # CMVN and deltas, as the UBM has them.
    pipeline: Pipeline
    distances: Distances
    options: SamplerOptions

    @classmethod
    def fit(cls, data: DataDir, pipeline: Pipeline, options: SamplerOptions) -> Sampler:
        pipeline, dim, stats = replace(pipeline, lda=None), feature_dim(data), speaker_stats(data)
        rng = seeded(options.seed, "ubm")
        utterances = data.utterances
        names = [utterances[index] for index in rng.permutation(len(utterances))]
        enough = 1 + int(np.searchsorted(np.cumsum([num_frames(data, name) for name in names]), _MAX_UBM_FRAMES))
        real = [pipeline.apply(load_features(data, name), stats[data.utt2spk[name]]) for name in names[:enough]]
        if options.ubm is None:
            ubm = train_ubm(np.concatenate(real), options.components, rng)
        else:
            ubm = read_object(options.ubm, DiagGmm.read)
            if ubm.dim != real[0].shape[1] and (ubm.dim != dim or options.deltas != "drop"):
                raise TrisynthError(
                    f"{options.ubm}: has dimension {ubm.dim}. Expected {real[0].shape[1]} for these features with "
                    f"deltas, or {dim} with --deltas drop. Pass a UBM without LDA, or leave --ubm out to train one."
                )
        compared = ubm.dim if options.deltas == "store" else dim
        distances = Distances.measure(frames[:, :compared] for frames in real)
        if options.threshold is not None:
            distances = replace(distances, threshold=options.threshold)
        return cls(ubm, dim, pipeline, distances, options)

    @property
    def dim(self) -> int:
        """The number of columns that are kept."""
        return self.ubm.dim if self.options.deltas == "store" else self.static_dim

    def pools(self) -> Iterator[list[np.ndarray]]:
        """The utterances, a pool at a time. The frames drawn do not depend on how they are then treated."""
        options, solver = self.options, None
        if options.deltas == "solve":
            solver = StaticSolver(options.frames, self.ubm.weights @ self.ubm.variances, self.pipeline)
        for first in range(0, options.utterances, options.shuffle_pool):
            numbers = range(first, min(first + options.shuffle_pool, options.utterances))
            pool = [sample_ubm(self.ubm, options.frames, seeded(options.seed, "frames", str(n))) for n in numbers]
            if options.shuffle:
                rng, frames = seeded(options.seed, "shuffle", str(first)), np.concatenate(pool)
                walk = np.split(frames[shuffle_order(frames[:, : self.dim], self.distances, rng)], len(pool))
                # The walk lingers in one region and ends among outliers: no speaker should get one stretch of it.
                pool = [walk[index] for index in rng.permutation(len(walk))]
            pool = [solver.solve(own) if solver else own[:, : self.dim] for own in pool]
            yield [rastalp(own) for own in pool] if options.rastalp else pool
