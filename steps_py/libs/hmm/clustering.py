"""Building decision trees that tie the states of phones in context.

An event is a window of phones and a pdf class. The statistics of some frames are [sum, sum of squares, count].
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, count, pairwise

import numpy as np

from steps_py.libs.context.triphones import RARE_COUNT, sentence_phones
from steps_py.libs.numeric.moments import group_sums
from utils_py.lang.langdir import UNITS, Lang
from utils_py.lang.topology import Topology
from utils_py.model.questions import Questions
from utils_py.model.tree import PDF_CLASS, Node, Split, Table, Tree

_VARIANCE_FLOOR = 0.01
# Keeps a cluster with no frames from a division by zero.
_MIN_COUNT = 1e-10
# A split must raise the log likelihood by this much, as in Kaldi's build-tree.
_MIN_GAIN = 300.0
_MIN_LEAF_FRAMES = 10
# Keeps rounding from letting the weakest split itself be merged again.
_MERGE_MARGIN = 1e-6
# The pdf classes of the start, the middle and the end of a phone.
_QUESTION_PDF_CLASSES = (0, 1, 2)

# A line of phones/roots.int: whether the HMM states share the root, whether it may split, and its phones.
Root = tuple[bool, bool, list[int]]


@dataclass(frozen=True)
class ContextStats:
    """The statistics of each event that was seen: what acc-tree-stats writes.

    events: (events, width + 1), the phones of the window and then the pdf class. A tree's key indexes a row.
    stats:  (events, 2 * dim + 1)
    centre: the column of the phone whose frames they are.
    """

    events: np.ndarray
    stats: np.ndarray
    centre: int

    @property
    def width(self) -> int:
        return self.events.shape[1] - 1


def monophone_tree(topology: Topology, sets: Sequence[Sequence[int]]) -> Tree:
    """A tree that ignores context. The phones of each set share a pdf for each pdf class."""
    pdfs = count()
    groups = [(phones, _new_pdfs(_num_pdf_classes(topology, phones), pdfs)) for phones in sets]
    return Tree(1, 0, _route_by_phone(groups, key=0))


def untied_tree(lang: Lang, sentences: Iterable[Sequence[str]]) -> Tree:
    """A tree with pdfs for each pair of phones that the sentences have often enough. A phone's other pairs share."""
    width, centre = UNITS[lang.units]
    pair_counts = Counter[tuple[str, str]]()
    for words in sentences:
        pair_counts.update(pairwise(sentence_phones(lang.known(words), lang)))
    phone_ids = range(max(lang.base) + 1)
    # Beyond the ends of an utterance, the neighbour counts as a pause.
    neighbours = [lang.base.get(phone, lang.pause) for phone in phone_ids]
    pdfs = count()

    # Cached by name, so that the word positions of a phone share their pdfs.
    @cache
    def pdfs_of(name: str, neighbour: str | None, pdf_classes: int) -> Table:
        return _new_pdfs(pdf_classes, pdfs)

    def by_neighbour(phone: int) -> Table:
        name = lang.base[phone]
        pdf_classes = lang.topology.num_pdf_classes(phone)
        children = []
        for neighbour in neighbours:
            pair = (neighbour, name) if centre else (name, neighbour)
            is_untied = pair_counts[pair] >= RARE_COUNT and phone not in lang.context_free
            children.append(pdfs_of(name, neighbour if is_untied else None, pdf_classes))
        return Table(1 - centre, tuple(children))

    by_phone = tuple(by_neighbour(phone) if phone in lang.base else None for phone in phone_ids)
    return Tree(width, centre, Table(centre, by_phone))


def phone_questions(seen: ContextStats, sets: Sequence[Sequence[int]]) -> list[frozenset[int]]:
    """The sets of phones, and the groups of them that sound alike at their start, in their middle, or at their end.

    The counterpart of cluster-phones, but it clusters from the bottom up.
    """
    questions = [frozenset(phones) for phones in sets]
    centre_phones = seen.events[:, seen.centre]
    for pdf_class in _QUESTION_PDF_CLASSES:
        in_class = seen.events[:, PDF_CLASS] == pdf_class
        sums = [seen.stats[in_class & np.isin(centre_phones, phones)].sum(axis=0) for phones in sets]
        set_stats = np.array(sums)  # (sets, 2 * dim + 1)
        with_frames = np.flatnonzero(set_stats[:, -1])
        for _, cluster in _agglomerate(set_stats[with_frames]):
            questions.append(frozenset(phone for index in with_frames[cluster] for phone in sets[index]))
    return list(dict.fromkeys(questions))


