"""Recording a model's kind, and opening it with an engine that runs it."""

import json
from pathlib import Path

import pytest

from steps_py import decode
from steps_py.libs.engine.choice import engine_that_runs, with_engine_for_model
from steps_py.libs.engine.kinds import MODEL_KINDS, read_kind, recogniser_class, write_kind
from tests.helpers import INPUTS, run
from utils_py.errors import TrisynthError
from utils_py.io.archive import write_object
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import read_transitions

GMM = Path(INPUTS[2])


def recorded_kind(model_dir):
    return json.loads(Path(model_dir, "model.json").read_text())["kind"]


def test_a_gmm_records_its_kind_and_its_alignments_carry_the_record(recipe):
    run("train-tri", "--iterations=2", "--gaussians=300", *INPUTS, "exp/tri")
    run("align", *INPUTS[:2], "exp/tri", "exp/ali")
    run("add-deltas", "--out-ali=exp/wide", "data/train", "exp/ali", "data/wide")
    assert [recorded_kind(f"exp/{name}") for name in ("tri", "ali", "wide")] == ["gmm"] * 3


@pytest.mark.parametrize(("objective", "other"), [("hybrid", "ctc"), ("ctc", "hybrid")])
def test_a_network_is_known_with_its_record_and_without(recipe, fails, objective, other):
    pytest.importorskip("torch")
    run("train-nnet", f"--objective={objective}", "--updates=10", "--hidden-dim=8", "--layers=1", *INPUTS, "nnet")
    assert recorded_kind("nnet") == objective
    Path("nnet/model.json").unlink()
    assert read_kind(Path("nnet")) is MODEL_KINDS[objective]

    write_kind(Path("nnet"), other)
    run("make-lm", *INPUTS[:2], "lm")
    assert f"nnet/nnet.npz: is no {other} network" in fails("decode", "data/train", "lm", "nnet", "decoded")


@pytest.mark.parametrize(("token", "kind"), [("<Nnet>", "nnet2"), ("<Nnet3>", "chain")])
def test_kaldis_networks_are_known_by_their_content(recipe, token, kind):
    lang = Lang.read(Path("data/lang"))
    assert read_kind(GMM) is MODEL_KINDS["gmm"] and engine_that_runs(GMM, lang) == "embedded"
    transitions = read_transitions(GMM, lang)

    def write(writer):
        transitions.write(writer)
        writer.token(token)

    write_object(GMM / "final.mdl", write)
    (GMM / "frame_subsampling_factor").write_text("3\n")
    assert read_kind(GMM) is MODEL_KINDS[kind] and engine_that_runs(GMM, lang) == "kaldi"


@pytest.mark.parametrize("kind", MODEL_KINDS)
def test_each_kind_is_opened_by_its_engines_and_refused_by_the_other(tmp_path, monkeypatch, kind):
    (tmp_path / "final.mdl").touch()
    write_kind(tmp_path, kind)
    engines = MODEL_KINDS[kind].engines
    for engine, kaldi_root in (("embedded", ""), ("kaldi", "kaldi")):
        monkeypatch.setenv("KALDI_ROOT", kaldi_root)
        chosen = with_engine_for_model(decode.Args(Path("data"), Path("lm"), tmp_path, Path("out"))).engine.engine
        if engine in engines:
            assert chosen == engine
            assert f".{engine}." in recogniser_class(tmp_path, engine).__module__
        else:
            assert [chosen] == engines
            with pytest.raises(TrisynthError, match=f"--engine {engine} cannot run. Use --engine {chosen}"):
                recogniser_class(tmp_path, engine)


def test_an_unknown_kind_is_refused(tmp_path):
    (tmp_path / "final.mdl").touch()
    write_kind(tmp_path, "conformer")
    with pytest.raises(TrisynthError, match=r"model\.json: the kind is 'conformer'\. Expected one of gmm, "):
        read_kind(tmp_path)
