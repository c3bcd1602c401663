"""Keeping badly aligned speech out of the unit database."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from steps_py.libs.hmm.health import SegmentFilter
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import examples, log

# The first phone of a stretch of an utterance, and the one after its last.
Span = tuple[int, int]


def without_bad_alignments(spans: Mapping[str, list[Span]], corpus: AlignedCorpus) -> dict[str, list[Span]]:
    """The spans of each utterance, less badly aligned utterances, and cut at each outlying phone.

    A phone keeps its bad examples if it has no others, so that the same words can still be said.
    """
    segment_filter = SegmentFilter.of(corpus.stats, corpus.lang, corpus.config.seconds_per_frame)
    bad_utterances = []
    is_kept: dict[str, np.ndarray] = {}  # (phones,) by utterance
    covered_phones: set[str] = set()
    outliers = 0
    for utterance, utterance_spans in spans.items():
        segmentation = corpus.segmentations[utterance]
        if segment_filter.is_badly_aligned(segmentation):
            bad_utterances.append(utterance)
            is_kept[utterance] = np.zeros(len(segmentation.phones), bool)
            continue
        is_kept[utterance] = ~segment_filter.outliers(segmentation)
        for start, end in utterance_spans:
            covered_phones.update(compress(segmentation.phones[start:end], is_kept[utterance][start:end]))
            outliers += int(np.count_nonzero(~is_kept[utterance][start:end]))

    pruned = dict(spans)
    for utterance, kept in is_kept.items():
        if not kept.all():
            kept |= [phone not in covered_phones for phone in corpus.segmentations[utterance].phones]
            pruned[utterance] = [run for span in spans[utterance] for run in _runs(kept, *span)]
    if bad_utterances:
        log.info(
            "no units are cut from %d badly aligned utterances (%s)", len(bad_utterances), examples(bad_utterances)
        )
    if outliers:
        log.info("no units are cut from %d overlong phones", outliers)
    return pruned


def unused_phones(
    stretches: Iterable[tuple[str, Span]], corpus: AlignedCorpus, other_reason: str
) -> Iterator[tuple[str, list[str]]]:
    """Each utterance that the stretches do not cover, and for each of its phones why it is left out, or "" if not."""
    segment_filter = SegmentFilter.of(corpus.stats, corpus.lang, corpus.config.seconds_per_frame)
    spans: dict[str, list[Span]] = {}
    for utterance, span in stretches:
        spans.setdefault(utterance, []).append(span)
    for utterance, segmentation in corpus.segmentations.items():
        if segment_filter.is_badly_aligned(segmentation):
            reasons = ["a badly aligned utterance"] * len(segmentation.phones)
        else:
            outliers = segment_filter.outliers(segmentation).tolist()
            reasons = ["an overlong phone" if is_outlier else other_reason for is_outlier in outliers]
        for start, end in spans.get(utterance, []):
            reasons[start:end] = [""] * (end - start)
        if any(reasons):
            yield utterance, reasons


def _runs(is_kept: np.ndarray, start: int, end: int) -> list[Span]:
    """The runs of true values in is_kept[start:end]."""
    edges = start + np.flatnonzero(np.diff(is_kept[start:end], prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
