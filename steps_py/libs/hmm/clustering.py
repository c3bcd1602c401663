"""Building decision trees that tie the states of phones in context."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count, pairwise

import numpy as np

from steps_py.libs.context.triphones import RARE, sentence_phones
from steps_py.libs.numeric.moments import group_sums
from utils_py.lang.langdir import UNITS, Lang
from utils_py.lang.topology import Topology
from utils_py.model.questions import Questions
from utils_py.model.tree import PDF_CLASS, Node, Split, Table, Tree

_VARIANCE_FLOOR = 0.01
# A split must raise the log likelihood by this much, as in Kaldi's build-tree.
_MIN_GAIN = 300.0
_MIN_LEAF_FRAMES = 10

# Whether the HMM states share the root, whether it may split, and its phones.
Root = tuple[bool, bool, list[int]]


@dataclass(frozen=True)
class ContextStats:
    """One row for each seen event (a window of phones, and a pdf class): [sum, sum of squares, count]."""

    events: np.ndarray
    stats: np.ndarray
    centre: int

    @property
    def width(self) -> int:
        return self.events.shape[1] - 1


def _log_likelihood(stats: np.ndarray) -> np.ndarray:
    """That of the frames behind each row under their own Gaussian, less a constant for each frame."""
    dim, counts = stats.shape[-1] // 2, np.maximum(stats[..., -1:], 1e-10)
    variances = stats[..., dim:-1] / counts - (stats[..., :dim] / counts) ** 2
    floored = np.maximum(variances, _VARIANCE_FLOOR)
    return -0.5 * stats[..., -1] * (np.log(floored) + variances / floored).sum(axis=-1)


def _agglomerate(stats: np.ndarray) -> Iterator[tuple[float, list[int]]]:
    """Merge the closest two clusters of rows until one is left; yield each loss and merged cluster."""
    members, stats = [[row] for row in range(len(stats))], stats.copy()
    own = _log_likelihood(stats)
    losses = np.array([own + own[row] - _log_likelihood(stats + stats[row]) for row in range(len(stats))])
    alive = np.ones(len(stats), bool)
    for _ in range(len(stats) - 1):
        open_pairs = np.where(np.triu(np.outer(alive, alive), 1), losses, np.inf)
        kept, gone = divmod(int(open_pairs.argmin()), len(stats))
        members[kept] = members[kept] + members[gone]
        yield float(losses[kept, gone]), members[kept]
        alive[gone] = False
        stats[kept] += stats[gone]
        own[kept] = _log_likelihood(stats[kept])
        losses[kept] = losses[:, kept] = own + own[kept] - _log_likelihood(stats + stats[kept])


def phone_questions(seen: ContextStats, sets: Sequence[Sequence[int]]) -> list[frozenset[int]]:
    """Groups of phones that sound alike at their start, in their middle, or at their end."""
    questions = [frozenset(phones) for phones in sets]
    for pdf_class in range(3):
        chosen = seen.events[:, PDF_CLASS] == pdf_class
        stats = np.array([seen.stats[chosen & np.isin(seen.events[:, seen.centre], s)].sum(axis=0) for s in sets])
        heard = np.flatnonzero(stats[:, -1])
        for _, cluster in _agglomerate(stats[heard]):
            questions.append(frozenset(phone for row in heard[cluster] for phone in sets[row]))
    return list(dict.fromkeys(questions))


def _by_phone(groups: Sequence[tuple[Sequence[int], Node]], key: int) -> Node:
    """A balanced tree of questions that leads each group of phones to its node."""
    if len(groups) == 1:
        return groups[0][1]
    first, second = groups[: len(groups) // 2], groups[len(groups) // 2 :]
    members = frozenset(phone for phones, _ in first for phone in phones)
    return Split(key, members, _by_phone(first, key), _by_phone(second, key))


def monophone_tree(topology: Topology, sets: Sequence[Sequence[int]]) -> Tree:
    pdfs = count()
    sizes = [max(map(topology.num_pdf_classes, phones)) for phones in sets]
    tables = [Table(PDF_CLASS, tuple(next(pdfs) for _ in range(size))) for size in sizes]
    return Tree(1, 0, _by_phone(list(zip(sets, tables, strict=True)), 0))


def untied_tree(lang: Lang, sentences: Iterable[Sequence[str]]) -> Tree:
    """Pdfs for each pair of phones that the sentences have often enough. A phone's other pairs share theirs."""
    (width, centre), pdfs, counts = UNITS[lang.units], count(), Counter[tuple[str, str]]()
    for words in sentences:
        counts.update(pairwise(sentence_phones(lang.known(words), lang)))

    @cache
    def states(name: str, neighbour: str, classes: int) -> Table:
        return Table(PDF_CLASS, tuple(next(pdfs) for _ in range(classes)))

    def in_context(phone: int) -> Node:
        name, classes = lang.base[phone], lang.topology.num_pdf_classes(phone)
        others = [lang.base.get(other, lang.pause) for other in range(max(lang.base) + 1)]
        own = [
            counts[(other, name) if centre else (name, other)] >= RARE and phone not in lang.context_free
            for other in others
        ]
        return Table(
            1 - centre, tuple(states(name, other * kept, classes) for other, kept in zip(others, own, strict=True))
        )

    return Tree(
        width,
        centre,
        Table(centre, tuple(in_context(p) if p in lang.base else None for p in range(max(lang.base) + 1))),
    )


