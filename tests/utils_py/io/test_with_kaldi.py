"""Kaldi's programs read our archives, and we read theirs."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import TRAIN, matrices, rows, write_rows
from utils_py.io.archive import MATRIX_FORMATS, read_archive, write_alignments, write_arrays
from utils_py.io.stream import Reader


@pytest.mark.parametrize("form", MATRIX_FORMATS)
def test_kaldi_finds_our_matrices_by_their_scp_entries(recipe, kaldi_programs, form):
    write_rows("ours.scp", write_arrays(Path("ours.ark"), matrices(TRAIN), form=form))
    theirs = kaldi_programs.matrices("copy-feats scp:ours.scp ark:-")
    ours = dict(read_archive(Path("ours.ark"), Reader.matrix))
    assert theirs.keys() == ours.keys() == rows(TRAIN / "text").keys()
    for utterance in ours:
        np.testing.assert_allclose(ours[utterance], theirs[utterance], atol=1e-4)


@pytest.mark.parametrize("method", range(1, 8))
def test_we_read_each_of_kaldis_compression_methods(recipe, kaldi_programs, method):
    compress = f"copy-feats --compress --compression-method={method} scp:data/train/feats.scp ark:-"
    ours = kaldi_programs.matrices(compress)
    theirs = kaldi_programs.matrices(f"{compress} | copy-feats ark:- ark:-")
    for utterance in rows(TRAIN / "text"):
        np.testing.assert_allclose(ours[utterance], theirs[utterance], atol=1e-4)


def test_kaldi_reads_our_alignments(recipe, kaldi_programs):
    alignments = dict(read_archive(Path("exp/tri1_ali/ali.1.gz"), Reader.alignment))
    write_alignments(Path("ours.gz"), alignments)
    ours = kaldi_programs("gunzip -c ours.gz | copy-int-vector ark:- ark,t:-")
    assert ours == kaldi_programs("gunzip -c exp/tri1_ali/ali.1.gz | copy-int-vector ark:- ark,t:-")