def context_tree(
    seen: ContextStats, topology: Topology, roots: Sequence[Root], questions: Questions, leaves: int
) -> tuple[Tree, np.ndarray]:
    """Tie states with a decision tree (Young, Odell and Woodland 1994): the counterpart of build-tree.

    The leaf that gains most is split until there are `leaves`. Then leaves below one root that differ by less than
    the weakest split share a pdf. Returns the tree, and the statistics of its pdfs, (pdfs, 2 * dim + 1).
    """
    # A root has one stump if its states share it, and otherwise one for each pdf class.
    stumps_by_root = [_stumps(seen, topology, root) for root in roots]
    all_stumps = list(chain.from_iterable(stumps_by_root))
    splittable = []
    for (_, may_split, _), stumps in zip(roots, stumps_by_root, strict=True):
        if may_split:
            splittable += stumps
    weakest_gain = _grow(splittable, _Splitter(seen, questions), leaves - len(all_stumps))

    pdf_stats: list[np.ndarray] = []
    for stump in all_stumps:
        pdf_stats += _tie_leaves(stump.leaves(), seen, weakest_gain, first_pdf=len(pdf_stats))

    groups = []
    for (is_shared, _, phones), stumps in zip(roots, stumps_by_root, strict=True):
        nodes = tuple(stump.as_node() for stump in stumps)
        groups.append((phones, nodes[0] if is_shared else Table(PDF_CLASS, nodes)))
    return Tree(seen.width, seen.centre, _route_by_phone(groups, seen.centre)), np.array(pdf_stats)


@dataclass
class _Branch:
    """A node while the tree grows.

    rows:     the events that reach it.
    question: the key and the values of its best split, whether or not that has been made.
    children: none, or those for yes and for no.
    """

    rows: np.ndarray
    question: tuple[int, frozenset[int]] | None = None
    children: tuple[_Branch, ...] = ()
    pdf: int = -1

    def leaves(self) -> list[_Branch]:
        if not self.children:
            return [self]
        return [leaf for child in self.children for leaf in child.leaves()]

    def as_node(self) -> Node:
        if self.question is None or not self.children:
            return self.pdf
        key, members = self.question
        yes, no = self.children
        return Split(key, members, yes.as_node(), no.as_node())


class _Splitter:
    """Tries every question on a branch: those about the phones of the window, and those about the pdf class."""

    def __init__(self, seen: ContextStats, about_phones: Questions) -> None:
        self._seen = seen
        pdf_classes = int(seen.events[:, PDF_CLASS].max()) + 1
        about_states = [frozenset(range(last + 1)) for last in range(pdf_classes)]
        self._questions = {PDF_CLASS: about_states, **about_phones}
        values = np.arange(seen.events.max() + 1)
        # By key: (questions, values), whether the answer is yes.
        self._answers = {
            key: np.array([np.isin(values, list(members)) for members in questions])
            for key, questions in self._questions.items()
        }

    def choose_question(self, branch: _Branch) -> float:
        """Give `branch` its best question, and return the gain in log likelihood."""
        events = self._seen.events[branch.rows]
        stats = self._seen.stats[branch.rows]
        total = stats.sum(axis=0)  # (2 * dim + 1,)
        best_gain = 0.0
        for key, answers in self._answers.items():
            values, value_indices = np.unique(events[:, key], return_inverse=True)
            if len(values) < 2:
                continue
            by_value = group_sums(stats, value_indices, len(values))  # (values, 2 * dim + 1)
            yes = answers[:, values] @ by_value  # (questions, 2 * dim + 1)
            # With many phones, most questions ask about none that the branch has.
            divides = np.minimum(yes[:, -1], total[-1] - yes[:, -1]) >= _MIN_LEAF_FRAMES  # (questions,)
            yes = yes[divides]
            gains = np.zeros(len(answers))
            gains[divides] = _log_likelihood(yes) + _log_likelihood(total - yes) - _log_likelihood(total)
            if gains.max() > best_gain:
                best_gain = float(gains.max())
                branch.question = key, self._questions[key][int(gains.argmax())]
        return best_gain

    def split(self, branch: _Branch) -> None:
        assert branch.question is not None
        key, members = branch.question
        is_yes = np.isin(self._seen.events[branch.rows, key], list(members))
        branch.children = _Branch(branch.rows[is_yes]), _Branch(branch.rows[~is_yes])


def _stumps(seen: ContextStats, topology: Topology, root: Root) -> list[_Branch]:
    is_shared, _, phones = root
    rows = np.flatnonzero(np.isin(seen.events[:, seen.centre], phones))
    if is_shared:
        return [_Branch(rows)]
    row_classes = seen.events[rows, PDF_CLASS]
    return [_Branch(rows[row_classes == pdf_class]) for pdf_class in range(_num_pdf_classes(topology, phones))]


