"""Passes of GMM training over speech that lies in blocks on disk. Jobs gather statistics, which are then added up."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from steps_py.libs.engine.embedded.gmm.duration_bound import DurationBound
from steps_py.libs.hmm import estimate
from steps_py.libs.hmm.aligner import Aligner, Block
from steps_py.libs.hmm.context_hmms import convert_alignment, even_alignment
from steps_py.libs.hmm.corpus import BLOCK_FRAMES, Alignments, Corpus, CorpusAligner, split_by_utterance
from steps_py.libs.hmm.transforms import mllt_scatters
from steps_py.libs.numeric.runs import parts_of
from utils_py.feat.stored import batches_of, num_frames
from utils_py.io.lazy import DiskBackedDict
from utils_py.model.gmm import GmmSet, quadratic_terms
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")
# What one job of a pass works on: the files of some blocks, each with the block's alignment.
_Part = list[tuple[Path, np.ndarray]]
# A block that is yet to be written: its file, and its utterances, each with any alignment to start from.
_BlockSource = tuple[Path, dict[str, np.ndarray | None]]

# A pass over fewer frames than this is done before a job of --cmd would have started, so threads do it.
_FRAMES_FOR_CMD = 3_600_000


class SourceAlignments(NamedTuple):
    """Alignments by an earlier model, with the transition model that gives their ids a meaning."""

    transitions: TransitionModel
    alignments: Alignments


@dataclass(frozen=True)
class PassStats:
    """What a pass gathers to re-estimate a model.

    gaussians:         (gaussians, 2 * dim + 1), each one's [sum, sum of squares, count].
    transition_counts: (transition ids + 1,), in frames.
    log_likelihood:    the total over the aligned frames.
    """

    gaussians: np.ndarray
    transition_counts: np.ndarray
    log_likelihood: float


@dataclass
class MlltStats:
    """What a pass gathers to estimate MLLT, and to find the global variances after it.

    scatters:       (dim, dim, dim), of the `speech_frames` that are not silence; see `mllt_scatters`.
    outer_products: (dim, dim), summed over all frames.
    sums:           (dim,), of all frames.
    """

    scatters: np.ndarray
    speech_frames: int
    outer_products: np.ndarray
    sums: np.ndarray

    @classmethod
    def zeros(cls, dim: int) -> MlltStats:
        return cls(np.zeros((dim, dim, dim)), 0, np.zeros((dim, dim)), np.zeros(dim))

    def add(self, other: MlltStats) -> None:
        self.scatters += other.scatters
        self.speech_frames += other.speech_frames
        self.outer_products += other.outer_products
        self.sums += other.sums


@dataclass(frozen=True)
class _BlockWriter:
    """The job that computes a block's features and graphs once, for all later passes."""

    aligner: CorpusAligner
    # The model behind the given alignments. Without one, training starts flat.
    source_transitions: TransitionModel | None
    needs_graphs: bool

    def __call__(self, source: _BlockSource) -> tuple[np.ndarray, np.ndarray]:
        """Return the block's first alignment, (frames,), and the sums of its quadratic terms, (2 * dim + 1,)."""
        path, given = source
        block = self._block(list(given))
        _write_block(path, block)
        alignments = [self._first_alignment(utterance, alignment) for utterance, alignment in given.items()]
        return np.concatenate(alignments), quadratic_terms(block.frames).sum(axis=0, dtype=np.float64)

    def _block(self, utterances: list[str]) -> Block:
        if self.needs_graphs:
            return self.aligner.block(utterances)
        pipeline = self.aligner.model.pipeline
        features = [self.aligner.corpus.model_features(utterance, pipeline) for utterance in utterances]
        return Block.without_graphs(np.concatenate(features))

    def _first_alignment(self, utterance: str, given: np.ndarray | None) -> np.ndarray:
        """Transition ids of the new model, or zeros for an utterance that has no alignment yet."""
        corpus = self.aligner.corpus
        frames = num_frames(corpus.data, utterance)
        alignment = None
        if self.source_transitions is None:
            alignment = even_alignment(self.aligner.hmms, corpus.data.words(utterance), corpus.lang, frames)
        elif given is not None:
            alignment = convert_alignment(given, self.source_transitions, self.aligner.hmms)
        return np.zeros(frames, np.int32) if alignment is None else alignment


