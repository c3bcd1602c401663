"""Training, aligning and decoding through Kaldi's scripts. With the `kaldi` fixture, --engine auto is Kaldi."""

import json
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import (
    INPUTS,
    PLAIN,
    PSEUDO,
    QUICK,
    WORD_BIGRAM,
    assert_contexts_are_merged,
    content,
    error_rate,
    rows,
    run,
)
from utils_py.ali.alidir import AliDir

DATA = ("data/train", "data/lang")


def test_the_kaldi_engine_mixes_as_the_script_does(recipe, kaldi):
    run(*WORD_BIGRAM, *DATA, "data/lm")
    run("augment", "--dose=3", "--audio=false", "--out-ali=exp/aug", *INPUTS, "data/aug")
    mixed = ("data/aug", "data/lang", "exp/aug")
    quick = ("--iterations=5", "--gaussians=400")
    run("train-tri", *quick, *INPUTS, "exp/real")
    for kind in ("deltas", "sat"):
        run("train-tri", *quick, f"--features={kind}", *mixed, f"exp/{kind}")
        assert len(AliDir.read(Path(f"exp/{kind}")).alignments) == 24
    assert content("exp/deltas")["tree"] != content("exp/real")["tree"]
    run("train-nnet", "--updates=80", "--layers=2", "--hidden-dim=40", *mixed, "exp/nnet")
    assert Path("exp/nnet/log/train_more.log").is_file()
    for name, kind in (("sat", "gmm"), ("nnet", "nnet2")):
        assert json.loads(Path(f"exp/{name}/model.json").read_text())["kind"] == kind
    assert error_rate("exp/nnet", "data/lm", "--engine=kaldi") < 20


def test_models_and_alignments_pass_between_the_engines(recipe, kaldi):
    ours = "--engine=embedded"
    theirs = "--engine=kaldi"
    quick = ("--iterations=12", "--gaussians=400")
    run("prepare-lang", "--position-dependent-phones=false", "data/local/dict", "lang")
    data = ("data/train", "lang")
    run("make-lm", *data, "data/lm")
    run("train-mono", theirs, *quick, *data, "exp/mono")
    run("train-tri", ours, *quick, *data, "exp/mono", "exp/tri1")
    run("align", theirs, *data, "exp/tri1", "exp/ali1")
    run("train-tri", ours, *quick, "--features=lda-mllt", *data, "exp/ali1", "exp/tri2")
    run("train-tri", theirs, *quick, "--features=sat", *data, "exp/tri2", "exp/tri3")
    run("align", ours, *data, "exp/tri3", "exp/ali3")
    for model in ("exp/mono", "exp/tri2", "exp/tri3"):
        # A point is five phones here, and Kaldi prunes its lattices at another weight than the one chosen.
        assert error_rate(model, "data/lm", ours) == pytest.approx(error_rate(model, "data/lm", theirs), abs=2)
    run("train-nnet", theirs, "--updates=100", "--layers=2", "--hidden-dim=40", *data, "exp/ali3", "exp/nnet")
    assert error_rate("exp/nnet", "data/lm", "--engine=kaldi") < 20
    run("regenerate", "exp/tri3")


def test_stock_dnn_training_reads_stored_deltas(recipe, kaldi):
    run(*PSEUDO, "--deltas=store", "--out-ali=exp/pseudo", "data/pseudo")
    run("add-deltas", "--out-ali=exp/wide", "data/train", "exp/tri1_ali", "data/wide")
    run("combine", "--ali=exp/wide", "--ali=exp/pseudo", "--out-ali=exp/all", "data/wide", "data/pseudo", "data/all")
    run("train-nnet", "--updates=30", "--layers=1", "--hidden-dim=20", "data/all", "data/lang", "exp/all", "exp/nnet")
    assert "input-dim 39" in kaldi("nnet-am-info exp/nnet/final.mdl")
    kaldi("steps/train_deltas.sh --num-iters 3 --delta-opts --delta-order=0 99 200 data/all data/lang exp/all exp/tri")


def test_a_network_on_lda_features_keeps_their_cmvn_options(plain, kaldi):
    Path("exp/plain/cmvn_opts").write_text("--norm-vars=true")
    run("train-tri", "--engine=embedded", "--iterations=2", "--gaussians=400", "--features=lda-mllt", *PLAIN, "exp/lda")
    run("train-nnet", "--updates=30", "--layers=1", "--hidden-dim=8", *PLAIN[:2], "exp/lda", "exp/my net")
    assert "--norm-vars=true" in Path("exp/my net/cmvn_opts").read_text()
    assert "--norm-vars=true" in Path("exp/my net/log/lda_acc.1.log").read_text()


def test_kaldi_trains_with_the_garbage_phone_and_decodes_without_it(plain, kaldi):
    run("add-garbage", "data/plain", "data/garbage")
    assert "SUCCESS" in kaldi("utils/validate_lang.pl data/garbage")
    run("export-ctm", *PLAIN, "exp/ctm")
    run("augment", "--unseen=1", "--rare=0", "--audio=false", "data/train", "data/garbage", "exp/ctm/phones.ctm", "aug")
    run("train-mono", *QUICK, "data/train", "data/garbage", "exp/mono")
    run("align", "aug", "data/garbage", "exp/mono", "exp/ali")
    run("train-tri", *QUICK, "--pool", "--features=semitied", "aug", "data/garbage", "exp/ali", "exp/with")
    run("remove-garbage", "data/plain", "data/garbage", "exp/with", "exp/without")
    assert Path("exp/with/log/train_lda_mllt.log").is_file()
    assert error_rate("exp/without") < 30


@pytest.mark.parametrize(("context", "width"), [("left", 2), ("quinphone", 5)])
def test_kaldi_builds_trees_of_other_widths(plain, kaldi, context, width):
    run("train-tri", *QUICK, f"--context={context}", *PLAIN, "exp/wide")
    assert f"context-width {width}" in kaldi("tree-info exp/wide/tree")


def test_both_engines_list_the_same_hypotheses(plain, kaldi):
    for engine in ("kaldi", "embedded"):
        run("decode", "--nbest=3", f"--engine={engine}", "data/train", "data/lm", "exp/plain", engine)
    ours = read_lists(Path("embedded/nbest.txt"), Path("embedded/nbest_cost.txt"))
    theirs = read_lists(Path("kaldi/nbest.txt"), Path("kaldi/nbest_cost.txt"))
    assert np.mean([ours[name][0].words == theirs[name][0].words for name in theirs]) > 0.9
    assert np.median([abs(ours[name][-1].cost - theirs[name][-1].cost) for name in theirs]) < 0.5
    run("rescore", *PLAIN, "data/train", "kaldi/nbest.txt", "rescored")
    assert len(rows("rescored/text")) == 24


def test_kaldi_trains_and_decodes_merged_contexts(plain, kaldi):
    run("merge-contexts", *PLAIN, "merged")
    assert "SUCCESS" in kaldi("utils/validate_lang.pl merged")
    kaldi(
        'compile-questions() { cp merged/questions.qst "${@: -1}"; }; export -f compile-questions; '
        "steps/train_deltas.sh --num-iters 6 300 400 data/train merged exp/plain by_hand"
    )
    run("train-tri", *QUICK, "--features=lda-mllt", "data/train", "merged", "exp/plain", "by_engine")
    for model in ("by_hand", "by_engine"):
        assert_contexts_are_merged(model, "merged")
        assert error_rate(model, "data/lm", "--engine=kaldi") < 30
