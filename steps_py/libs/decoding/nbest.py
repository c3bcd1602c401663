"""N-best lists on disk, in the form of Kaldi's nbest-to-linear: the key of a hypothesis is <utterance>-<rank>."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import is_count, to_number, write_lines

LIST_FILE, COST_FILE = "nbest.txt", "nbest_cost.txt"


class Hypothesis(NamedTuple):
    words: list[str]
    cost: float


# By utterance, the best first.
Lists = Mapping[str, Sequence[Hypothesis]]


def write_lists(directory: Path, lists: Lists) -> None:
    rows = [(f"{name}-{rank}", own) for name in sorted(lists) for rank, own in enumerate(lists[name], 1)]
    write_lines(directory / LIST_FILE, (" ".join([key, *own.words]) for key, own in rows))
    write_lines(directory / COST_FILE, (f"{key} {own.cost:.3f}" for key, own in rows))


def read_lists(path: Path, cost_path: Path | None = None) -> Lists:
    """Without a file of costs, they are 0."""
    costs, ranked = read_table(cost_path, "text") if cost_path else {}, dict[str, dict[int, Hypothesis]]()
    for key, words in read_table(path, "text").items():
        name, _, rank = key.rpartition("-")
        if not name or not is_count(rank):
            raise TrisynthError(f"{path}: has the key {excerpt(key)}. Expected <utterance>-<rank>: correct the line.")
        if (cost := to_number(costs.get(key, "") if cost_path else "0")) is None:
            raise TrisynthError(f"{cost_path}: has no number for {excerpt(key)}. Pass the costs that belong to {path}.")
        ranked.setdefault(name, {})[int(rank)] = Hypothesis(words.split(), cost)
    return {name: [own[rank] for rank in sorted(own)] for name, own in ranked.items()}


def best_words(lists: Lists, again: Lists, weight: float) -> dict[str, list[str]]:
    """By the costs of `lists`, plus `weight` times those of the same hypotheses in `again`."""
    return {
        name: min(zip(own, again[name], strict=True), key=lambda pair: pair[0].cost + weight * pair[1].cost)[0].words
        for name, own in lists.items()
    }
