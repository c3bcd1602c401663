"""Finding places where real and synthetic speech say the same phones, to show them side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from utils_py.ali.aligned import AlignedCorpus, Segmentation

# More phones than this do not fit on a chart.
_MAXIMUM_PHONES = 9
_MINIMUM_PHONES = 2
_SEARCHED_UTTERANCES = 1000


@dataclass(frozen=True)
class Excerpt:
    """Some phones in a row, and the frames of the utterance that they take up."""

    utterance: str
    segmentation: Segmentation
    frames: slice

    @classmethod
    def cut(cls, utterance: str, whole: Segmentation, first_phone: int, num_phones: int) -> Excerpt:
        """From the segmentation of the whole utterance."""
        kept = slice(first_phone, first_phone + num_phones)
        segmentation = Segmentation(whole.phones[kept], whole.lengths[kept])
        start = int(whole.lengths[:first_phone].sum())
        end = start + int(segmentation.lengths.sum())
        return cls(utterance, segmentation, slice(start, end))


def _first_occurrences(
    segmentations: Mapping[str, Segmentation], num_phones: int, speech_phones: frozenset[str]
) -> dict[tuple[str, ...], tuple[str, int]]:
    """For each run of so many speech phones, the first utterance that has it and the index of its first phone."""
    occurrences: dict[tuple[str, ...], tuple[str, int]] = {}
    for utterance, segmentation in islice(segmentations.items(), _SEARCHED_UTTERANCES):
        for first_phone in range(len(segmentation.phones) - num_phones + 1):
            phones = segmentation.phones[first_phone : first_phone + num_phones]
            if speech_phones.issuperset(phones):
                occurrences.setdefault(phones, (utterance, first_phone))
    return occurrences


def matching_excerpts(corpus: AlignedCorpus, other: Mapping[str, Segmentation]) -> Iterator[tuple[Excerpt, Excerpt]]:
    """Pairs of an excerpt of `corpus` and one of `other` with the same phones, the longest first.

    No utterance is in two pairs.
    """
    used_utterances: set[str] = set()
    for num_phones in range(_MAXIMUM_PHONES, _MINIMUM_PHONES - 1, -1):
        in_corpus = _first_occurrences(corpus.segmentations, num_phones, corpus.lang.speech_phones)
        in_other = _first_occurrences(other, num_phones, corpus.lang.speech_phones)
        for phones, (utterance, first_phone) in in_corpus.items():
            if phones not in in_other:
                continue
            other_utterance, other_first_phone = in_other[phones]
            if utterance in used_utterances or other_utterance in used_utterances:
                continue
            used_utterances.update([utterance, other_utterance])
            yield (
                Excerpt.cut(utterance, corpus.segmentations[utterance], first_phone, num_phones),
                Excerpt.cut(other_utterance, other[other_utterance], other_first_phone, num_phones),
            )
