"""The papers' experiments, at a size that only shows that their steps fit together."""

from pathlib import Path

import pytest

from steps_py.cli import run_command
from steps_py.libs.experiment.papers import recipe as paper_recipe
from steps_py.libs.experiment.papers import triphones, units
from tests.helpers import PLAIN, load_json, sheet

SETS = ("--gaussians=300", "data/train", "data/few", "data/few", *PLAIN[1:], ".")


@pytest.fixture
def commands(monkeypatch):
    """Runs the steps in this process, which saves their start-up, and lists them."""
    ran = []

    def run_steps(steps, jobs):
        for step in steps:
            ran.append(step.words)
            quick = ["--iterations=4"] * (step.words[0] in ("train-mono", "train-tri"))
            run_command(step.words[0], [*quick, *step.words[1:]])

    monkeypatch.setattr(paper_recipe, "run_steps", run_steps)
    return ran


def test_the_triphone_papers_tables(plain, commands, monkeypatch):
    monkeypatch.setattr(triphones, "_SYSTEMS", {name: triphones._SYSTEMS[name] for name in ("Control", "Combined 2")})
    run_command("replicate-triphones", SETS)
    fits = [float(row[1].split()[0]) for row in sheet("triphones_fit").values()]
    assert fits == sorted(fits, reverse=True)
    assert sheet("triphones_coverage")["Training"][0] == "3,754" and len(sheet("triphones_examples")) == 4
    assert list(sheet("triphones_accuracy")) == ["Plain MFCCs", "ARMA alone", "Control", "Combined 2"]
    assert not any("test_labels" in word for words in commands for word in words)

    made = Path("exp/triphones/train_joint_deltas/final.mdl").stat().st_mtime_ns
    run_command("replicate-triphones", ["--table=accuracy", "--test-labels", *SETS])
    assert "Combined 2 *" in sheet("triphones_accuracy")
    assert "* Uses test labels" in load_json("exp/tables/triphones_accuracy.json")["note"]
    assert Path("exp/triphones/train_joint_deltas/final.mdl").stat().st_mtime_ns == made


def test_the_pseudo_utterance_papers_tables(plain, commands, monkeypatch, fails):
    monkeypatch.setattr("steps_py.libs.experiment.papers.pseudo._FRAMES", 30)
    Path("nnet.conf").write_text("--hidden-dim=8\n--layers=1\n")
    small = ["--utterances=", "--components=", "--acoustic-scales=", "--smoothings=none,rastalp", "--updates=10"]
    other = [f"--other-{part}=data/few" for part in ("data", "dev", "test")]
    run_command("replicate-pseudo", [*small, *other, "--nnet-config=nnet.conf", *SETS])
    assert list(sheet("pseudo_paper_short")) == list(sheet("pseudo_paper_equal")) == ["0", "300"]
    assert "[14.5]" in sheet("pseudo_paper_short")["300"][2] and len(sheet("pseudo_paper_mismatch")) == 4
    longer = sheet("pseudo_paper_length")["300"][0]
    assert any(f"--updates={longer}" in words and "data/train" in words for words in commands)
    assert "--other-data" in fails("replicate-pseudo", "--table=mismatch", *SETS)


def test_the_formant_papers_table(plain, commands, monkeypatch):
    monkeypatch.setattr("steps_py.libs.experiment.papers.formant.TECHNIQUES", ("backoff", "spectral"))
    run_command("replicate-formant", ["--unit=phone", "--nbest=2", *SETS])
    table = sheet("formant_paper_rescoring")
    assert not table["backoff"][1] and " to " in table["spectral"][1] and float(table["spectral"][2]) < 30


def test_the_transition_papers_tables(plain, commands, monkeypatch):
    monkeypatch.setattr(units, "UNITS", ("triphone", "diphone"))
    monkeypatch.setattr(units, "_UNTIED_PASSES", 2)
    run_command("replicate-units", ["--dose=1", *SETS])
    shifts = {name: float(row[1]) for name, row in sheet("units_segmentation").items()}
    assert shifts["Diphones, from monophones, moved"] < -0.3 < shifts["Left-biphones, from monophones"]
    assert sheet("units_recognition")["Diphones"][3] == "83.0 / 80.6" and len(sheet("units_synthesis")) == 3
    assert all(abs(float(row[1])) < 0.1 for row in sheet("units_realignment").values())


def test_the_merging_papers_tables(plain, commands):
    run_command("replicate-merging", ["--glottal-dict=data/local/dict", "--other-test=data/train", *SETS])
    assert list(sheet("merging_recognition")) == list(sheet("merging_count")) and len(sheet("merging_coverage")) == 2
    assert sheet("merging_recognition")["C: merged"][-1] == "9.1"
