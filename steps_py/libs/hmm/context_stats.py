"""What triphone training needs before it has a model: the statistics of LDA and of each context."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from steps_py.libs.hmm.clustering import ContextStats, phone_questions
from steps_py.libs.hmm.context_hmms import NO_PHONE, phone_windows
from steps_py.libs.hmm.corpus import BLOCK_FRAMES, Alignments, Corpus
from steps_py.libs.hmm.estimate import added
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
# The alignments of the utterances that are held in memory together.
_Batch = dict[str, np.ndarray]
# What one job works on.
_Part = list[_Batch]


class _EventStats(NamedTuple):
    """Statistics by event. An event is a window of phones and a pdf class, and its code is one number for both.

    codes: (events,), all different.
    stats: (events, 2 * dim + 1), each one's [sum, sum of squares, count].
    """

    codes: np.ndarray
    stats: np.ndarray


def _sum_by_event(tables: Iterable[_EventStats]) -> _EventStats:
    """The sum has its codes in order. Only one of the tables is held at a time."""
    row_of: dict[int, int] = {}
    total = np.zeros((0, 0))
    for codes, stats in tables:
        rows = [row_of.setdefault(code, len(row_of)) for code in codes.tolist()]
        if len(row_of) > len(total):
            # Room to spare saves a copy for most tables.
            capacity = len(row_of) * 3 // 2
            total = np.pad(total, ((0, capacity - len(total)), (0, stats.shape[1] - total.shape[1])))
        total[rows] += stats
    all_codes = np.array(list(row_of))
    order = np.argsort(all_codes)
    return _EventStats(all_codes[order], total[order])


@dataclass(frozen=True)
class StatsAccumulator:
    """Gathers statistics of the features from `pipeline`, along alignments in the ids of `transitions`.

    A context is a window of `width` phones, with the phone itself at `centre`.
    """

    corpus: Corpus
    pipeline: Pipeline
    transitions: TransitionModel
    width: int = 3
    centre: int = 1

    def lda_stats(self, alignments: Alignments, jobs: Jobs) -> LdaStats:
        """The counterpart of acc-lda: spliced frames, classed by their pdfs, without silence."""
        return added(self._map(self._lda_stats_of_part, alignments, "lda", jobs))

    def context_stats(self, weighted: Iterable[tuple[Alignments, float]], jobs: Jobs) -> ContextStats:
        """The counterpart of acc-tree-stats, for sets of alignments that each come with the weight of their frames."""

        def weighted_tables() -> Iterator[_EventStats]:
            for alignments, weight in weighted:
                for codes, stats in self._map(self._event_stats_of_part, alignments, "tree statistics", jobs):
                    yield _EventStats(codes, weight * stats)

        codes, stats = _sum_by_event(weighted_tables())
        events = np.column_stack(np.unravel_index(codes, self._code_shape))  # (events, width + 1)
        return ContextStats(events, stats, self.centre)

    def _map(self, task: Callable[[_Part], T], alignments: Alignments, label: str, jobs: Jobs) -> Iterable[T]:
        def load(batches: list[list[str]]) -> _Part:
            return [{utterance: alignments[utterance] for utterance in batch} for batch in batches]

        parts = parts_of(batches_of(self.corpus.data, alignments, BLOCK_FRAMES))
        return jobs.map(task, parts, label, load)

    def _lda_stats_of_part(self, part: _Part) -> LdaStats:
        ids = self.transitions.ids
        is_speech = ~np.isin(ids.phone, list(self.corpus.lang.silences))  # (transition ids + 1,)
        pdfs = int(ids.pdf.max()) + 1

        def utterance_stats(utterance: str, alignment: np.ndarray) -> LdaStats:
            features = self.corpus.normalised_features(utterance, self.pipeline)  # (frames, dim)
            spliced = self.pipeline.spliced(features)  # (frames, spliced frames * dim)
            speech = is_speech[alignment]  # (frames,)
            return LdaStats.of(spliced[speech], ids.pdf[alignment[speech]], pdfs)

        return added(utterance_stats(*aligned) for batch in part for aligned in batch.items())

    def _event_stats_of_part(self, part: _Part) -> _EventStats:
        return _sum_by_event(map(self._event_stats_of_batch, part))

    def _event_stats_of_batch(self, batch: _Batch) -> _EventStats:
        frame_codes = np.concatenate([self._frame_codes(alignment) for alignment in batch.values()])  # (frames,)
        features = [self.corpus.model_features(utterance, self.pipeline) for utterance in batch]
        terms = quadratic_terms(np.concatenate(features))  # (frames, 2 * dim + 1)
        codes, frame_rows = np.unique(frame_codes, return_inverse=True)
        return _EventStats(codes, group_sums(terms, frame_rows, len(codes)))

    def _frame_codes(self, alignment: np.ndarray) -> np.ndarray:
        """(frames,): the code of each frame's event."""
        phones, lengths = self.transitions.phone_runs(alignment)
        windows = phone_windows(phones, self.width, self.centre)  # (phones, width)
        # Silence does not depend on its neighbours.
        windows[[phone in self.corpus.lang.context_free for phone in phones.tolist()]] = NO_PHONE
        windows[:, self.centre] = phones
        # The pdf class is the last digit of a code, so it can be added afterwards.
        window_codes = np.ravel_multi_index((*windows.T, np.zeros_like(phones)), self._code_shape)  # (phones,)
        return np.repeat(window_codes, lengths) + self._pdf_classes[alignment]

    @cached_property
    def _pdf_classes(self) -> np.ndarray:
        """(transition ids + 1,)"""
        ids = self.transitions.ids
        hmms = self.transitions.topology.hmms
        states = zip(ids.phone[1:].tolist(), ids.hmm_state[1:].tolist(), strict=True)
        return np.array([0, *(hmms[phone][state].pdf_class for phone, state in states)])

    @cached_property
    def _code_shape(self) -> tuple[int, ...]:
        """An event's code is its flat index in an array of this shape."""
        phones = max(self.transitions.topology.hmms) + 1
        pdf_classes = int(self._pdf_classes.max()) + 1
        return (phones,) * self.width + (pdf_classes,)


def learnt_questions(
    corpus: Corpus, source: AliDir, alignments: Alignments, sets: Sequence[Sequence[int]], jobs: Jobs
) -> list[frozenset[int]]:
    """The sets of phones, and the groups of them that sound alike in these alignments, which are from `source`."""
    accumulator = StatsAccumulator(corpus, Pipeline.read(source.path), source.transitions, width=1, centre=0)
    return phone_questions(accumulator.context_stats([(alignments, 1.0)], jobs), sets)
