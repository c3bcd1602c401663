"""From a graph of phones to a graph of their HMMs: the C of HCLG.

Kaldi's CLG has an arc for every window of phones, so with triphones it grows as the cube of the phone set. Ours makes
only the distinctions that the tree makes, and determinises to the same HCLG:

- Left neighbours that the tree cannot tell apart lead to one state.
- Right neighbours that give the same HMM share one arc, and part after it.

As in Kaldi, a phone's HMM comes when its right context has been read. A context state is a state of LG together with
the last width - 1 phones, and its key is one number for all of that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steps_py.libs.hmm.context_hmms import NO_PHONE, ContextHmms
from steps_py.libs.numeric.runs import frame_offsets
from utils_py.errors import TrisynthError
from utils_py.io.fst_arrays import FstArrays, new_arcs
from utils_py.lang.langdir import Lang

_EPSILON = 0
# The input label of an arc that reads past the end of the sentence: Kaldi's subsequential symbol.
_PAST_END = -1
# Contexts may bring a graph to this many arcs, or to this many times the arcs of LG if that is more.
_MAX_ARCS = 20_000_000
_MAX_GROWTH = 20
# About this many arcs are worked on at a time.
_PART_ARCS = 200_000


class ContextGraph(NamedTuple):
    """CLG, and what each of its input labels from 1 up stands for.

    That is a row of `ContextHmms.first_ids`, or for a disambiguation symbol a row that starts with a negative number.
    """

    graph: FstArrays
    labels: list[tuple[int, ...]]


def compose_contexts(lg: FstArrays, hmms: ContextHmms, lang: Lang) -> ContextGraph:
    """The counterpart of fstcomposecontext. A graph that would be too large is refused before it is built."""
    lg = _with_right_context(lg, hmms.tree.width - 1 - hmms.tree.centre)
    disambig = [phone for name, phone in lang.phones.items() if name.startswith("#")]
    composer = _Composer(lg, hmms, disambig)
    keys = composer.reachable_keys(max(_MAX_ARCS, _MAX_GROWTH * len(lg.arcs)))
    if keys is None:
        raise TrisynthError(
            f"{lang.path}: with {len(lang.phone_names):,} phones in windows of {hmms.tree.width}, the decoding graph "
            f"is too large: the limit is {_MAX_ARCS:,} arcs. Train with fewer --leaves or a narrower context, or on "
            "a lang dir made with --position-dependent-phones false."
        )
    return composer.graph(keys)


def _with_right_context(lg: FstArrays, phones: int) -> FstArrays:
    """LG with its arcs in order of their sources, and with every sentence followed by so many _PAST_END."""
    if phones:
        last = len(lg.finals) + phones - 1
        ends = np.flatnonzero(lg.finals < np.inf)
        chain = np.arange(len(lg.finals), last)
        leaving = new_arcs(_PAST_END, _EPSILON, lg.finals[ends], np.full(len(ends), len(lg.finals)))
        arcs = np.concatenate([lg.arcs, leaving, new_arcs(_PAST_END, _EPSILON, 0.0, chain + 1)])
        lg = FstArrays(lg.start, np.concatenate([lg.sources, ends, chain]), arcs, np.append(np.full(last, np.inf), 0))
    order = np.argsort(lg.sources, kind="stable")
    return FstArrays(lg.start, lg.sources[order], lg.arcs[order], lg.finals)


class _Steps(NamedTuple):
    """The arcs of LG, as they leave some context states.

    sources, targets: (arcs,), the keys of context states.
    windows:          (arcs, width), which mean something only where an arc reads a phone.
    """

    sources: np.ndarray
    arcs: np.ndarray
    reads_phone: np.ndarray
    windows: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True)
class _Composer:
    lg: FstArrays
    hmms: ContextHmms
    disambig: list[int]

    def reachable_keys(self, max_arcs: int) -> np.ndarray | None:
        """The keys of all context states, sorted, by breadth-first search. None if they have too many arcs."""
        if math.prod(self._key_shape) > np.iinfo(np.int64).max:
            return None
        keys = frontier = np.array([self._start_key])
        num_arcs = 0
        while len(frontier):
            num_arcs += self._arc_counts(frontier).sum()
            if num_arcs > max_arcs:
                return None
            by_part = [_distinct(self._steps(part).targets) for part in self._parts(frontier)]
            reached = _distinct(np.concatenate(by_part))
            places = np.searchsorted(keys, reached)
            is_new = keys.take(places, mode="clip") != reached
            frontier = reached[is_new]
            keys = np.insert(keys, places[is_new], frontier)
        return keys

    def graph(self, keys: np.ndarray) -> ContextGraph:
        """The context states are numbered in the order of their keys. The states at which arcs part follow them."""
        label_of: dict[tuple[int, ...], int] = {}
        num_states = len(keys)
        all_sources, all_arcs = [], []
        for part in self._parts(keys):
            steps = self._steps(part)
            arcs = steps.arcs
            arcs["ilabel"] = self._labels(steps, label_of)
            arcs["target"] = np.searchsorted(keys, steps.targets)
            sources, arcs, num_states = _share_arcs(np.searchsorted(keys, steps.sources), arcs, num_states)
            all_sources.append(sources.astype(np.int32))
            all_arcs.append(arcs)

        finals = np.full(num_states, np.inf, np.float32)
        finals[: len(keys)] = self.lg.finals[self._lg_states(keys)]
        start = int(np.searchsorted(keys, self._start_key))
        graph = FstArrays(start, np.concatenate(all_sources), np.concatenate(all_arcs), finals)
        return ContextGraph(graph, list(label_of))

    def _steps(self, keys: np.ndarray) -> _Steps:
        counts = self._arc_counts(keys)
        states, *history = (np.repeat(column, counts) for column in np.unravel_index(keys, self._key_shape))
        arcs = self.lg.arcs[self._first_arcs[states] + frame_offsets(counts)]
        reads_phone = ~np.isin(arcs["ilabel"], [_EPSILON, *self.disambig])
        phones = np.where(reads_phone & (arcs["ilabel"] != _PAST_END), arcs["ilabel"], NO_PHONE)
        windows = np.column_stack([*history, phones.astype(np.int64)])
        next_history = np.where(reads_phone[:, None], windows[:, 1:], windows[:, :-1])  # (arcs, width - 1)
        centre = self.hmms.tree.centre
        if 0 < centre < len(history):
            next_history[:, 0] = self.hmms.left_classes[next_history[:, centre], next_history[:, 0]]
        targets = np.ravel_multi_index((arcs["target"], *next_history.T), self._key_shape)
        return _Steps(np.repeat(keys, counts), arcs, reads_phone, windows, np.asarray(targets))

    def _labels(self, steps: _Steps, label_of: dict[tuple[int, ...], int]) -> np.ndarray:
        """(arcs,): the input labels in CLG. New ones are added to `label_of`."""
        has_hmm = steps.reads_phone & (steps.windows[:, self.hmms.tree.centre] != NO_PHONE)
        first_ids = self.hmms.first_ids(steps.windows[has_hmm])
        rows = np.zeros((len(has_hmm), first_ids.shape[1]), np.int32)
        rows[has_hmm] = first_ids
        # What is read before the first phone reaches the centre gets a symbol too: Kaldi's #-1.
        rows[~has_hmm, 0] = -1 - np.where(steps.reads_phone, 0, steps.arcs["ilabel"])[~has_hmm]

        order = np.lexsort(rows.T)
        is_first = np.diff(rows[order], axis=0, prepend=0).any(axis=1)
        distinct = [label_of.setdefault(tuple(row), len(label_of) + 1) for row in rows[order[is_first]].tolist()]
        labels = np.empty(len(rows), np.int32)
        labels[order] = np.array(distinct, np.int32)[np.cumsum(is_first) - 1]
        return np.where(steps.arcs["ilabel"] == _EPSILON, _EPSILON, labels)

    def _parts(self, keys: np.ndarray) -> list[np.ndarray]:
        part_numbers = np.cumsum(self._arc_counts(keys)) // _PART_ARCS
        return np.split(keys, 1 + np.flatnonzero(np.diff(part_numbers)))

    def _arc_counts(self, keys: np.ndarray) -> np.ndarray:
        states = self._lg_states(keys)
        return self._first_arcs[states + 1] - self._first_arcs[states]

    def _lg_states(self, keys: np.ndarray) -> np.ndarray:
        return keys // math.prod(self._key_shape[1:])

    @property
    def _start_key(self) -> int:
        return self.lg.start * math.prod(self._key_shape[1:])

    @cached_property
    def _key_shape(self) -> tuple[int, ...]:
        """A key is the flat index of (state of LG, *phones) in an array of this shape."""
        phones = max(self.hmms.transitions.topology.hmms) + 1
        return (len(self.lg.finals), *[phones] * (self.hmms.tree.width - 1))

    @cached_property
    def _first_arcs(self) -> np.ndarray:
        """(states of LG + 1,)"""
        return np.searchsorted(self.lg.sources, np.arange(len(self.lg.finals) + 1))


def _distinct(keys: np.ndarray) -> np.ndarray:
    """As np.unique, whose hashing is slower on millions of keys."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def _share_arcs(sources: np.ndarray, arcs: np.ndarray, num_states: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Turn arcs with the same source and input label into one arc to a new state, and epsilon arcs from there.

    The shared arc takes their least cost, and their word if they agree on it, as determinisation would have it.
    Returns the sources, the arcs, and the number of states with the new ones.
    """
    order = np.lexsort((arcs["ilabel"], sources))
    sources, arcs = sources[order], arcs[order]
    firsts = np.flatnonzero(np.diff(sources, prepend=-1) | np.diff(arcs["ilabel"], prepend=-1))  # (groups,)
    sizes = np.diff(firsts, append=len(arcs))
    is_shared = sizes > 1

    shared = arcs[firsts]
    shared["cost"] = np.minimum.reduceat(arcs["cost"], firsts)
    shared["olabel"][np.minimum.reduceat(arcs["olabel"], firsts) < np.maximum.reduceat(arcs["olabel"], firsts)] = 0
    shared["target"][is_shared] = num_states + np.arange(is_shared.sum())

    own = arcs[np.repeat(is_shared, sizes)]
    before = np.repeat(shared[is_shared], sizes[is_shared])
    words = np.where(before["olabel"] == _EPSILON, own["olabel"], _EPSILON)
    parting = new_arcs(_EPSILON, words, own["cost"] - before["cost"], own["target"])
    return (
        np.concatenate([sources[firsts], before["target"]]),
        np.concatenate([shared, parting]),
        num_states + int(is_shared.sum()),
    )