@dataclass
class _Branch:
    """A node while the tree grows. `rows` are the events that reach it."""

    rows: np.ndarray
    question: tuple[int, frozenset[int]] | None = None
    children: tuple[_Branch, ...] = ()
    pdf: int = -1

    def leaves(self) -> list[_Branch]:
        return [leaf for child in self.children for leaf in child.leaves()] or [self]

    def freeze(self) -> Node:
        if self.question is None or not self.children:
            return self.pdf
        return Split(*self.question, self.children[0].freeze(), self.children[1].freeze())


class _Questions:
    def __init__(self, seen: ContextStats, about_phones: Questions) -> None:
        self.seen = seen
        about_states = [frozenset(range(last + 1)) for last in range(int(seen.events[:, PDF_CLASS].max()) + 1)]
        self.sets = {PDF_CLASS: about_states, **about_phones}
        values = np.arange(seen.events.max() + 1)
        self.answers = {key: np.array([np.isin(values, list(s)) for s in sets]) for key, sets in self.sets.items()}

    def best(self, branch: _Branch) -> float:
        """Give `branch` its best question, and return the gain."""
        events, stats = self.seen.events[branch.rows], self.seen.stats[branch.rows]
        total, best = stats.sum(axis=0), 0.0
        for key, answers in self.answers.items():
            values, which = np.unique(events[:, key], return_inverse=True)
            if len(values) < 2:
                continue
            yes = answers[:, values] @ group_sums(stats, which, len(values))
            gains = _log_likelihood(yes) + _log_likelihood(total - yes) - _log_likelihood(total)
            gains[np.minimum(yes[:, -1], total[-1] - yes[:, -1]) < _MIN_LEAF_FRAMES] = 0
            if gains.max() > best:
                best, branch.question = float(gains.max()), (key, self.sets[key][int(gains.argmax())])
        return best


def _grow(tops: Sequence[_Branch], questions: _Questions, splits: int) -> float:
    """Make the best `splits` splits below `tops`, and return the smallest gain among them."""
    order = count()
    queue = [(-questions.best(top), next(order), top) for top in tops]
    heapq.heapify(queue)
    gains: list[float] = []
    while queue and len(gains) < splits and -queue[0][0] > _MIN_GAIN:
        loss, _, branch = heapq.heappop(queue)
        assert branch.question is not None
        key, members = branch.question
        yes = np.isin(questions.seen.events[branch.rows, key], list(members))
        branch.children = (_Branch(branch.rows[yes]), _Branch(branch.rows[~yes]))
        for child in branch.children:
            heapq.heappush(queue, (-questions.best(child), next(order), child))
        gains.append(-loss)
    return min(gains, default=0.0)


def context_tree(
    seen: ContextStats,
    topology: Topology,
    roots: Sequence[Root],
    questions: Questions,
    leaves: int,
) -> tuple[Tree, np.ndarray]:
    """The tree, and the statistics of each of its pdfs."""
    forest: list[list[_Branch]] = []
    for shared, _, phones in roots:
        rows = np.flatnonzero(np.isin(seen.events[:, seen.centre], phones))
        classes = range(max(map(topology.num_pdf_classes, phones)))
        forest.append([_Branch(rows)] if shared else [_Branch(rows[seen.events[rows, -1] == c]) for c in classes])
    growing = [top for tops, (_, may_split, _) in zip(forest, roots, strict=True) if may_split for top in tops]
    threshold = _grow(growing, _Questions(seen, questions), leaves - sum(map(len, forest)))

    # Leaves of one root that differ by less than the weakest split share a pdf.
    pdf_stats: list[np.ndarray] = []
    for top in (top for tops in forest for top in tops):
        own = top.leaves()
        stats = np.array([seen.stats[leaf.rows].sum(axis=0) for leaf in own])
        cluster = np.arange(len(own))
        for loss, members in _agglomerate(stats):
            if loss >= threshold - 1e-6:
                break
            cluster[members] = members[0]
        for label in np.unique(cluster):
            for index in np.flatnonzero(cluster == label):
                own[index].pdf = len(pdf_stats)
            pdf_stats.append(stats[cluster == label].sum(axis=0))
    groups = [
        (phones, tops[0].freeze() if shared else Table(PDF_CLASS, tuple(top.freeze() for top in tops)))
        for (shared, _, phones), tops in zip(roots, forest, strict=True)
    ]
    return Tree(seen.width, seen.centre, _by_phone(groups, seen.centre)), np.array(pdf_stats)
