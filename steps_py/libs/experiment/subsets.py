"""Parts of a corpus: a dev set, and smaller or narrower training sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from steps_py.libs.context.triphones import Triphone, sentence_phones, triphones_of
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.combine import duration
from utils_py.lang.langdir import Lang

_FEWEST_SPEAKERS = 3


def hold_out(data: DataDir, share: float, rng: np.random.Generator, skips: Skips) -> tuple[DataDir, DataDir]:
    """A training set and a dev set with about `share` of the words, and no speaker in both where that can be had."""
    if data.synthetic:
        raise TrisynthError(f"{data.path}: has synthetic speech, which may be made of any utterance. Pass its source.")
    sizes = {utterance: len(data.words(utterance)) + 1 for utterance in data.utterances}
    goal = share * sum(sizes.values())

    def fill(groups: list[list[str]]) -> tuple[list[str], int]:
        taken, total = [], 0
        for index in rng.permutation(len(groups)):
            size = sum(sizes[utterance] for utterance in groups[index])
            if total < goal and total + size <= 1.5 * goal:
                taken += groups[index]
                total += size
        return taken, total

    dev, total = fill(list(data.spk2utt.values()))
    if len(data.spk2utt) < _FEWEST_SPEAKERS or total < goal / 2:
        dev, _ = fill([[utterance] for utterance in data.utterances])
    originals = {utterance: data.tables.get("utt2uniq", {}).get(utterance, utterance) for utterance in sizes}
    heard, train = {originals[utterance] for utterance in dev}, []
    for utterance in sorted(sizes.keys() - dev):
        if originals[utterance] in heard:
            skips.add(utterance, "a copy in the dev set")
        else:
            train.append(utterance)
    if not dev or not train:
        raise TrisynthError(f"{data.path}: has too few utterances to hold a dev set out. Pass a dev set of your own.")
    return data.subset(train), data.subset(dev)


def narrowest_first(data: DataDir, lang: Lang) -> Iterator[str]:
    """Each time, the utterance with the smallest share of triphones that no earlier one has."""
    left = {u: list(triphones_of(sentence_phones(data.words(u), lang), lang)) for u in data.utterances}
    new: dict[str, set[Triphone]] = {utterance: set(own) for utterance, own in left.items()}
    while new:
        best = min(new, key=lambda utterance: (len(new[utterance]) + 1) / (len(left[utterance]) + 1))
        taken = new.pop(best)
        for own in new.values():
            own -= taken
        yield best


def first_minutes(data: DataDir, order: Iterable[str], minutes: float) -> DataDir:
    kept, seconds = [], 0.0
    for utterance in order:
        if seconds >= 60 * minutes:
            break
        kept.append(utterance)
        seconds += duration(data, utterance, None)
    return data.subset(kept)
