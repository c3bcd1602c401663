"""Both engines from end to end. With 47 seconds of speech, the training set has to serve as dev and test."""

import csv
import os
import subprocess
import sys

from tests.helpers import (
    FIRST,
    INPUTS,
    ROOT,
    content,
    copy_writable,
    load_json,
    rows,
    run,
    snapshot,
)

DATA = ("data/train", "data/lang")


def error_rate(model, lm, *options):
    run("score", *options, "data/train", "data/train", lm, model, "exp/score")
    return load_json("exp/score/score.json")["test_rate"]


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


def test_the_network_learns(recipe):
    run("make-lm", "--unit=word", *DATA, "data/words")
    for name, updates in (("barely", 30), ("trained", 250)):
        run("train-nnet", f"--updates={updates}", "--hidden-dim=64", *INPUTS, f"exp/{name}")
    assert error_rate("exp/trained", "data/words") < 10 < error_rate("exp/barely", "data/words")
    run("regenerate", "exp/trained")


def test_the_recipe_on_ones_own_data_stage_by_stage(recipe, tmp_path):
    conf, work = copy_writable(ROOT / "conf", tmp_path / "conf"), tmp_path / "my work"
    (conf / "pseudo.conf").write_text("--utterances=5\n--frames=100\n")
    (conf / "nnet.conf").write_text("--hidden-dim=32\n")
    dirs = [word for name in ("train", "dev", "test") for word in (f"--{name}", recipe / "data/train")]
    command = [
        ROOT / "run.sh",
        *dirs,
        "--dict",
        recipe / "data/local/dict",
        "--work",
        work,
        f"--conf={conf}",
        "--updates=60",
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
    assert "exp/tri1_ali is up to date" in done.stderr and "Stage 1" not in done.stderr and "| nnet " in done.stdout
    with (work / "exp/results.csv").open() as file:
        table = {(row["model"], row["arm"]): row for row in csv.DictReader(file)}
    assert table.keys() >= {(model, arm) for model in ("gmm", "nnet") for arm in ("baseline", "synthetic", "pseudo")}
    assert all(float(row["diff_low"]) <= float(row["diff"]) <= float(row["diff_high"]) for row in table.values())
    assert snapshot(recipe) == before
    assert "unknown option --stages" in recipe_run("--stages", "2").stderr
