"""Cutting utterances into diphone segments."""

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from utils_py.ali.aligned import Segmentation


def test_segments_run_from_middle_to_middle():
    utterances = [Segmentation(("SIL", "a", "b"), np.array([100, 7, 1])), Segmentation(("b", "a"), np.array([4, 4]))]
    segments = cut_diphones(utterances, {"a", "b"}, 0.01)
    assert segments.diphones == [("SIL", "a"), ("a", "b"), ("b", "a")]
    assert (segments.starts.tolist(), segments.lengths.tolist()) == ([88, 103, 110], [15, 5, 4])
