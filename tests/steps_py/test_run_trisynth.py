"""The script that `trisynth init` adds to a recipe. It needs Kaldi's steps/ and utils/."""

from pathlib import Path

import pytest

from tests.helpers import (
    WORD_BIGRAM,
    edit,
    error_rate,
    run,
)
from utils_py.ali.alidir import AliDir

DATA = ("data/train", "data/lang")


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
    run(*WORD_BIGRAM, *DATA, "data/lm")
    assert error_rate("exp/tri1_aug_nnet", "data/lm", "--engine=kaldi") < 20


def test_the_script_retrains_monophones_as_monophones(plain, kaldi):
    run("init", ".")
    edit("local/run_trisynth.sh", "train_mono.sh ", "train_mono.sh --num-iters 3 ")
    kaldi("local/run_trisynth.sh exp/plain_mono data/train data/plain")
    assert "context-width 1" in kaldi("tree-info exp/plain_mono_aug/tree")
