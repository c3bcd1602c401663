"""The phones of an utterance with their lengths, as ali-to-phones --write-lengths gives them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from utils_py.ali.timed import ctm_text
from utils_py.lang.langdir import Lang


@dataclass(frozen=True)
class Segmentation:
    """Phones that cover an utterance's frames, without gaps or overlaps."""

    # Without word-position marks.
    phones: tuple[str, ...]
    # (phones,), in frames.
    lengths: np.ndarray

    @classmethod
    def of(cls, runs: tuple[np.ndarray, np.ndarray], lang: Lang) -> Segmentation:
        """From phone ids and lengths in frames, both (phones,), as TransitionModel.phone_runs gives them."""
        phone_ids, lengths = runs
        return cls(lang.spell(phone_ids.tolist()), lengths)

    def ctm(self, utterance: str, shift: float) -> str:
        """A CTM line for each phone, as one string. `shift` is the frame shift in seconds."""
        return ctm_text(utterance, self.phones, self.lengths.tolist(), shift)


@dataclass(frozen=True)
class CorpusStats:
    """How long the phones of a corpus are, and where it pauses."""

    # For each phone, how often it had each length in frames.
    counts: dict[str, Counter[int]]
    # The utterances that start with a pause, the pauses inside utterances, and the utterances that end with one.
    pauses: tuple[int, int, int]

    @classmethod
    def of(cls, segmentations: Iterable[Segmentation], pause: str) -> CorpusStats:
        """Count in one pass. `pause` is the name of the optional silence."""
        phone_lengths = Counter[tuple[str, int]]()
        initial_pauses = inner_pauses = final_pauses = 0
        for segmentation in segmentations:
            phones = segmentation.phones
            phone_lengths.update(zip(phones, segmentation.lengths.tolist(), strict=True))
            initial_pauses += phones[0] == pause
            inner_pauses += phones[1:-1].count(pause)
            final_pauses += phones[-1] == pause
        counts: dict[str, Counter[int]] = {}
        for (phone, length), count in phone_lengths.items():
            counts.setdefault(phone, Counter())[length] = count
        return cls(counts, (initial_pauses, inner_pauses, final_pauses))

    @classmethod
    def added(cls, parts: Iterable[CorpusStats]) -> CorpusStats:
        """The statistics of all the parts together."""
        counts: dict[str, Counter[int]] = {}
        pauses = np.zeros(3, int)
        for part in parts:
            pauses += part.pauses
            for phone, histogram in part.counts.items():
                counts.setdefault(phone, Counter()).update(histogram)
        return cls(counts, tuple(pauses.tolist()))

    @property
    def frames(self) -> int:
        """The length of the corpus, silence included."""
        return sum(length * count for histogram in self.counts.values() for length, count in histogram.items())
