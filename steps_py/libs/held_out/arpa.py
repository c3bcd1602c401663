"""Whether a user's language model was counted from the sentences of dev or test."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise, takewhile
from pathlib import Path

from steps_py.libs.decoding.user_arpa import read_arpa
from steps_py.libs.held_out.text import Words, words_of_line

# A model of other text lacks some pairs of words that the training transcripts lack, however large it is.
_TELLING_SHARE = 0.99
_MIN_PAIRS = 30


def was_counted_from(arpa: Path, sets: Sequence[Mapping[str, str]], training: Mapping[str, str]) -> bool:
    """Whether the model lists nearly every pair of its words that one of the sets has, and training has not."""
    usual = _pairs(training.values())
    new_pairs = [_pairs(transcripts.values()) - usual for transcripts in sets]
    wanted = set[Words]().union(*new_pairs)
    vocabulary: set[str] = set()
    listed = set()
    for entry in takewhile(lambda entry: len(entry.words) <= 2, read_arpa(arpa)):
        words = words_of_line(" ".join(entry.words))
        if len(entry.words) == 1:
            vocabulary.update(words)
        listed.update(wanted.intersection(pairwise(words)))
    possible = [{pair for pair in pairs if vocabulary.issuperset(pair)} for pairs in new_pairs]
    return any(len(pairs) >= _MIN_PAIRS and len(pairs & listed) >= _TELLING_SHARE * len(pairs) for pairs in possible)


def _pairs(transcripts: Iterable[str]) -> set[Words]:
    return {pair for transcript in transcripts for pair in pairwise(words_of_line(transcript))}
