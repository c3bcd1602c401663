"""Aligning a whole corpus, against Kaldi's alignments by the same model."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import run
from utils_py.ali.alidir import AliDir


def agreement(our_dir, kaldi_dir):
    """The share of the frames that have the same transition id."""
    ours = AliDir.read(Path(our_dir)).alignments
    kaldis = AliDir.read(Path(kaldi_dir)).alignments
    return np.concatenate([ours[utterance] == alignment for utterance, alignment in kaldis.items()]).mean()


def test_alignments_are_kaldis(recipe):
    run("align", "data/train", "data/lang", "exp/tri1_ali", "exp/ours")
    assert agreement("exp/ours", "exp/tri1_ali") > 0.99


@pytest.mark.parametrize(("name", "minimum"), [("tri2_ali", 0.99), ("tri3_ali", 0.95)])
def test_alignments_with_lda_and_fmllr_are_kaldis(libri, name, minimum):
    run("align", "--nj=2", "data/train", "data/lang", f"exp/{name}", "exp/ours")
    assert agreement("exp/ours", f"exp/{name}") > minimum
