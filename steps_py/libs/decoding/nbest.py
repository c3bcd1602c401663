"""N-best lists on disk, in the form of Kaldi's nbest-to-linear: the key of a hypothesis is <utterance>-<rank>."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import is_count, to_number, write_lines

LIST_FILE = "nbest.txt"
COST_FILE = "nbest_cost.txt"


class Hypothesis(NamedTuple):
    """A transcript and its cost, of which less is better."""

    words: list[str]
    cost: float


# By utterance, the best first.
NbestLists = Mapping[str, Sequence[Hypothesis]]


def distinct(ranked: Iterable[Hypothesis]) -> list[Hypothesis]:
    """The first hypothesis with each sequence of words. Subwords can spell one word in several ways."""
    first: dict[tuple[str, ...], Hypothesis] = {}
    for hypothesis in ranked:
        first.setdefault(tuple(hypothesis.words), hypothesis)
    return list(first.values())


def write_lists(directory: Path, lists: NbestLists) -> None:
    """Write the words to LIST_FILE and the costs to COST_FILE. Ranks count from 1."""
    by_key = {}
    for utterance in sorted(lists):
        for rank, hypothesis in enumerate(lists[utterance], 1):
            by_key[f"{utterance}-{rank}"] = hypothesis
    write_lines(directory / LIST_FILE, (" ".join([key, *words]) for key, (words, _) in by_key.items()))
    write_lines(directory / COST_FILE, (f"{key} {cost:.3f}" for key, (_, cost) in by_key.items()))


def read_lists(path: Path, cost_path: Path | None = None) -> NbestLists:
    """Read lists whose lines may come in any order. Without a file of costs, every cost is 0."""
    costs = read_table(cost_path, "text") if cost_path else {}
    ranked: dict[str, dict[int, Hypothesis]] = {}
    for key, words in read_table(path, "text").items():
        utterance, _, rank = key.rpartition("-")
        if not utterance or not is_count(rank):
            raise TrisynthError(f"{path}: has the key {excerpt(key)}. Expected <utterance>-<rank>: correct the line.")
        cost = to_number(costs.get(key, "")) if cost_path else 0.0
        if cost is None:
            raise TrisynthError(f"{cost_path}: has no number for {excerpt(key)}. Pass the costs that belong to {path}.")
        ranked.setdefault(utterance, {})[int(rank)] = Hypothesis(words.split(), cost)
    return {utterance: [by_rank[rank] for rank in sorted(by_rank)] for utterance, by_rank in ranked.items()}


def best_words(lists: NbestLists, again: NbestLists, weight: float) -> dict[str, list[str]]:
    """The best hypothesis of each utterance, by its cost in `lists` plus `weight` times its cost in `again`.

    Both have the same hypotheses in the same order. Of equal ones, the earlier wins.
    """
    best = {}
    for utterance, hypotheses in lists.items():
        pairs = zip(hypotheses, again[utterance], strict=True)
        costs = [first.cost + weight * second.cost for first, second in pairs]
        best[utterance] = hypotheses[costs.index(min(costs))].words
    return best
