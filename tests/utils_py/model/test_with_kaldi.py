"""Models and trees mean to Kaldi's programs what they mean to us."""

from pathlib import Path

import pytest

from utils_py.io.archive import read_object, write_object
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel

STATES = {
    # One frame of one pdf, then any number of another.
    "chain": [
        "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5",
    ],
    "skip": [
        "<PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.25 <Transition> 2 0.25",
        "<PdfClass> 1 <Transition> 1 0.5 <Transition> 2 0.5",
    ],
    "no self-loop": [
        "<PdfClass> 0 <Transition> 1 1",
        "<PdfClass> 1 <Transition> 1 0.5 <Transition> 2 0.5",
    ],
}


def topology_text(emitting_states):
    states = [f"<State> {number} {state} </State>" for number, state in enumerate([*emitting_states, ""])]
    entry = ["<TopologyEntry>", "<ForPhones> 1 2 3 </ForPhones>", *states, "</TopologyEntry>"]
    return "\n".join(["<Topology>", *entry, "</Topology>", ""])


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("topology", STATES)
def test_a_transition_model_comes_back_unchanged(tmp_path, monkeypatch, kaldi_programs, topology, binary):
    monkeypatch.chdir(tmp_path)
    Path("topo").write_text(topology_text(STATES[topology]))
    kaldi_programs("gmm-init-mono topo 2 mono.mdl tree")
    kaldi_programs(f"copy-transition-model --binary={str(binary).lower()} mono.mdl theirs")
    write_object(Path("ours"), read_object(Path("theirs"), TransitionModel.read).write, binary=binary)
    as_text = "copy-transition-model --binary=false {} -"
    assert kaldi_programs(as_text.format("ours")) == kaldi_programs(as_text.format("mono.mdl"))


@pytest.mark.parametrize("binary", [True, False])
def test_a_model_and_its_tree_come_back_unchanged(recipe, kaldi_programs, binary):
    model = GmmHmm.read(Path("exp/tri1_ali"), Lang.read(Path("data/lang")))
    Path("ours").mkdir()
    write_object(Path("ours/tree"), model.tree.write, binary=binary)
    write_object(Path("ours/final.mdl"), model.write_mdl, binary=binary)
    kaldi_programs("cp exp/tri1_ali/ali.1.gz ours; copy-tree ours/tree - | cmp - exp/tri1_ali/tree")
    assert kaldi_programs("gmm-info ours/final.mdl") == kaldi_programs("gmm-info exp/tri1_ali/final.mdl")
    theirs = kaldi_programs.accumulate("data/train", "exp/tri1_ali")
    assert kaldi_programs.accumulate("data/train", "ours") == pytest.approx(theirs, abs=1e-3)
