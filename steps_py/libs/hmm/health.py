"""Telling sound alignments from broken ones, by the lengths of their phones.

A flat start can collapse: silence never learns the pauses, so a few speech phones stretch over them, and their
neighbours are squeezed to the fewest frames that their HMMs allow. Nothing fails, and every later step learns rubbish.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from utils_py.ali.alidir import AliDir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.segmentation import CorpusStats, Segmentation
from utils_py.errors import TrisynthError, log
from utils_py.lang.langdir import Lang
from utils_py.model.transitions import TransitionModel

# Hardly any phone of ordinary speech lasts longer.
LONG_PHONE_SECONDS = 0.3
# Sound alignments have up to 1% of long phones and 8 to 17% of shortest ones; a collapsed one had 5% and 32%.
# Slow speech raises the first share alone, and fast speech the second.
_MAX_LONG_SHARE = 0.02
_MAX_SHORTEST_SHARE = 0.22
# Where no phones are squeezed, as with an encoder's features, a collapse shows in the outliers alone.
_MAX_OUTLIER_SHARE = 0.03
# Fewer phones than this say nothing about a corpus, or about an utterance.
_MIN_CORPUS_PHONES = 200
_MIN_UTTERANCE_PHONES = 10
# An utterance is badly aligned if more than this share of its phones have their shortest length.
_MAX_SHORTEST_SHARE_OF_UTTERANCE = 0.5
# A long phone is an outlier if it also lasts this many times the median of its kind.
_OUTLIER_FACTOR = 3
# A corpus is judged by this many utterances at most.
_SAMPLE_UTTERANCES = 1000

REMEDY = (
    "Align again from a better start: trisynth train-mono restarts when this happens, and "
    "./run.sh --align-with openai/whisper-base aligns on a pretrained encoder's features. If it stays so, check that "
    "the transcripts belong to the audio."
)


class CollapsedStart(TrisynthError):
    """An engine's flat start has collapsed, and it cannot start again in another way. It has written nothing."""


@dataclass(frozen=True)
class AlignmentHealth:
    """How many speech phones there are, and the shares of them that are long, outliers, and as short as can be."""

    phones: int
    long_share: float
    outlier_share: float
    shortest_share: float

    @classmethod
    def of_stats(cls, stats: CorpusStats, lang: Lang, seconds_per_frame: float) -> AlignmentHealth:
        phones = 0
        long = 0
        outliers = 0
        shortest = 0
        segment_filter = SegmentFilter.of(stats, lang, seconds_per_frame)
        for phone, min_frames in segment_filter.shortest.items():
            for length, count in stats.counts.get(phone, {}).items():
                phones += count
                if length * seconds_per_frame > LONG_PHONE_SECONDS:
                    long += count
                if length > segment_filter.longest[phone]:
                    outliers += count
                if length <= min_frames:
                    shortest += count
        total = max(phones, 1)
        return cls(phones, long / total, outliers / total, shortest / total)

    @classmethod
    def of_corpus(cls, corpus: AlignedCorpus) -> AlignmentHealth:
        return cls.of_stats(corpus.stats, corpus.lang, corpus.config.seconds_per_frame)

    @classmethod
    def of_alignments(
        cls, alignments: Mapping[str, np.ndarray], transitions: TransitionModel, lang: Lang, seconds_per_frame: float
    ) -> AlignmentHealth:
        """From the transition ids of each utterance, (frames,)."""
        sample = list(alignments)[:: 1 + len(alignments) // _SAMPLE_UTTERANCES]
        segmentations = (Segmentation.of(transitions.phone_runs(alignments[name]), lang) for name in sample)
        return cls.of_stats(CorpusStats.of(segmentations, lang.pause), lang, seconds_per_frame)

    @classmethod
    def of_dir(cls, ali_dir: Path, lang: Lang, seconds_per_frame: float) -> AlignmentHealth:
        source = AliDir.read(ali_dir)
        return cls.of_alignments(source.alignments, source.transitions, lang, seconds_per_frame)

    @property
    def is_collapsed(self) -> bool:
        is_squeezed = self.long_share > _MAX_LONG_SHARE and self.shortest_share > _MAX_SHORTEST_SHARE
        return self.is_stretched or (is_squeezed and self.phones >= _MIN_CORPUS_PHONES)

    @property
    def is_stretched(self) -> bool:
        """The sign of a collapse that no one speaker's pace can give."""
        return self.phones >= _MIN_CORPUS_PHONES and self.outlier_share > _MAX_OUTLIER_SHARE

    def __str__(self) -> str:
        return (
            f"{self.long_share:.1%} of the phones last over {LONG_PHONE_SECONDS} s, and {self.shortest_share:.0%} have "
            "the shortest length that their HMM allows"
        )

    def complaint(self) -> str:
        """What is wrong with collapsed alignments, and what to do."""
        return (
            f"these alignments look broken: {self}. Sound ones have up to about 1% and 17%. Whatever is trained "
            f"from them will be poor, and nothing is synthesised from them. {REMEDY}"
        )

    def warn_if_collapsed(self, source: Path) -> None:
        if self.is_collapsed:
            log.warning("%s: %s", source, self.complaint())

    def refuse_if_collapsed(self, source: Path) -> None:
        if self.is_collapsed:
            raise TrisynthError(f"{source}: {self.complaint()}")


@dataclass(frozen=True)
class SegmentFilter:
    """Finds the parts of a corpus that are too badly aligned to serve as examples of their phones."""

    # In frames, for each speech phone that the corpus has.
    shortest: dict[str, int]
    longest: dict[str, float]

    @classmethod
    def of(cls, stats: CorpusStats, lang: Lang, seconds_per_frame: float) -> SegmentFilter:
        said = lang.speech_phones & stats.counts.keys()
        phone_ids = {name: phone for phone, name in lang.base.items() if name in said}
        shortest = {name: lang.topology.min_frames(phone) for name, phone in phone_ids.items()}
        long_frames = LONG_PHONE_SECONDS / seconds_per_frame
        longest = {
            phone: max(long_frames, _OUTLIER_FACTOR * _median(lengths))
            for phone, lengths in stats.counts.items()
            if phone in shortest
        }
        return cls(shortest, longest)

    def is_badly_aligned(self, segmentation: Segmentation) -> bool:
        """Whether most of an utterance's phones are squeezed."""
        pairs = zip(segmentation.phones, segmentation.lengths.tolist(), strict=True)
        is_squeezed = [length <= self.shortest[phone] for phone, length in pairs if phone in self.shortest]
        is_enough = len(is_squeezed) >= _MIN_UTTERANCE_PHONES
        return is_enough and sum(is_squeezed) > _MAX_SHORTEST_SHARE_OF_UTTERANCE * len(is_squeezed)

    def outliers(self, segmentation: Segmentation) -> np.ndarray:
        """(phones,), true for each speech phone that lasts far longer than its kind does."""
        return segmentation.lengths > np.array([self.longest.get(phone, np.inf) for phone in segmentation.phones])


def _median(histogram: Counter[int]) -> int:
    lengths = sorted(histogram)
    cumulative = np.cumsum([histogram[length] for length in lengths])
    return lengths[int(np.searchsorted(cumulative, cumulative[-1] / 2))]
