"""Passes of GMM training over speech that lies in blocks on disk. Jobs gather statistics, which are then added up."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from steps_py.libs.hmm import estimate
from steps_py.libs.hmm.aligner import Aligner, Block
from steps_py.libs.hmm.context_hmms import convert_alignment, even_alignment
from steps_py.libs.hmm.corpus import BLOCK_FRAMES, Alignments, BlockMaker, Corpus, by_utterance
from steps_py.libs.hmm.kernels import Graph
from steps_py.libs.hmm.transforms import mllt_scatters
from steps_py.libs.numeric.runs import parts_of
from utils_py.feat.stored import batches_of, num_frames
from utils_py.io.lazy import Spool
from utils_py.model.gmm import GmmSet, quadratic_terms
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")
# Some blocks' files, each with its alignment.
_Part = list[tuple[Path, np.ndarray]]

# A pass over fewer frames than this is done before a job of --cmd would have started, so threads do it.
_FRAMES_FOR_CMD = 3_600_000


@dataclass(frozen=True)
class _Preparer:
    """Writes a block. Returns its first alignment, and the sums of its quadratic terms."""

    maker: BlockMaker
    # The model behind the given alignments. Without one, training starts flat.
    old: TransitionModel | None
    needs_graphs: bool

    def __call__(self, item: tuple[Path, dict[str, np.ndarray | None]]) -> tuple[np.ndarray, np.ndarray]:
        (path, given), maker, corpus = item, self.maker, self.maker.corpus
        if self.needs_graphs:
            block = maker.block(list(given))
        else:
            frames = np.concatenate([corpus.expanded(utterance, maker.model.pipeline) for utterance in given])
            block = Block(frames, Graph(*[np.zeros(0)] * len(Graph._fields)), np.zeros(0))
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(block, pickle.HIGHEST_PROTOCOL))
        partial.replace(path)
        alignments = []
        for utterance, own in given.items():
            size = num_frames(corpus.data, utterance)
            if self.old is None:
                own = even_alignment(maker.hmms, corpus.data.words(utterance), corpus.lang, size)
            elif own is not None:
                own = convert_alignment(own, self.old, maker.hmms)
            alignments.append(np.zeros(size, np.int32) if own is None else own)
        return np.concatenate(alignments), quadratic_terms(block.frames).sum(axis=0, dtype=np.float64)


@dataclass(frozen=True)
class Counts:
    # Each Gaussian's [sum, sum of squares, count], the frames of each transition id, and their log likelihood.
    stats: np.ndarray
    ids: np.ndarray
    likelihood: float


@dataclass(frozen=True)
class _Pass:
    aligner: Aligner
    # What the stored frames are multiplied by, once MLLT has moved the features.
    rotation: np.ndarray | None
    realign: bool = False
    # By transition id, for MLLT.
    is_speech: np.ndarray | None = None

    def _blocks(self, part: _Part) -> Iterator[tuple[Block, np.ndarray]]:
        for path, alignment in part:
            block = pickle.loads(path.read_bytes())
            if self.rotation is not None:
                block = replace(block, frames=block.frames @ self.rotation.T)
            yield block, self.aligner.align_block(block) if self.realign else alignment

    def count(self, part: _Part) -> tuple[Counts, list[np.ndarray]]:
        """Also the alignments, if they are new."""
        transitions, alignments = self.aligner.transitions, []

        def labelled() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for block, alignment in self._blocks(part):
                alignments.append(alignment)
                yield block.frames, np.where(alignment > 0, transitions.ids.pdf[alignment], -1)

        stats, likelihood = estimate.gather_stats(self.aligner.gmms, labelled())
        ids = np.bincount(np.concatenate(alignments), minlength=transitions.num_ids + 1)
        return Counts(stats, ids, likelihood), alignments if self.realign else []

    def for_mllt(self, part: _Part) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
        """The scatters and the frames of speech; and the sums of the outer products and of the values of all frames."""
        assert self.is_speech is not None
        gmms, pdf_of = self.aligner.gmms, self.aligner.transitions.ids.pdf
        scatters, frames, products, sums = np.zeros((gmms.dim,) * 3), 0, np.zeros((gmms.dim,) * 2), np.zeros(gmms.dim)
        for block, alignment in self._blocks(part):
            chosen, values = self.is_speech[alignment], block.frames.astype(np.float64)
            scatters += mllt_scatters(gmms, block.frames[chosen], pdf_of[alignment[chosen]])
            frames, products, sums = frames + int(chosen.sum()), products + values.T @ values, sums + values.sum(axis=0)
        return scatters, frames, products, sums


@dataclass
class Blocks:
    """Some speech as training holds it: frames and graphs in files, and the current alignments."""

    corpus: Corpus
    jobs: Jobs
    batches: dict[Path, list[str]]
    alignments: Spool[Path, np.ndarray] = field(default_factory=Spool)
    # The sums of the quadratic terms of all the stored frames.
    totals: Any = 0.0
    rotation: np.ndarray | None = None

    @classmethod
    def write(
        cls,
        corpus: Corpus,
        model: GmmHmm,
        given: tuple[TransitionModel, Alignments] | None,
        name: str,
        jobs: Jobs,
        realigned: bool = True,
    ) -> Blocks:
        """`given` has another model's alignments to start from."""
        assert jobs.out is not None
        runs, scratch = batches_of(corpus.data, corpus.data.utterances, BLOCK_FRAMES), jobs.out.scratch()
        blocks = cls(corpus, jobs, {scratch / f"{name}-{number}": run for number, run in enumerate(runs)})
        old, alignments = given or (None, {})

        def load(path: Path) -> tuple[Path, dict[str, np.ndarray | None]]:
            return path, {utterance: alignments.get(utterance) for utterance in blocks.batches[path]}

        preparer, paths = _Preparer(BlockMaker(corpus, model), old, realigned), list(blocks.batches)
        for path, (alignment, sums) in zip(paths, jobs.map(preparer, paths, f"preparing {name}", load), strict=True):
            blocks.alignments[path], blocks.totals = alignment, blocks.totals + sums
        return blocks

    def _map(self, task: Callable[[_Part], T]) -> Iterable[T]:
        parts, alignments = parts_of(list(self.batches)), self.alignments

        def load(paths: list[Path]) -> _Part:
            return [(path, alignments[path]) for path in paths]

        if self.jobs.options.cmd and self.totals[-1] >= _FRAMES_FOR_CMD:
            return self.jobs.map(task, parts, "accumulating", load)
        return self.jobs.in_threads(task, map(load, parts))

    def count(self, model: GmmHmm, realign: bool) -> Counts:
        stats, ids = np.zeros(model.gmms.coefficients.shape), np.zeros(model.transitions.num_ids + 1, np.int64)
        likelihood, paths, new = 0.0, iter(self.batches), Spool[Path, np.ndarray]()
        for found, alignments in self._map(_Pass(Aligner(model.transitions, model.gmms), self.rotation, realign).count):
            stats += found.stats
            ids, likelihood = ids + found.ids, likelihood + found.likelihood
            for alignment in alignments:
                new[next(paths)] = alignment
        self.alignments = new if realign else self.alignments
        return Counts(stats, ids, likelihood)

    def mllt_stats(self, gmms: GmmSet, transitions: TransitionModel) -> list[Any]:
        is_speech = ~np.isin(transitions.ids.phone, [0, *self.corpus.lang.silences])
        totals: list[Any] = [0, 0, 0, 0]
        for found in self._map(_Pass(Aligner(transitions, gmms), self.rotation, is_speech=is_speech).for_mllt):
            totals = [total + own for total, own in zip(totals, found, strict=True)]
        return totals

    def rotate(self, matrix: np.ndarray) -> None:
        self.rotation = (matrix if self.rotation is None else matrix @ self.rotation).astype(np.float32)

    def by_utterance(self) -> Alignments:
        return by_utterance(self.corpus.data, list(self.batches.values()), self.alignments.values())
