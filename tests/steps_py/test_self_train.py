"""Self-training, as run.sh --untranscribed does it."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

from steps_py.libs.experiment import self_training
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import steps_of
from tests.helpers import PLAIN, ROOT, load_json, rows, run
from utils_py.errors import NothingToLabel

pytest.importorskip("silero_vad")
pytest.importorskip("onnxruntime")


def run_recipe(untranscribed):
    """Two thirds of the fixture are the training set, and the recordings hold all of it."""
    run("hold-out", "--percent=30", "data/train", "data/most", "data/rest")
    run("hold-out", "--percent=50", "data/rest", "data/test", "data/dev")
    Path("quick").mkdir()
    options = {
        "synthesis": "--dose=0.1",
        "gmm": "--iterations=3",
        "nnet": "--hidden-dim=48\n--layers=1",
        "selftrain": "--rounds=2",
    }
    for name, text in options.items():
        Path(f"quick/{name}.conf").write_text(text + "\n")
    dirs = ("--train=data/most", "--dev=data/dev", "--test=data/test", "--dict=data/local/dict", "--work=work")
    small = ("--conf=quick", "--leaves=150", "--gaussians=300", "--updates=200", "--select-minutes=0", "--doses=")
    command = [ROOT / "run.sh", *dirs, *small, "--models=gmm", "--arms=baseline", f"--untranscribed={untranscribed}"]
    command.append("--hires=false")
    done = subprocess.run(command, env=os.environ | {"TRISYNTH_VENV": sys.prefix}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with Path("work/exp/results.csv").open() as file:
        return done, {row["arm"] for row in csv.DictReader(file)}


@pytest.mark.slow
def test_the_recipe_labels_only_new_speech_and_trains_larger_models_on_it(plain):
    # A teacher of half a minute is sure only of speech that it has heard, so the folder gets slower copies of that.
    for path in list(Path("wav").iterdir()):
        samples, rate = soundfile.read(path)
        soundfile.write(path.with_stem(f"slow_{path.stem}"), samples, round(0.95 * rate))
    done, arms = run_recipe("wav")
    assert "selftrain" in arms and "left empty" not in done.stderr

    durations = rows("work/data/labelled/utt2dur")
    from_originals = sum(float(seconds) for name, seconds in durations.items() if "slow_" not in name)
    assert from_originals < sum(map(float, rows("data/rest/utt2dur").values()))
    assert load_json("work/exp/gmm_selftrain/trisynth.json")["settings"]["leaves"] > 150
    second_round = load_json("work/exp/round2/data/synthetic_selftrain/trisynth.json")
    assert second_round["settings"]["data"] == "work/exp/round2/data/train_selftrain"
    assert "selftrain" in load_json("work/exp/selection.json")["models"]["gmm"]["tried"]


@pytest.mark.parametrize(
    ("rates", "rounds", "chosen"),
    [([30, 20, 10, 5], 3, 3), ([30, 29.9, 10], 2, 2), ([30, 31, 10], 2, 1), ([30, None], 2, 1), ([None], 1, None)],
)
def test_it_repeats_while_dev_improves(plain, tmp_path, monkeypatch, rates, rounds, chosen):
    """A rate of None stands for a round that keeps nothing."""
    earlier_labels = []

    def make(scheduler, targets):
        (labelling,) = targets[0].steps
        if labelling.call.command == "remove-overlap":
            return
        combined = [step.call.arguments[0] for step in steps_of(targets) if step.output.name == "train_selftrain"]
        earlier_labels.append(combined[0][-1] if combined else None)
        number = int(labelling.output.name[-1])
        if rates[number - 1] is None:
            raise NothingToLabel("adds nothing")
        shutil.copytree("data/few", labelling.output)
        shutil.copytree(PLAIN[1], labelling.output / "lang")

    monkeypatch.setattr(Scheduler, "make", make)
    monkeypatch.setattr(self_training, "read_dev_rate", lambda path: rates[int(path.name[-1]) - 1])
    link = tmp_path / "data/labelled"
    link.parent.mkdir()
    link.symlink_to("stale")
    run("self-train", PLAIN[0], "dev", *PLAIN[1:], "wav", tmp_path)
    assert earlier_labels == [None, *(tmp_path / f"data/labelled{number}" for number in range(1, rounds))]
    assert (str(link.readlink()) if link.is_symlink() else None) == (chosen and f"labelled{chosen}")


def test_a_comparison_goes_on_without_labels(plain, capfd):
    run(
        "compare",
        "--models=gmm",
        "--arms=selftrain",
        "--gaussians=300",
        PLAIN[0],
        "data/few",
        "data/few",
        *PLAIN[1:],
        "w",
    )
    assert "no gmm model for the arm selftrain, since there is no labelled speech" in capfd.readouterr().err
