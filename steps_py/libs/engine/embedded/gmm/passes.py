"""Passes of GMM training over speech that lies in blocks on disk. Jobs gather statistics, which are then added up."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np

from steps_py.libs.engine.embedded.gmm.duration_bound import DurationBound
from steps_py.libs.hmm import estimate
from steps_py.libs.hmm.aligner import Aligner, Block
from steps_py.libs.hmm.context_hmms import convert_alignment, even_alignment
from steps_py.libs.hmm.corpus import BLOCK_FRAMES, Alignments, Corpus, CorpusAligner, split_by_utterance
from steps_py.libs.hmm.transforms import mllt_scatters
from steps_py.libs.numeric.runs import parts_of
from utils_py.ali.alidir import AliDir
from utils_py.feat.stored import batches_of
from utils_py.io.arrayfile import npy_bytes
from utils_py.io.lazy import DiskBackedDict
from utils_py.model.gmm import quadratic_terms
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")
# An alignment dir, and those of its alignments that training starts from.
Start = tuple[AliDir, Alignments]
# What one job of a pass works on: the files of some blocks, each with the block's alignment.
_Part = list[tuple[Path, np.ndarray]]
# A block that is yet to be written: its file, and its utterances, each with any alignment to start from.
_BlockSource = tuple[Path, dict[str, np.ndarray | None]]

# A pass over fewer frames than this is done before a job of --cmd would have started, so threads do it.
_FRAMES_FOR_CMD = 3_600_000


class PassStats(NamedTuple):
    """What a pass gathers to re-estimate a model.

    gaussians:         (gaussians, 2 * dim + 1), each one's [sum, sum of squares, count].
    transition_counts: (transition ids + 1,), in frames.
    log_likelihood:    the total over the aligned frames.
    """

    gaussians: np.ndarray
    transition_counts: np.ndarray
    log_likelihood: float


class MlltStats(NamedTuple):
    """What a pass gathers to estimate MLLT, and to find the global variances after it.

    scatters:       (dim, dim, dim), of the `speech_frames` that are not silence; see `mllt_scatters`.
    outer_products: (dim, dim), summed over all frames.
    sums:           (dim,), of all frames.
    """

    scatters: np.ndarray
    speech_frames: int
    outer_products: np.ndarray
    sums: np.ndarray


def _write_block(
    aligner: CorpusAligner, source_transitions: TransitionModel | None, needs_graphs: bool, source: _BlockSource
) -> tuple[np.ndarray, np.ndarray]:
    """The job that computes a block's features and graphs once, for all later passes.

    source_transitions: the model behind the given alignments. Without one, training starts flat.

    Returns the block's first alignment, (frames,), and the sums of its quadratic terms, (2 * dim + 1,).
    """
    path, given = source
    corpus = aligner.corpus
    features = [aligner.features(utterance) for utterance in given]
    frames = np.concatenate(features, dtype=np.float32)
    unfinished = path.with_suffix(f".{os.getpid()}")
    with unfinished.open("wb") as file:
        # The frames come first, since most passes need no more. NumPy reads them while other threads run.
        file.write(npy_bytes(frames))
        if needs_graphs:
            block = Block.of(features, [aligner.graph(utterance) for utterance in given])
            pickle.dump((block.graphs, block.starts), file, pickle.HIGHEST_PROTOCOL)
    unfinished.replace(path)

    alignments = []
    for (utterance, alignment), length in zip(given.items(), map(len, features), strict=True):
        if source_transitions is None:
            alignment = even_alignment(aligner.hmms, corpus.data.words(utterance), corpus.lang, length)
        elif alignment is not None:
            alignment = convert_alignment(alignment, source_transitions, aligner.hmms)
        alignments.append(np.zeros(length, np.int32) if alignment is None else alignment)
    return np.concatenate(alignments), quadratic_terms(frames).sum(axis=0, dtype=np.float64)


def _read_frames(file: BinaryIO, rotation: np.ndarray | None) -> np.ndarray:
    frames = np.load(file)
    return frames if rotation is None else frames @ rotation.T


def _gmm_pass(
    aligner: Aligner, rotation: np.ndarray | None, realign: bool, bound: DurationBound | None, part: _Part
) -> tuple[PassStats, list[np.ndarray]]:
    """The job that gathers a part's statistics: gmm-acc-stats-ali, after gmm-align-compiled if `realign` is set.

    It also returns the alignment of each block, if they are new.
    """
    transitions = aligner.transitions
    alignments = []

    def labelled_blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for path, alignment in part:
            with path.open("rb") as file:
                frames = _read_frames(file, rotation)
                if realign:
                    alignment = aligner.align_block(Block(frames, *pickle.load(file)))
            alignments.append(alignment)
            pdfs = np.where(alignment > 0, transitions.ids.pdf[alignment], estimate.NO_PDF)
            yield frames, bound.relabel(alignment, pdfs) if bound else pdfs

    gaussians, log_likelihood = estimate.gather_stats(aligner.gmms, labelled_blocks())
    transition_counts = np.bincount(np.concatenate(alignments), minlength=transitions.num_ids + 1)
    return PassStats(gaussians, transition_counts, log_likelihood), alignments if realign else []


def _mllt_pass(model: GmmHmm, rotation: np.ndarray | None, is_speech: np.ndarray, part: _Part) -> MlltStats:
    """The job that gathers a part's statistics for MLLT: gmm-acc-mllt. `is_speech` is by transition id."""

    def block_stats(path: Path, alignment: np.ndarray) -> MlltStats:
        with path.open("rb") as file:
            frames = _read_frames(file, rotation)  # (frames, dim)
        speech = is_speech[alignment]  # (frames,)
        scatters = mllt_scatters(model.gmms, frames[speech], model.transitions.ids.pdf[alignment[speech]])
        doubles = frames.astype(np.float64)
        return MlltStats(scatters, int(speech.sum()), doubles.T @ doubles, doubles.sum(axis=0))

    return estimate.added(block_stats(*block) for block in part)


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
    alignments: DiskBackedDict[Path, np.ndarray]
    rotation: np.ndarray | None = None

    @classmethod
    def write(
        cls,
        corpus: Corpus,
        model: GmmHmm,
        start: Start | None,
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
        source, given = start or (None, {})

        def load(path: Path) -> _BlockSource:
            return path, {utterance: given.get(utterance) for utterance in utterances[path]}

        writer = partial(
            _write_block, CorpusAligner(corpus, model), source.transitions if source else None, needs_graphs
        )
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
        task = partial(_gmm_pass, Aligner(model.transitions, model.gmms), self.rotation, realign, bound)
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
        is_speech = ~np.isin(model.transitions.ids.phone, [0, *self.corpus.lang.silences])
        return estimate.added(self._map(partial(_mllt_pass, model, self.rotation, is_speech)))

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
