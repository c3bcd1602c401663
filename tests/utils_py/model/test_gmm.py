"""Diagonal GMMs, against the likelihoods that Kaldi printed."""

import numpy as np
import pytest

from tests.helpers import FIRST, FIXTURE
from tests.utils_py.expected import ALI, EXPECTED, mixture_log_likes
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.io.archive import read_archive, read_object
from utils_py.io.stream import Reader
from utils_py.model.gmm import DiagGmm


@pytest.mark.parametrize("path", [FIXTURE / "exp/ubm/final.dubm", EXPECTED / "final.dubm.txt"], ids=["binary", "text"])
def test_ubm_likelihoods(path):
    data = DataDir.read(FIXTURE / "data/train")
    features = Pipeline.read(ALI).apply(load_features(data, FIRST), speaker_stats(data)["allison"])
    ubm = read_object(path, DiagGmm.read)
    ((_, expected),) = read_archive(EXPECTED / "ubm_frame_likes.txt", Reader.vector)
    np.testing.assert_allclose(mixture_log_likes(ubm, features), expected, rtol=1e-5)
