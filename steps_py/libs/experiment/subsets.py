"""Parts of a corpus: a dev set, and smaller or narrower training sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from steps_py.libs.context.triphones import Triphone, sentence_phones, triphones_of
from steps_py.libs.held_out.speech import HeldOutSpeech
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.durations import utterance_duration
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs

USUAL_DEV_SHARE = 0.15
# With fewer speakers, a dev set is made of utterances and not of whole speakers.
_MIN_SPEAKERS = 3
# The size of a dev set, as multiples of the size that was asked for. Whole speakers must reach the minimum.
_MIN_DEV_SIZE = 0.5
_MAX_DEV_SIZE = 1.5


def hold_out(data: DataDir, share: float, rng: np.random.Generator, skips: Skips) -> tuple[DataDir, DataDir]:
    """A training set and a dev set with about `share` of the words, and no speaker in both where that can be had.

    A copy of a dev utterance (at another speed, say) is left out of the training set.
    What a recogniser transcribed always goes to the training set.
    """
    if data.synthetic:
        raise TrisynthError(f"{data.path}: has synthetic speech, which may be made of any utterance. Pass its source.")
    # An utterance with no words still has a size.
    sizes = {utterance: len(data.words(utterance)) + 1 for utterance in data.utt2spk.keys() - data.machine_labelled}
    goal = share * sum(sizes.values())

    transcribed = data.subset(sizes)
    dev = _draw_groups(list(transcribed.spk2utt.values()), sizes, goal, rng)
    dev_size = sum(sizes[utterance] for utterance in dev)
    if len(transcribed.spk2utt) < _MIN_SPEAKERS or dev_size < _MIN_DEV_SIZE * goal:
        dev = _draw_groups([[utterance] for utterance in transcribed.utterances], sizes, goal, rng)

    dev_set = data.subset(dev)
    train = HeldOutSpeech([dev_set], Jobs()).removed_from(data.subset(sorted(data.utt2spk.keys() - dev)), skips)
    if not dev or not train.utt2spk:
        raise TrisynthError(f"{data.path}: has too few utterances to hold a dev set out. Pass a dev set of your own.")
    return train, dev_set


def _draw_groups(
    groups: Sequence[list[str]], sizes: Mapping[str, int], goal: float, rng: np.random.Generator
) -> list[str]:
    """The utterances of random groups whose sizes add up to about `goal`. A group that would go far over is passed."""
    utterances = []
    total = 0
    for index in rng.permutation(len(groups)):
        size = sum(sizes[utterance] for utterance in groups[index])
        if total < goal and total + size <= _MAX_DEV_SIZE * goal:
            utterances += groups[index]
            total += size
    return utterances


def narrowest_first(data: DataDir, lang: Lang) -> Iterator[str]:
    """Order the utterances so that their triphone coverage grows slowly.

    The next is always the one with the smallest share of triphones that no earlier one has.
    """
    lengths = {}
    uncovered: dict[str, set[Triphone]] = {}
    for utterance in data.utterances:
        triphones = list(triphones_of(sentence_phones(data.words(utterance), lang), lang))
        lengths[utterance] = len(triphones)
        uncovered[utterance] = set(triphones)

    def uncovered_share(utterance: str) -> float:
        return (len(uncovered[utterance]) + 1) / (lengths[utterance] + 1)

    while uncovered:
        narrowest = min(uncovered, key=uncovered_share)
        newly_covered = uncovered.pop(narrowest)
        for remaining in uncovered.values():
            remaining -= newly_covered
        yield narrowest


def first_minutes(data: DataDir, order: Iterable[str], minutes: float) -> DataDir:
    """The utterances at the start of `order`, up to and including the one that brings them to `minutes`."""
    utterances = []
    seconds = 0.0
    for utterance in order:
        if seconds >= 60 * minutes:
            break
        utterances.append(utterance)
        seconds += utterance_duration(data, utterance, None)
    return data.subset(utterances)
