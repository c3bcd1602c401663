"""Kaldi's steps/ and utils/ as the judges of what our commands write."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    INPUTS,
    PLAIN,
    PSEUDO,
    WORD_BIGRAM,
    aligned_triphones,
    claimed_triphones,
    error_rate,
    matrices,
    mean_correlation,
    rows,
    run,
    snapshot,
    write_rows,
)
from utils_py.ali.alidir import AliDir


@pytest.mark.parametrize("option", ["--generator=trajectory", "--dose=2", "--generator=formant --dose=2"])
def test_kaldi_validates_aligns_and_trains_on_our_output(libri, kaldi, option):
    run("augment", *option.split(), "--nj=2", *INPUTS, "data/aug")
    kaldi("utils/validate_data_dir.sh data/aug; steps/align_si.sh --nj 2 data/aug data/lang exp/tri1_ali exp/ali")
    kaldi("steps/train_deltas.sh --num-iters 3 400 1000 data/aug data/lang exp/ali exp/tri")
    assert "replacing" not in "".join(log.read_text() for log in Path("exp/ali/log").iterdir())
    assert len(AliDir.read(Path("exp/ali")).alignments) >= 0.99 * len(rows("data/aug/text"))
    aligned = aligned_triphones("exp/ali")
    assert np.mean([triphone in aligned for triphone in claimed_triphones("data/aug")]) >= 0.95


def test_combine_data_drops_nothing_and_features_come_back_from_audio(recipe, kaldi):
    write_rows("data/train/spk2gender", {"allison": "f"})
    run("synthesise", "--cmd=run.pl", "--nj=2", "--dose=2", *INPUTS, "data/syn")
    run("perturb-speed", "data/train", "data/speed")
    kaldi("utils/validate_data_dir.sh --no-feats data/speed")
    run(*PSEUDO, "data/pseudo")
    kaldi("utils/combine_data.sh data/all data/train data/syn data/pseudo; utils/validate_data_dir.sh data/all")
    assert {path.name for path in Path("data/train").iterdir()} - {"conf"} <= snapshot("data/all").keys()
    kaldi("utils/copy_data_dir.sh data/all data/again; steps/make_mfcc.sh --nj 1 data/again")
    assert rows("data/again/utt2num_frames") == {u: f"{len(m)} " for u, m in matrices("data/all").items()}
    for prefix in ("syn", "pseudo"):
        assert mean_correlation(matrices("data/all", prefix), matrices("data/again", prefix)) > 0.9


def test_kaldi_accepts_our_lang_dir(recipe, kaldi):
    for marked in ("true", "false"):
        run("prepare-lang", f"--position-dependent-phones={marked}", "data/local/dict", "data/ours")
        run(*WORD_BIGRAM, "data/train", "data/ours", "data/lm")
        assert "SUCCESS" in kaldi("utils/validate_lang.pl data/lm")


@pytest.mark.parametrize("kind", ["right-biphone", "diphone", "bi-diphone"])
def test_kaldi_trains_and_decodes_other_units(plain, kaldi, kind):
    run("convert-units", f"--kind={kind}", *PLAIN, "lang", "ali")
    assert "SUCCESS" in kaldi("utils/validate_lang.pl lang")
    kaldi(
        'steps/train_deltas.sh --num-iters 12 --context-opts "$(cat lang/context_opts)" '
        "300 400 data/train lang ali model"
    )
    run(*WORD_BIGRAM, *PLAIN[:2], "words")
    assert error_rate("model", "words", "--engine=kaldi") < 10
