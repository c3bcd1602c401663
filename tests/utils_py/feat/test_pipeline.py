"""CMVN, deltas, LDA and fMLLR, against the output of Kaldi's tools."""

from pathlib import Path

import numpy as np

from tests.helpers import FIRST, FIXTURE
from tests.utils_py.expected import ALI, EXPECTED, only_matrix
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import cmvn_stats, load_features, speaker_stats


def test_cmvn_and_deltas():
    data = DataDir.read(FIXTURE / "data/train")
    stats = speaker_stats(data)["allison"]
    recomputed = cmvn_stats(load_features(data, utterance) for utterance in data.utterances)
    np.testing.assert_allclose(recomputed, stats, rtol=1e-4)
    features = Pipeline.read(ALI).apply(load_features(data, FIRST), stats)
    np.testing.assert_allclose(features, only_matrix(EXPECTED / "cmvn_deltas.ark"), atol=1e-4)


def test_speaker_adapted_features(libri):
    data = DataDir.read(Path("data/train"))
    source = AliDir.read(Path("exp/tri3_ali"))
    utterance = data.utterances[0]
    speaker = data.utt2spk[utterance]
    pipeline = Pipeline.read(source.path)
    features = pipeline.apply(load_features(data, utterance), speaker_stats(data)[speaker], source.transforms[speaker])
    np.testing.assert_allclose(features, only_matrix(Path("expected/tri3_fmllr_feats.ark")), atol=1e-3)


def test_the_semitied_transform_starts_from_the_deltas():
    frames = np.random.default_rng(0).normal(size=(30, 3)).astype(np.float32)
    np.testing.assert_allclose(Pipeline().deltas_as_lda(3).expand(frames), Pipeline().expand(frames), atol=1e-5)