def _write_block(path: Path, block: Block) -> None:
    """Write a block, frames first, since most passes need no more. NumPy reads them while other threads run."""
    unfinished = path.with_suffix(f".{os.getpid()}")
    with unfinished.open("wb") as file:
        np.save(file, block.frames)
        pickle.dump((block.graphs, block.starts), file, pickle.HIGHEST_PROTOCOL)
    unfinished.replace(path)


def _read_block(path: Path, rotation: np.ndarray | None, with_graphs: bool) -> Block:
    with path.open("rb") as file:
        frames = np.load(file)
        if rotation is not None:
            frames = frames @ rotation.T
        return Block(frames, *pickle.load(file)) if with_graphs else Block.without_graphs(frames)


@dataclass(frozen=True)
class _GmmPass:
    """The job that gathers a part's statistics: gmm-acc-stats-ali, after gmm-align-compiled if `realign` is set."""

    aligner: Aligner
    rotation: np.ndarray | None
    realign: bool
    bound: DurationBound | None

    def __call__(self, part: _Part) -> tuple[PassStats, list[np.ndarray]]:
        """Return the statistics, and the alignment of each block if they are new."""
        transitions = self.aligner.transitions
        alignments = []

        def labelled_blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for path, alignment in part:
                block = _read_block(path, self.rotation, with_graphs=self.realign)
                if self.realign:
                    alignment = self.aligner.align_block(block)
                alignments.append(alignment)
                pdfs = np.where(alignment > 0, transitions.ids.pdf[alignment], estimate.NO_PDF)
                yield block.frames, self.bound.relabel(alignment, pdfs) if self.bound else pdfs

        gaussians, log_likelihood = estimate.gather_stats(self.aligner.gmms, labelled_blocks())
        transition_counts = np.bincount(np.concatenate(alignments), minlength=transitions.num_ids + 1)
        return PassStats(gaussians, transition_counts, log_likelihood), alignments if self.realign else []


@dataclass(frozen=True)
class _MlltPass:
    """The job that gathers a part's statistics for MLLT: gmm-acc-mllt. `pdfs` and `is_speech` are by transition id."""

    gmms: GmmSet
    rotation: np.ndarray | None
    pdfs: np.ndarray
    is_speech: np.ndarray

    def __call__(self, part: _Part) -> MlltStats:
        stats = MlltStats.zeros(self.gmms.dim)
        for path, alignment in part:
            frames = _read_block(path, self.rotation, with_graphs=False).frames  # (frames, dim)
            speech = self.is_speech[alignment]  # (frames,)
            scatters = mllt_scatters(self.gmms, frames[speech], self.pdfs[alignment[speech]])  # (dim, dim, dim)
            doubles = frames.astype(np.float64)
            stats.add(MlltStats(scatters, int(speech.sum()), doubles.T @ doubles, doubles.sum(axis=0)))
        return stats


