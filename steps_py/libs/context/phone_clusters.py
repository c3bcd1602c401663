"""Grouping phones by how they end and by how they start, for a phone set that has no table of categories."""

from __future__ import annotations

import math

import numpy as np

from utils_py.ali.aligned import AlignedCorpus
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats

_PHONES_PER_GROUP = 3
# A larger corpus is sampled evenly.
_MAX_UTTERANCES = 2000


def cluster_phone_edges(corpus: AlignedCorpus) -> tuple[dict[str, str], dict[str, str]]:
    """The group of each speech phone by the mean features of its last third, and by those of its first third."""
    edges = _mean_edges(corpus)
    if len(edges) < 2:
        return {}, {}
    by_end = _cluster({phone: end for phone, (end, _) in edges.items()})
    by_start = _cluster({phone: start for phone, (_, start) in edges.items()})
    return by_end, by_start


def _mean_edges(corpus: AlignedCorpus) -> dict[str, np.ndarray]:
    """By phone, in order: (2, dim), the mean of its last third and of its first third, after CMN."""
    data = corpus.data
    cmvn_stats = speaker_stats(data)
    utterances = list(corpus.segmentations)
    stride = 1 + len(utterances) // _MAX_UTTERANCES
    edges: dict[str, list[np.ndarray]] = {}
    for utterance in utterances[::stride]:
        features = Pipeline().normalise(load_features(data, utterance), cmvn_stats[data.utt2spk[utterance]])
        segmentation = corpus.segmentations[utterance]
        phone_features = np.split(features, np.cumsum(segmentation.lengths)[:-1])
        for phone, frames in zip(segmentation.phones, phone_features, strict=True):
            if phone in corpus.lang.speech_phones:
                third = max(1, len(frames) // 3)
                end = frames[-third:].mean(axis=0)
                start = frames[:third].mean(axis=0)
                edges.setdefault(phone, []).append(np.array([end, start]))
    return {phone: np.mean(edges[phone], axis=0) for phone in sorted(edges)}


def _cluster(means: dict[str, np.ndarray]) -> dict[str, str]:
    """Name a group for each phone, by agglomerative clustering of its (dim,) mean (Ward 1963)."""
    # SciPy is slow to import, and few commands come here.
    from scipy.cluster.hierarchy import fcluster, linkage

    dendrogram = linkage(list(means.values()), "ward")
    clusters = fcluster(dendrogram, math.ceil(len(means) / _PHONES_PER_GROUP), "maxclust")
    return {phone: f"group{cluster}" for phone, cluster in zip(means, clusters, strict=True)}
