"""Both engines from end to end. With 47 seconds of speech, the training set has to serve as dev and test."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers import (
    FIRST,
    INPUTS,
    ROOT,
    content,
    copy_writable,
    error_rate,
    rows,
    run,
    snapshot,
)
from utils_py.ali.alidir import AliDir

DATA = ("data/train", "data/lang")


def test_gmms_from_a_flat_start(recipe):
    run("make-lm", "--unit=word", *DATA, "data/words")
    run("train-mono", "--gaussians=300", "--iterations=20", *DATA, "exp/mono")
    assert error_rate("exp/mono", "data/words") < 5
    for kind in ("deltas", "lda-mllt"):
        for nj in (1, 2):
            run(
                "train-tri",
                f"--features={kind}",
                "--gaussians=400",
                "--iterations=14",
                f"--nj={nj}",
                *DATA,
                "exp/mono",
                f"exp/{kind}{nj}",
            )
        assert content(f"exp/{kind}1") == content(f"exp/{kind}2")
        run("decode", "data/train", "data/words", f"exp/{kind}1", "exp/decode")
        assert len(rows("exp/decode/text").items() & rows("data/train/text").items()) >= 22
    run("regenerate", "exp/lda-mllt2")


def test_phone_decoding_with_word_positions(recipe):
    run("make-lm", *DATA, "data/phones")
    assert error_rate("exp/tri1_ali", "data/phones") < 20
    assert rows("exp/score/ref.txt")[FIRST] == "EY JH AH N T L AO G D AO F"


@pytest.mark.parametrize(("objective", "enough"), [("hybrid", 250), ("ctc", 600)])
def test_the_network_learns(recipe, objective, enough):
    run("make-lm", "--unit=word", *DATA, "data/words")
    for name, updates in (("barely", 15), ("trained", enough)):
        run("train-nnet", f"--objective={objective}", f"--updates={updates}", "--hidden-dim=64", *INPUTS, f"exp/{name}")
    assert error_rate("exp/trained", "data/words") < 10 < error_rate("exp/barely", "data/words")
    run("regenerate", "exp/barely")


def test_a_network_that_heard_only_spliced_speech_recognises_real_speech(recipe):
    run("make-lm", "--unit=word", *DATA, "data/words")
    run("synthesise", "--audio=false", "--out-ali=exp/syn_ali", *INPUTS, "data/syn")
    run("train-nnet", "--updates=300", "--hidden-dim=64", "data/syn", "data/lang", "exp/syn_ali", "exp/nnet")
    assert error_rate("exp/nnet", "data/words") < 10


def test_state_priors_come_from_the_real_speech(in_made, tmp_path):
    for name, data, ali in (("real", "data/train", "exp/tri1_ali"), ("mixed", "data/spliced", "exp/spliced_ali")):
        run("train-nnet", "--updates=10", "--hidden-dim=8", data, "data/lang", ali, tmp_path / name)
    real, mixed = (np.load(tmp_path / name / "nnet.npz") for name in ("real", "mixed"))
    assert np.array_equal(real["log_priors"], mixed["log_priors"])
    assert not np.array_equal(real["exit.weight"], mixed["exit.weight"])


def test_synthetic_speech_cannot_outvote_real_speech_in_a_gmm(in_made, tmp_path):
    def train(name, *options, source=("data/spliced", "data/lang", "exp/spliced_ali")):
        run("train-tri", "--iterations=4", "--gaussians=400", *options, *source, tmp_path / name)
        return content(tmp_path / name)

    real = train("real", source=INPUTS)
    assert train("neither", "--tree-share=0", "--prior-frames=0") == real
    prior, both = train("prior", "--tree-share=0"), train("both")
    assert prior["tree"] == real["tree"] != both["tree"] and prior["final.mdl"] != real["final.mdl"]
    train("pooled", "--pool")
    counts = [len(AliDir.read(tmp_path / name).alignments) for name in ("both", "pooled")]
    assert counts == [24, len(rows("data/spliced/text"))]


def test_the_recipe_on_ones_own_data_stage_by_stage(recipe, tmp_path):
    conf, work = copy_writable(ROOT / "conf", tmp_path / "conf"), tmp_path / "my work"
    (conf / "pseudo.conf").write_text("--utterances=5\n--frames=100\n")
    (conf / "synthesis.conf").write_text("--dose=2\n")
    (conf / "gmm.conf").write_text("--iterations=5\n")
    (conf / "nnet.conf").write_text("--hidden-dim=32\n")
    dirs = [word for name in ("train", "test") for word in (f"--{name}", recipe / "data/train")]
    command = [
        ROOT / "run.sh",
        *dirs,
        "--dict",
        recipe / "data/local/dict",
        "--work",
        work,
        f"--conf={conf}",
        "--updates=30",
        "--models=gmm,ctc",
        "--arms=synthetic,trajectory,pseudo",
        "--select-minutes=0",
        "--doses=1",
    ]
    environment = {**os.environ, "TRISYNTH_VENV": sys.prefix}

    def recipe_run(*options):
        return subprocess.run(
            [*command, *options], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )

    before = snapshot(recipe)
    assert recipe_run("--stop_stage", "2").returncode == 0
    assert (work / "exp/tri1_ali").is_dir() and not (work / "exp/traj").exists()
    done = recipe_run("--stage", "2")
    assert done.returncode == 0, done.stderr
    assert "exp/tri1_ali is up to date" in done.stderr and "Stage 1" not in done.stderr and "| ctc " in done.stdout
    with (work / "exp/results.csv").open() as file:
        table = {(row["model"], row["arm"]): row for row in csv.DictReader(file)}
    arms = ("baseline", "synthetic", "trajectory", "pseudo", "selected")
    assert table.keys() >= {*(("gmm", arm) for arm in arms), ("ctc", "synthetic"), ("ctc", "selected")}
    assert "gmm: Synthetic speech " in done.stdout
    page = (work / "exp/report.html").read_text("utf-8")
    assert "Against the best training without it" in page and "Synthetic minutes for each recorded one" in page
    assert (work / "exp/dose/gmm_synthetic_dose1_phone/score.json").is_file() and "cannot be shown" not in page
    assert not rows(work / "data/train/text").keys() & rows(work / "data/dev/text").keys()
    assert all(float(row["diff_low"]) <= float(row["diff"]) <= float(row["diff_high"]) for row in table.values())
    assert snapshot(recipe) == before
    assert "unknown option --stages" in recipe_run("--stages", "2").stderr
