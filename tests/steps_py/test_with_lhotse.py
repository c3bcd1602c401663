"""Data dirs that pass through lhotse's own import and export of Kaldi's files."""

from pathlib import Path

import lhotse
import numpy as np
import pytest

from tests.helpers import AUGMENT, matrices, run


@pytest.mark.parametrize("name", ["aug", "pseudo"])
def test_lhotse_imports_our_data_dirs(in_made, name):
    recordings, supervisions, features = lhotse.load_kaldi_data_dir(f"data/{name}", 16000, frame_shift=0.01)
    stored = matrices(f"data/{name}")
    assert len(supervisions) == len(features) == len(stored)
    last = list(stored)[-1]
    assert recordings[last].load_audio().shape == (1, recordings[last].num_samples)
    assert np.array_equal(list(features)[-1].load()[: len(stored[last])], stored[last])


def test_a_dir_that_lhotse_exported_has_no_features_or_spk2utt_and_still_serves(recipe):
    recordings, supervisions, _ = lhotse.load_kaldi_data_dir("data/train", 16000)
    lhotse.kaldi.export_to_kaldi(recordings, supervisions, "data/exported")
    assert not Path("data/exported/spk2utt").exists()
    assert not Path("data/exported/feats.scp").exists()

    run("make-feats", "--feat-config=conf/mfcc.conf", "data/exported", "data/new")
    *command, _, lang, ali_dir = AUGMENT
    run(*command, "data/new", lang, ali_dir, "data/aug")
    run("validate", "data/aug")