@dataclass
class BlockStore:
    """Some speech as training holds it: frames and graphs in files, and the current alignments.

    utterances:   those of each block, by its file.
    global_stats: (2 * dim + 1,), the [sum, sum of squares, count] of all the frames as they are stored.
    alignments:   by file, the transition ids of the block's frames; zeros for an utterance that is not aligned.
    rotation:     (dim, dim), the MLLT transforms so far. It is applied on reading, so no file is written twice.
    """

    corpus: Corpus
    jobs: Jobs
    utterances: dict[Path, list[str]]
    global_stats: np.ndarray
    alignments: DiskBackedDict[Path, np.ndarray] = field(default_factory=DiskBackedDict)
    rotation: np.ndarray | None = None

    @classmethod
    def write(
        cls,
        corpus: Corpus,
        model: GmmHmm,
        start: SourceAlignments | None,
        name: str,
        jobs: Jobs,
        needs_graphs: bool = True,
    ) -> BlockStore:
        """Write the blocks into the jobs' scratch dir, aligned as in `start` or, without that, evenly.

        Speech that will never be realigned needs no graphs.
        """
        assert jobs.out is not None
        scratch = jobs.out.scratch()
        batches = batches_of(corpus.data, corpus.data.utterances, BLOCK_FRAMES)
        utterances = {scratch / f"{name}-{number}": batch for number, batch in enumerate(batches)}
        source_transitions, given = start or (None, {})

        def load(path: Path) -> _BlockSource:
            return path, {utterance: given.get(utterance) for utterance in utterances[path]}

        writer = _BlockWriter(CorpusAligner(corpus, model), source_transitions, needs_graphs)
        paths = list(utterances)
        results = jobs.map(writer, paths, f"preparing {name}", load)
        alignments = DiskBackedDict[Path, np.ndarray]()
        global_stats = np.zeros(1)  # Takes its length from the first block.
        for path, (alignment, block_stats) in zip(paths, results, strict=True):
            alignments[path] = alignment
            global_stats = global_stats + block_stats
        return cls(corpus, jobs, utterances, global_stats, alignments)

    @property
    def total_frames(self) -> float:
        return self.global_stats[-1]

    def accumulate(self, model: GmmHmm, realign: bool, bound: DurationBound | None = None) -> PassStats:
        """Make one pass over the speech. With `realign`, the model's alignments replace the current ones."""
        gaussians = np.zeros(model.gmms.coefficients.shape)
        transition_counts = np.zeros(model.transitions.num_ids + 1, np.int64)
        log_likelihood = 0.0
        paths = iter(self.utterances)
        new_alignments = DiskBackedDict[Path, np.ndarray]()
        task = _GmmPass(Aligner(model.transitions, model.gmms), self.rotation, realign, bound)
        for stats, alignments in self._map(task):
            gaussians += stats.gaussians
            transition_counts += stats.transition_counts
            log_likelihood += stats.log_likelihood
            for alignment in alignments:
                new_alignments[next(paths)] = alignment
        if realign:
            self.alignments = new_alignments
        return PassStats(gaussians, transition_counts, log_likelihood)

    def accumulate_mllt(self, model: GmmHmm) -> MlltStats:
        """Make one pass with the current alignments. Silence and frames that are not aligned do not shape MLLT."""
        ids = model.transitions.ids
        is_speech = ~np.isin(ids.phone, [0, *self.corpus.lang.silences])
        total = MlltStats.zeros(model.gmms.dim)
        for stats in self._map(_MlltPass(model.gmms, self.rotation, ids.pdf, is_speech)):
            total.add(stats)
        return total

    def rotate(self, matrix: np.ndarray) -> None:
        """Have later passes see the frames through `matrix`, (dim, dim), after any earlier ones."""
        if self.rotation is not None:
            matrix = matrix @ self.rotation
        self.rotation = matrix.astype(np.float32)

    def utterance_alignments(self) -> Alignments:
        """The current alignments, without the utterances that no path fits."""
        return split_by_utterance(self.corpus.data, list(self.utterances.values()), self.alignments.values())

    def _map(self, task: Callable[[_Part], T]) -> Iterable[T]:
        parts = parts_of(list(self.utterances))

        def load(paths: list[Path]) -> _Part:
            return [(path, self.alignments[path]) for path in paths]

        if self.jobs.options.cmd and self.total_frames >= _FRAMES_FOR_CMD:
            return self.jobs.map(task, parts, "accumulating", load)
        return self.jobs.in_threads(task, map(load, parts))
