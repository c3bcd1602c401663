"""From a corpus's features to the frames of pseudo-utterances, in the space after CMVN."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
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
# How far a given UBM may be from the real frames: the typical ratio of spreads, and any mean in standard deviations.
_MAX_SPREAD_RATIO = 1.6
_MAX_OFFSET = 1.0
# Frames to draw for each real one. Kaldi's nnet2 gains nothing clear from these, and more make it worse:
# the paper's 300 utterances cost it 2.7 points of dev PER on ARCTIC.
_USUAL_DOSE = 0.09


@dataclass(frozen=True)
class SamplerOptions:
    """How many frames are drawn, from which UBM, and how they are given a course in time."""

    utterances: int | None = option(
        None, "number of pseudo-utterances; else 9% as many frames as are real", minimum=1, maximum=1e6, main=True
    )
    frames: int = option(400, "frames in each", minimum=20, maximum=5000, main=True)
    ubm: Path | None = option(None, "a final.dubm over features after CMVN, with or without deltas", "file")
    components: int = option(30, "Gaussians of the UBM that is trained without --ubm", minimum=1, maximum=1e4)
    shuffle: bool = option(True, "Frame-Shuffling: reorder frames to real neighbour distances")
    shuffle_pool: int = option(300, "utterances whose frames are reordered together", minimum=1, maximum=5000)
    threshold: float | None = option(None, "least neighbour distance to aim for; else taken from the data", minimum=0)
    rastalp: bool = option(False, "smooth the frames with the RASTALP filter")
    deltas: str = option("drop", "what becomes of the sampled deltas", choices=("drop", "solve", "store"))
    seed: int = option(0, "seed of every random choice", minimum=0)

    def num_utterances(self, real: DataDir) -> int:
        """How many pseudo-utterances to add to this real speech."""
        if self.utterances is not None:
            return self.utterances
        real_frames = sum(num_frames(real, utterance) for utterance in real.utterances)
        return max(1, round(_USUAL_DOSE * real_frames / self.frames))


@dataclass(frozen=True)
class Sampler:
    """Draws frames from a UBM, and smooths them in time (Ghaffarzadegan, Bořil and Hansen, sections 2.1 and 2.2)."""

    ubm: DiagGmm
    # The columns of the features without deltas.
    static_dim: int
    # CMVN and deltas, as the UBM has them.
    pipeline: Pipeline
    # Those of real speech, which Frame-Shuffling aims for.
    distances: Distances
    options: SamplerOptions

    @classmethod
    def fit(cls, data: DataDir, pipeline: Pipeline, options: SamplerOptions) -> Sampler:
        """Train or read the UBM, and measure the distances. `pipeline` is the acoustic model's; its LDA is left out."""
        pipeline = replace(pipeline, lda=None)
        static_dim = feature_dim(data)
        rng = seeded(options.seed, "ubm")
        real = _random_utterances(data, pipeline, rng)
        if options.ubm is None:
            ubm = train_ubm(np.concatenate(real), options.components, rng)
        else:
            ubm = _read_ubm(options.ubm, static_dim, real[0].shape[1], options.deltas)
            _check_ubm_fits(options.ubm, ubm, np.concatenate(real)[:, : ubm.dim])

        kept_dim = ubm.dim if options.deltas == "store" else static_dim
        distances = Distances.measure(frames[:, :kept_dim] for frames in real)
        if options.threshold is not None:
            distances = replace(distances, threshold=options.threshold)
        return cls(ubm, static_dim, pipeline, distances, options)

    @property
    def dim(self) -> int:
        """The number of columns that are kept."""
        return self.ubm.dim if self.options.deltas == "store" else self.static_dim

    def pool_numbers(self, utterances: int) -> list[range]:
        """The numbers of the utterances of each pool, of so many in all."""
        numbers = range(utterances)
        return [numbers[first : first + self.options.shuffle_pool] for first in numbers[:: self.options.shuffle_pool]]

    def pool(self, numbers: range) -> list[np.ndarray]:
        """The utterances of one pool, each (frames, dim). The frames that are drawn do not depend on what follows."""
        options = self.options
        pool = [sample_ubm(self.ubm, options.frames, seeded(options.seed, "frames", str(number))) for number in numbers]
        if options.shuffle:
            pool = self._shuffle(pool, seeded(options.seed, "shuffle", str(numbers.start)))
        if options.deltas == "solve":
            pool = [self._solver.solve(frames) for frames in pool]
        else:
            pool = [frames[:, : self.dim] for frames in pool]
        return [rastalp(frames) for frames in pool] if options.rastalp else pool

    @cached_property
    def _solver(self) -> StaticSolver:
        return StaticSolver(self.options.frames, self.ubm.weights @ self.ubm.variances, self.pipeline)

    def _shuffle(self, pool: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
        """Reorder the frames of all the utterances as one sequence, and cut that into utterances again."""
        frames = np.concatenate(pool)
        order = shuffle_order(frames[:, : self.dim], self.distances, rng)
        utterances = np.split(frames[order], len(pool))
        # The sequence lingers in one region and ends among outliers: no speaker should get one stretch of it.
        return [utterances[index] for index in rng.permutation(len(utterances))]


def _random_utterances(data: DataDir, pipeline: Pipeline, rng: np.random.Generator) -> list[np.ndarray]:
    """The features after `pipeline` of as many random utterances as a UBM needs."""
    cmvn_stats = speaker_stats(data)
    utterances = data.utterances
    shuffled = [utterances[index] for index in rng.permutation(len(utterances))]
    frames_so_far = np.cumsum([num_frames(data, name) for name in shuffled])
    count = 1 + int(np.searchsorted(frames_so_far, _MAX_UBM_FRAMES))
    return [pipeline.apply(load_features(data, name), cmvn_stats[data.utt2spk[name]]) for name in shuffled[:count]]


def _check_ubm_fits(path: Path, ubm: DiagGmm, frames: np.ndarray) -> None:
    """Refuse a UBM of other features than `frames`, (frames, ubm.dim), that happen to have as many columns."""
    mean = ubm.weights @ ubm.means
    deviation = np.sqrt(ubm.weights @ (ubm.variances + (ubm.means - mean) ** 2))
    real_deviation = frames.std(axis=0) + 1e-6
    spread = np.exp(np.median(np.abs(np.log(deviation / real_deviation))))
    offset = np.max(np.abs(mean - frames.mean(axis=0)) / real_deviation)
    if spread < _MAX_SPREAD_RATIO and offset < _MAX_OFFSET:
        return
    has_transform = path.with_name("final.mat").is_file()
    cause = " The final.mat beside it shows that it models spliced frames after PCA or LDA." if has_transform else ""
    raise TrisynthError(
        f"{path}: is a UBM of other features: its spread differs from theirs by {spread:.1f} times, and its mean by "
        f"{offset:.1f} deviations.{cause} Expected one of these features after CMVN: leave --ubm out to train one."
    )


def _read_ubm(path: Path, static_dim: int, dim_with_deltas: int, deltas: str) -> DiagGmm:
    """Read a final.dubm. One without deltas will do only where the deltas would be dropped."""
    ubm = read_object(path, DiagGmm.read)
    if ubm.dim == dim_with_deltas or (ubm.dim == static_dim and deltas == "drop"):
        return ubm
    raise TrisynthError(
        f"{path}: has dimension {ubm.dim}. Expected {dim_with_deltas} for these features with "
        f"deltas, or {static_dim} with --deltas drop. Pass a UBM without LDA, or leave --ubm out to train one."
    )
