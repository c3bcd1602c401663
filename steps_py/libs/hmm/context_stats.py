"""What triphone training needs before it has a model: the statistics of LDA and of each context."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from steps_py.libs.hmm.clustering import ContextStats, phone_questions
from steps_py.libs.hmm.context_hmms import phone_windows
from steps_py.libs.hmm.corpus import BLOCK_FRAMES, Alignments, Corpus
from steps_py.libs.hmm.transforms import LdaStats
from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.numeric.runs import parts_of
from utils_py.ali.alidir import AliDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import batches_of
from utils_py.model.gmm import quadratic_terms
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

T = TypeVar("T")
# Runs of utterances, with their alignments.
_Part = list[dict[str, np.ndarray]]


def _added(tables: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The sum of tables that have a row for each of their different codes, in order of the codes."""
    rows: dict[int, int] = {}
    total = np.zeros((0, 0))
    for codes, stats in tables:
        places = [rows.setdefault(code, len(rows)) for code in codes.tolist()]
        if len(rows) > len(total):
            total = np.pad(total, ((0, len(rows) * 3 // 2 - len(total)), (0, stats.shape[1] - total.shape[1])))
        total[places] += stats
    order = np.argsort(codes := np.array(list(rows)))
    return codes[order], total[order]


@dataclass(frozen=True)
class StatsAccumulator:
    corpus: Corpus
    pipeline: Pipeline
    old: TransitionModel
    # Of the window of phones that makes a context.
    width: int = 3
    centre: int = 1

    @cached_property
    def _pdf_classes(self) -> np.ndarray:
        """By transition id."""
        ids, hmms = self.old.ids, self.old.topology.hmms
        states = zip(ids.phone[1:].tolist(), ids.hmm_state[1:].tolist(), strict=True)
        return np.array([0, *(hmms[phone][state].pdf_class for phone, state in states)])

    @property
    def _shape(self) -> tuple[int, ...]:
        return (max(self.old.topology.hmms) + 1,) * self.width + (int(self._pdf_classes.max()) + 1,)

    def _map(self, task: Callable[[_Part], T], alignments: Alignments, label: str, jobs: Jobs) -> Iterable[T]:
        parts = parts_of(batches_of(self.corpus.data, alignments, BLOCK_FRAMES))
        return jobs.map(task, parts, label, lambda part: [{name: alignments[name] for name in run} for run in part])

    def _lda_part(self, part: _Part) -> LdaStats:
        ids = self.old.ids
        is_speech = ~np.isin(ids.phone, list(self.corpus.lang.silences))
        classes = int(ids.pdf.max()) + 1

        def stats(utterance: str, alignment: np.ndarray) -> LdaStats:
            spliced = self.pipeline.spliced(self.corpus.normalised_features(utterance, self.pipeline))
            chosen = is_speech[alignment]
            return LdaStats.of(spliced[chosen], ids.pdf[alignment[chosen]], classes)

        return LdaStats.added(stats(*item) for run in part for item in run.items())

    def lda_stats(self, alignments: Alignments, jobs: Jobs) -> LdaStats:
        return LdaStats.added(self._map(self._lda_part, alignments, "lda", jobs))

    def _events(self, alignment: np.ndarray, is_silence: np.ndarray) -> np.ndarray:
        phones, lengths = self.old.phone_runs(alignment)
        windows = phone_windows(phones, self.width, self.centre)
        # Silence does not depend on its neighbours.
        windows[is_silence[phones]] *= np.arange(self.width) == self.centre
        contexts = np.ravel_multi_index((*windows.T, np.zeros_like(phones)), self._shape)
        return np.repeat(contexts, lengths) + self._pdf_classes[alignment]

    def _context_part(self, part: _Part) -> tuple[np.ndarray, np.ndarray]:
        is_silence = np.isin(np.arange(self._shape[0]), list(self.corpus.lang.context_free))

        def table(run: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            events = np.concatenate([self._events(alignment, is_silence) for alignment in run.values()])
            frames = np.concatenate([self.corpus.model_features(utterance, self.pipeline) for utterance in run])
            codes, which = np.unique(events, return_inverse=True)
            return codes, group_sums(quadratic_terms(frames), which, len(codes))

        return _added(map(table, part))

    def context_stats(self, weighted: Iterable[tuple[Alignments, float]], jobs: Jobs) -> ContextStats:
        """From sets of alignments, each with the weight of its frames."""
        codes, stats = _added(
            (codes, weight * stats)
            for alignments, weight in weighted
            for codes, stats in self._map(self._context_part, alignments, "tree statistics", jobs)
        )
        return ContextStats(np.column_stack(np.unravel_index(codes, self._shape)), stats, self.centre)


def learnt_questions(
    corpus: Corpus, source: AliDir, alignments: Alignments, sets: Sequence[Sequence[int]], jobs: Jobs
) -> list[frozenset[int]]:
    """The sets, and the groups of them that sound alike in these alignments."""
    gatherer = StatsAccumulator(corpus, Pipeline.read(source.path), source.transitions, width=1, centre=0)
    return phone_questions(gatherer.context_stats([(alignments, 1.0)], jobs), sets)
