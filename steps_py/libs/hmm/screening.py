"""Choosing the speech that may be multiplied. Whatever synthesises or samples speech takes its source from here."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from steps_py.libs.hmm.health import AlignmentHealth, SegmentFilter
from steps_py.libs.hmm.muted import muted_utterances
from utils_py.ali.aligned import AlignedCorpus, CorpusStats
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.stored import for_each
from utils_py.io.lazy import submapping
from utils_py.runtime.jobs import Jobs

_MUTED = "only silence, hiss or hum"
_COLLAPSED = "a collapsed alignment"
# Up to this share of a speaker's utterances may be badly aligned. They give no units, and hardly move an average.
_MAX_BADLY_ALIGNED_SHARE = 0.05
# With longer frames, sound phones often have the shortest length that their HMM allows.
_MAX_SQUEEZED_SECONDS = 0.045


def source_speech(corpus: AlignedCorpus) -> AlignedCorpus:
    """The corpus without the segmentations of synthetic speech, of muted utterances and of collapsed alignments.

    What is left out for a fault goes into `corpus.skips`. Alignments that have collapsed on the whole are refused.
    """
    audible = real_speech(corpus)
    collapsed = _collapsed_utterances(audible)
    if 2 * len(collapsed) > len(audible.segmentations):
        raise TrisynthError(f"{corpus.source}: {AlignmentHealth.of_corpus(audible).complaint()}")
    sound = _without(audible, collapsed)
    AlignmentHealth.of_corpus(sound).refuse_if_collapsed(corpus.source)
    for utterance in collapsed:
        corpus.skips.add(utterance, _COLLAPSED)
    return sound


def real_speech(corpus: AlignedCorpus) -> AlignedCorpus:
    """The corpus without the segmentations of synthetic speech, or of muted utterances, which go into its skips."""
    real = _without_synthetic(corpus.data)
    aligned = [utterance for utterance in corpus.segmentations if utterance in real.utt2spk]
    if not aligned:
        raise TrisynthError(
            f"{corpus.source}: has no alignment for the real speech of {corpus.data.path}. "
            "Pass alignments of the recordings, and not of synthetic speech alone."
        )
    data = real.subset(aligned)
    muted = muted_utterances(data, corpus.config, corpus.segmentations, corpus.lang.speech_phones, corpus.jobs)
    _skip_muted(data, muted, corpus.skips)
    return _without(corpus, {*corpus.data.synthetic, *muted})


def source_data(data: DataDir, config: FeatureConfig, skips: Skips, jobs: Jobs | None = None) -> DataDir:
    """The real utterances that are not muted, of a data dir that has features and no alignments."""
    real = _without_synthetic(data)
    muted = muted_utterances(real, config, {}, frozenset(), jobs)
    _skip_muted(real, muted, skips)
    return real.subset(real.utt2spk.keys() - set(muted)) if muted else real


def _without_synthetic(data: DataDir) -> DataDir:
    """The recorded speech of a data dir, which must have some."""
    synthetic = data.synthetic
    real = [utterance for utterance in data.utterances if utterance not in synthetic]
    if len(real) == len(data.utt2spk):
        return data
    if not real:
        raise TrisynthError(f"{data.path}: has only synthetic speech. Pass the data dir of the recordings.")
    log.info(
        "%s: holds %d synthetic utterances, which do not count as real speech", data.path, len(data.utt2spk) - len(real)
    )
    return data.subset(real)


def _skip_muted(data: DataDir, muted: list[str], skips: Skips) -> None:
    if len(muted) == len(data.utt2spk):
        raise TrisynthError(
            f"{data.path}: every utterance has {_MUTED} ({examples(muted)}). Expected speech: listen to the "
            "recordings, and check that the features are of the right channel."
        )
    for utterance in muted:
        skips.add(utterance, _MUTED)


def _collapsed_utterances(corpus: AlignedCorpus) -> list[str]:
    """All those of a speaker whose phones are stretched, and the squeezed ones of a speaker who has many."""
    lang, shift = corpus.lang, corpus.config.seconds_per_frame
    segment_filter = SegmentFilter.of(corpus.stats, lang, shift)
    shows_squeezing = max(segment_filter.shortest.values(), default=0) * shift <= _MAX_SQUEEZED_SECONDS
    by_speaker = corpus.by_speaker()

    def of_speaker(speaker: str) -> list[str]:
        utterances = by_speaker[speaker]
        own = submapping(corpus.segmentations, utterances)
        if AlignmentHealth.of_stats(CorpusStats.of(own.values(), lang.pause), lang, shift).is_stretched:
            return utterances
        squeezed = [name for name in utterances if shows_squeezing and segment_filter.is_badly_aligned(own[name])]
        return squeezed if len(squeezed) > _MAX_BADLY_ALIGNED_SHARE * len(utterances) else []

    results = for_each(of_speaker, list(by_speaker), "checking alignments", corpus.jobs)
    return [utterance for _, utterances in results for utterance in utterances]


def _without(corpus: AlignedCorpus, utterances: Collection[str]) -> AlignedCorpus:
    if not utterances:
        return corpus
    gone = set(utterances)
    kept = [name for name in corpus.segmentations if name not in gone]
    return replace(corpus, segmentations=submapping(corpus.segmentations, kept))
