"""The examples of docs/architecture.md, added to a copy of the source as that page says."""

import csv
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PLAIN, ROOT, TRISYNTH, load_json, matrices, rows


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs a command of the copy."""
    copy = tmp_path_factory.mktemp("extended")
    for package in ("steps_py", "utils_py"):
        shutil.copytree(ROOT / package, copy / package)
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    examples = re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL)
    assert [(ROOT / name).exists() for name, _ in examples] == [False, True] * 3
    for name, code in examples:
        with (copy / name).open("a") as file:
            file.write(code)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(copy)}
        done = subprocess.run([*TRISYNTH, *words], env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.slow
def test_a_new_generator_runs_as_an_arm_of_a_new_model(plain, extended):
    Path("options").mkdir()
    Path("options/toy.conf").write_text("--dose=1\n--toy-frames=20\n")
    Path("options/gmm.conf").write_text("--iterations=3\n")
    options = ("--arms=toy", "--models=biphone", "--conf=options", "--gaussians=300")
    extended("compare", *options, PLAIN[0], "data/few", "data/few", *PLAIN[1:], "work")

    assert set(rows("work/data/train_toy/utt2origin").values()) == {"real", "toy"}
    durations = {line.split()[3] for line in Path("work/data/toy/phones.ctm").read_text().splitlines()}
    assert durations == {"0.2000"}
    settings = load_json("work/exp/biphone_toy/trisynth.json")["settings"]
    assert (settings["context"], settings["data"]) == ("left", "work/data/train_toy")
    with Path("work/exp/results.csv").open() as file:
        table = [(row["model"], row["arm"], row["control"]) for row in csv.DictReader(file)]
    assert table == [("biphone", "baseline", ""), ("biphone", "toy", "baseline")]


def test_a_new_feature_type_is_computed_and_synthesised(plain, extended):
    Path("pairs.conf").write_text("--dither=0\n")
    extended("make-feats", "--feat-config=pairs.conf", "data/train", "data/pairs")
    extended("synthesise", "--dose=1", "data/pairs", *PLAIN[1:], "data/new")
    assert [path.name for path in Path("data/new/conf").iterdir()] == ["pairs.conf"]
    real, new = (np.concatenate(list(matrices(name).values())) for name in ("data/pairs", "data/new"))
    assert new.shape[1] == 12 and np.abs(new.mean(axis=0) - real.mean(axis=0)).max() < real.std(axis=0).min() / 2