def _grow(stumps: Sequence[_Branch], splitter: _Splitter, max_splits: int) -> float:
    """Make the best splits below `stumps`, and return the smallest gain among them."""
    # Of equal gains, the older branch comes first.
    age = count()
    queue = [(-splitter.choose_question(stump), next(age), stump) for stump in stumps]
    heapq.heapify(queue)
    gains: list[float] = []
    while queue and len(gains) < max_splits:
        negative_gain, _, branch = heapq.heappop(queue)
        if -negative_gain <= _MIN_GAIN:
            break
        gains.append(-negative_gain)
        splitter.split(branch)
        for child in branch.children:
            heapq.heappush(queue, (-splitter.choose_question(child), next(age), child))
    return min(gains, default=0.0)


def _tie_leaves(leaves: Sequence[_Branch], seen: ContextStats, max_loss: float, first_pdf: int) -> list[np.ndarray]:
    """Give the leaves pdfs, one for those that merge at a loss under `max_loss`. Return the statistics of each pdf."""
    leaf_stats = np.array([seen.stats[leaf.rows].sum(axis=0) for leaf in leaves])  # (leaves, 2 * dim + 1)
    clusters = np.arange(len(leaves))
    for loss, members in _agglomerate(leaf_stats):
        if loss >= max_loss - _MERGE_MARGIN:
            break
        clusters[members] = members[0]
    pdf_stats = []
    for pdf, cluster in enumerate(np.unique(clusters), first_pdf):
        in_cluster = clusters == cluster
        for index in np.flatnonzero(in_cluster).tolist():
            leaves[index].pdf = pdf
        pdf_stats.append(leaf_stats[in_cluster].sum(axis=0))
    return pdf_stats


def _agglomerate(stats: np.ndarray) -> Iterator[tuple[float, list[int]]]:
    """Merge the closest two clusters of rows until one is left. Yield each loss in log likelihood and new cluster."""
    size = len(stats)
    stats = stats.copy()
    members = [[row] for row in range(size)]
    log_likelihoods = _log_likelihood(stats)  # (size,)

    def merge_losses(row: int) -> np.ndarray:
        return log_likelihoods + log_likelihoods[row] - _log_likelihood(stats + stats[row])

    losses = np.array([merge_losses(row) for row in range(size)])  # (size, size)
    is_alive = np.ones(size, bool)
    for _ in range(size - 1):
        is_candidate = np.triu(np.outer(is_alive, is_alive), 1)  # (size, size), each pair once
        kept, absorbed = divmod(int(np.where(is_candidate, losses, np.inf).argmin()), size)
        members[kept] = members[kept] + members[absorbed]
        yield float(losses[kept, absorbed]), members[kept]
        is_alive[absorbed] = False
        stats[kept] += stats[absorbed]
        log_likelihoods[kept] = _log_likelihood(stats[kept])
        losses[kept] = losses[:, kept] = merge_losses(kept)


def _log_likelihood(stats: np.ndarray) -> np.ndarray:
    """(...,): that of the frames behind `stats`, (..., 2 * dim + 1), under their Gaussian, less a constant a frame."""
    dim = stats.shape[-1] // 2
    counts = np.maximum(stats[..., -1:], _MIN_COUNT)  # (..., 1)
    means = stats[..., :dim] / counts  # (..., dim)
    variances = stats[..., dim:-1] / counts - means**2  # (..., dim)
    floored = np.maximum(variances, _VARIANCE_FLOOR)
    return -0.5 * stats[..., -1] * (np.log(floored) + variances / floored).sum(axis=-1)


def _route_by_phone(groups: Sequence[tuple[Sequence[int], Node]], key: int) -> Node:
    """A balanced tree of questions about position `key` that leads each group of phones to its node."""
    if len(groups) == 1:
        _, node = groups[0]
        return node
    half = len(groups) // 2
    members = frozenset(phone for phones, _ in groups[:half] for phone in phones)
    return Split(key, members, _route_by_phone(groups[:half], key), _route_by_phone(groups[half:], key))


def _new_pdfs(pdf_classes: int, unused_pdfs: Iterator[int]) -> Table:
    return Table(PDF_CLASS, tuple(next(unused_pdfs) for _ in range(pdf_classes)))


def _num_pdf_classes(topology: Topology, phones: Sequence[int]) -> int:
    return max(topology.num_pdf_classes(phone) for phone in phones)
