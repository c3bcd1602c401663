"""A whole final.mdl, against Kaldi's text form of it."""

import gzip

import numpy as np

from tests.helpers import FIXTURE
from tests.utils_py.expected import ALI, written
from utils_py.io.archive import (
    read_object,
)
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm, read_mdl


def test_text_model(outside):
    model = GmmHmm.read(ALI, Lang.read(FIXTURE / "data/lang"))
    path = outside / "kaldi/prompts/expected/final.mdl.txt.gz"
    transitions, gmms = read_object(path, read_mdl)
    assert transitions.states == model.transitions.states
    np.testing.assert_allclose(gmms.coefficients, model.gmms.coefficients, rtol=1e-4, atol=1e-5)
    our_tokens = written(model.write_mdl, binary=False).split()
    kaldi_tokens = gzip.decompress(path.read_bytes()).split()
    for ours, kaldis in zip(our_tokens, kaldi_tokens, strict=True):
        assert ours == kaldis or abs(float(ours) - float(kaldis)) <= 1e-4 * abs(float(kaldis))
