"""A triphone model that Kaldi trained, and one utterance that Kaldi aligned with it."""

import pytest

from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from tests.helpers import FIRST, FIXTURE, matrices
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import speaker_stats
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm


@pytest.fixture(scope="package")
def lang():
    return Lang.read(FIXTURE / "data/lang")


@pytest.fixture(scope="package")
def model(lang):
    return GmmHmm.read(FIXTURE / "exp/tri1_ali", lang)


@pytest.fixture(scope="package")
def frames(model):
    """The utterance as the model sees it."""
    data = DataDir.read(FIXTURE / "data/train")
    return model.pipeline.apply(matrices(data.path)[FIRST], speaker_stats(data)["allison"])


@pytest.fixture(scope="package")
def alignment():
    return AliDir.read(FIXTURE / "exp/tri1_ali").alignments[FIRST]


@pytest.fixture(scope="package")
def hmms(model):
    return ContextHmms(model.tree, model.transitions)


@pytest.fixture(scope="package")
def aligner(model):
    return Aligner(model.transitions, model.gmms)
