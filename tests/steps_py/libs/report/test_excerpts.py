from types import SimpleNamespace

import numpy as np

from steps_py.libs.report.excerpts import matching_excerpts
from utils_py.ali.aligned import Segmentation


def segmentation(phones):
    """The first phone has one frame, the second two, and so on."""
    return Segmentation(tuple(phones), np.arange(1, len(phones) + 1))


def test_the_longest_shared_runs_come_first_and_no_utterance_comes_twice():
    real = {"real1": segmentation("_ab_cd"), "real2": segmentation("_cdef_ab")}
    synthetic = {"syn1": segmentation("cdef_"), "syn2": segmentation("f_ab")}
    corpus = SimpleNamespace(segmentations=real, lang=SimpleNamespace(speech_phones=frozenset("abcdef")))
    pairs = [
        [(excerpt.utterance, "".join(excerpt.segmentation.phones), excerpt.frames) for excerpt in pair]
        for pair in matching_excerpts(corpus, synthetic)
    ]
    assert pairs == [
        [("real2", "cdef", slice(1, 15)), ("syn1", "cdef", slice(0, 10))],
        [("real1", "ab", slice(1, 6)), ("syn2", "ab", slice(3, 10))],
    ]
