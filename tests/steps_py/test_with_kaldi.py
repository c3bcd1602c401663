"""Real Kaldi as the judge of what we write."""

from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import (
    FIRST,
    INPUTS,
    PLAIN,
    PSEUDO,
    QUICK,
    aligned_triphones,
    assert_contexts_are_merged,
    claimed_triphones,
    content,
    edit,
    error_rate,
    matrices,
    mean_correlation,
    rows,
    run,
    snapshot,
    write_rows,
)
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_archive, read_object, write_object
from utils_py.io.stream import Reader
from utils_py.model.transitions import TransitionModel

DATA = ("data/train", "data/lang")


@pytest.mark.parametrize("option", ["--generator=trajectory", "--dose=2", "--generator=formant --dose=2"])
def test_kaldi_validates_aligns_and_trains_on_our_output(libri, kaldi, option):
    run("augment", *option.split(), "--nj=2", *INPUTS, "data/aug")
    kaldi("utils/validate_data_dir.sh data/aug; steps/align_si.sh --nj 2 data/aug data/lang exp/tri1_ali exp/ali")
    kaldi("steps/train_deltas.sh --num-iters 3 400 1000 data/aug data/lang exp/ali exp/tri")
    assert "replacing" not in "".join(log.read_text() for log in Path("exp/ali/log").iterdir())
    assert len(AliDir.read(Path("exp/ali")).alignments) >= 0.99 * len(rows("data/aug/text"))
    found = aligned_triphones("exp/ali")
    assert np.mean([triphone in found for triphone in claimed_triphones("data/aug")]) >= 0.95


@pytest.mark.parametrize("name", ["tri1", "tri2", "tri3"])
def test_the_script_builds_a_tree_from_both_kinds_and_trains_on_real_speech(libri, kaldi, name):
    run("init", ".")
    edit("local/run_trisynth.sh", "augment.py ", "augment.py --dose 1.5 ")
    edit("local/run_trisynth.sh", "--stage -1", "--stage -1 --num-iters 5")
    kaldi(f"local/run_trisynth.sh exp/{name}_ali")
    trained = AliDir.read(Path(f"exp/{name}_aug"))
    assert trained.alignments.keys() == AliDir.read(Path(f"exp/{name}_ali")).alignments.keys()
    assert f"train_{name}_aug_tree" in Path(f"exp/{name}_aug/log/acc_tree.1.log").read_text()
    assert bool(trained.transforms) == (name == "tri3")


def test_the_script_trains_a_network_in_two_phases(recipe, kaldi):
    run("init", ".")
    edit("local/run_trisynth.sh", "--stage -1", "--stage -1 --num-iters 3")
    small = "--pnorm-input-dim 200 --pnorm-output-dim 40 --num-epochs 5 --samples-per-iter 20000 --num-iters-final 2"
    kaldi(f"nnet_opts='{small}' local/run_trisynth.sh --nnet")
    run("make-lm", "--unit=word", *DATA, "data/lm")
    assert error_rate("exp/tri1_aug_nnet", "data/lm", "--engine=kaldi") < 20


def test_the_kaldi_engine_mixes_as_the_script_does(recipe, kaldi):
    run("make-lm", "--unit=word", *DATA, "data/lm")
    run("augment", "--dose=3", "--audio=false", "--out-ali=exp/aug", *INPUTS, "data/aug")
    mixed, quick = ("data/aug", "data/lang", "exp/aug"), ("--iterations=5", "--gaussians=400")
    run("train-tri", *quick, *INPUTS, "exp/real")
    for kind in ("deltas", "sat"):
        run("train-tri", *quick, f"--features={kind}", *mixed, f"exp/{kind}")
        assert len(AliDir.read(Path(f"exp/{kind}")).alignments) == 24
    assert content("exp/deltas")["tree"] != content("exp/real")["tree"]
    run("train-nnet", "--updates=80", "--layers=2", "--hidden-dim=40", *mixed, "exp/nnet")
    assert Path("exp/nnet/log/train_more.log").is_file() and error_rate("exp/nnet", "data/lm", "--engine=kaldi") < 20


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
    for start in ("syn", "pseudo"):
        assert mean_correlation(matrices("data/all", start), matrices("data/again", start)) > 0.9


def test_kaldi_accepts_our_lang_dir(recipe, kaldi):
    for marked in ("true", "false"):
        run("prepare-lang", f"--position-dependent-phones={marked}", "data/local/dict", "data/ours")
        run("make-lm", "--unit=word", "data/train", "data/ours", "data/lm")
        assert "SUCCESS" in kaldi("utils/validate_lang.pl data/lm")


def test_models_and_alignments_pass_between_the_engines(recipe, kaldi):
    ours, theirs, quick = "--engine=embedded", "--engine=kaldi", ("--iterations=12", "--gaussians=400")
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
        assert error_rate(model, "data/lm", "--engine=embedded") == pytest.approx(
            error_rate(model, "data/lm", "--engine=kaldi"), abs=2
        )
    run("train-nnet", theirs, "--updates=100", "--layers=2", "--hidden-dim=40", *data, "exp/ali3", "exp/nnet")
    assert error_rate("exp/nnet", "data/lm", "--engine=kaldi") < 20
    run("regenerate", "exp/tri3")


def test_chain_topologies_and_model_options_mean_to_kaldi_what_they_mean_to_us(recipe, kaldi):
    kaldi("steps/nnet3/chain/gen_topo.py 2:3 1 >topo; gmm-init-mono topo 2 chain.mdl tree")
    kaldi("copy-transition-model chain.mdl binary; copy-transition-model --binary=false chain.mdl text")
    for name in ("binary", "text"):
        write_object(Path("ours"), read_object(Path(name), TransitionModel.read).write, binary=name == "binary")
        assert kaldi("copy-transition-model --binary=false ours -") == Path("text").read_text()
    Path("cmvn_opts").write_text("--norm-vars=true --skip-dims=0:12")
    Path("delta_opts").write_text("--delta-order=3 --delta-window=1")
    kaldi(
        "apply-cmvn $(cat cmvn_opts) --utt2spk=ark:data/train/utt2spk scp:data/train/cmvn.scp "
        "scp:data/train/feats.scp ark:- | add-deltas $(cat delta_opts) ark:- ark:theirs"
    )
    ours = Pipeline.read(Path()).apply(
        matrices("data/train")[FIRST], speaker_stats(DataDir.read(Path(DATA[0])))["allison"]
    )
    np.testing.assert_allclose(ours, dict(read_archive(Path("theirs"), Reader.matrix))[FIRST], atol=1e-3)


def test_stock_dnn_training_reads_stored_deltas(recipe, kaldi):
    run(*PSEUDO, "--deltas=store", "--out-ali=exp/pseudo", "data/pseudo")
    run("add-deltas", "--out-ali=exp/wide", "data/train", "exp/tri1_ali", "data/wide")
    run("combine", "--ali=exp/wide", "--ali=exp/pseudo", "--out-ali=exp/all", "data/wide", "data/pseudo", "data/all")
    run("train-nnet", "--updates=30", "--layers=1", "--hidden-dim=20", "data/all", "data/lang", "exp/all", "exp/nnet")
    assert "input-dim 39" in kaldi("nnet-am-info exp/nnet/final.mdl")
    kaldi("steps/train_deltas.sh --num-iters 3 --delta-opts --delta-order=0 99 200 data/all data/lang exp/all exp/tri")


def test_kaldi_trains_with_the_garbage_phone_and_decodes_without_it(plain, kaldi):
    run("add-garbage", "data/plain", "data/garbage")
    assert "SUCCESS" in kaldi("utils/validate_lang.pl data/garbage")
    run("export-ctm", *PLAIN, "exp/ctm")
    run("augment", "--unseen=1", "--rare=0", "--audio=false", "data/train", "data/garbage", "exp/ctm/phones.ctm", "aug")
    run("train-mono", *QUICK, "data/train", "data/garbage", "exp/mono")
    run("align", "aug", "data/garbage", "exp/mono", "exp/ali")
    run("train-tri", *QUICK, "--pool", "--features=semitied", "aug", "data/garbage", "exp/ali", "exp/with")
    run("remove-garbage", "data/plain", "data/garbage", "exp/with", "exp/without")
    assert Path("exp/with/log/train_lda_mllt.log").is_file() and error_rate("exp/without") < 30


@pytest.mark.parametrize("context", ["left", "quinphone"])
def test_kaldi_builds_trees_of_other_widths(plain, kaldi, context):
    run("train-tri", *QUICK, f"--context={context}", *PLAIN, "exp/wide")
    assert f"context-width {2 if context == 'left' else 5}" in kaldi("tree-info exp/wide/tree")


def test_both_engines_list_the_same_hypotheses(plain, kaldi):
    for engine in ("kaldi", "embedded"):
        run("decode", "--nbest=3", f"--engine={engine}", "data/train", "data/lm", "exp/plain", engine)
    ours, theirs = (read_lists(Path(own, "nbest.txt"), Path(own, "nbest_cost.txt")) for own in ("embedded", "kaldi"))
    assert np.mean([ours[name][0].words == own[0].words for name, own in theirs.items()]) > 0.9
    assert np.median([abs(ours[name][-1].cost - own[-1].cost) for name, own in theirs.items()]) < 0.5
    run("rescore", *PLAIN, "data/train", "kaldi/nbest.txt", "rescored")
    assert len(rows("rescored/text")) == 24


@pytest.mark.parametrize("kind", ["right-biphone", "diphone", "bi-diphone"])
def test_kaldi_trains_and_decodes_other_units(plain, kaldi, kind):
    run("convert-units", f"--kind={kind}", *PLAIN, "lang", "ali")
    assert "SUCCESS" in kaldi("utils/validate_lang.pl lang")
    kaldi(
        'steps/train_deltas.sh --num-iters 12 --context-opts "$(cat lang/context_opts)" '
        "300 400 data/train lang ali model"
    )
    run("make-lm", "--unit=word", *PLAIN[:2], "words")
    assert error_rate("model", "words", "--engine=kaldi") < 10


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
