"""The ways in that the README shows, each run as a user would."""

import csv
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.helpers import ROOT, rows
from tests.transcripts import folder_of_prompts

pytestmark = pytest.mark.slow

THREE_LINES = """
import trisynth
recogniser = trisynth.Recogniser.load("my work")
print(recogniser.transcribe("my recordings/conf-lockednow.opus").text, trisynth.__file__, sep="\\n")
"""


def succeed(*words, **environment):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | environment
    done = subprocess.run(words, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_the_demo_shows_a_gain_from_spliced_speech(tmp_path):
    # Without the models and arms that its finding does not rest on, which test_training.py runs on less speech.
    options = ("--demo=true", "--models=ctc", "--arms=speed,synthetic")
    printed = succeed(ROOT / "run.sh", *options, "--work", tmp_path, TRISYNTH_VENV=sys.prefix).stdout
    with (tmp_path / "exp/results.csv").open() as file:
        results = {(row["model"], row["arm"]): row for row in csv.DictReader(file)}
    spliced = results["ctc", "synthetic"]
    # Over seeds the rate is 35 to 36, and the gain 6 to 7. Another processor's rounding acts like another seed.
    assert float(spliced["test_per"]) < 38 and float(spliced["gain"]) > 2
    assert "Spliced speech changes the CTC model's phone errors" in printed and "  after:  " in printed
    assert (tmp_path / "exp/report.html").is_file() and (tmp_path / "exp/recogniser/recogniser.json").is_file()


def test_a_wheel_trains_and_transcribes_outside_the_checkout_and_without_a_hub(tmp_path, monkeypatch):
    """The environment has the wheel, and borrows the libraries of the tests, but not their link to the checkout."""
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    succeed(sys.executable, "-m", "venv", "--without-pip", "venv")
    (wheel,) = tmp_path.glob("*.whl")
    python = tmp_path / "venv/bin/python"
    succeed(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib") + "\n")

    folder_of_prompts(Path("my recordings"), 40)
    Path("letters.txt").write_text("th θ\n", "utf-8")
    options = ("--letters=letters.txt", "--models=gmm", "--arms=baseline", "--leaves=100", "--gaussians=400")
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "no models")}
    done = succeed("venv/bin/trisynth", "train", *options, "--encoder=none", "my recordings", "my work", **offline)
    assert "characters will need correcting" in done.stdout
    assert str(ROOT) not in Path("my work/data/train/trisynth.json").read_text()
    lexicon = rows("my work/data/dict/lexicon.txt")
    assert lexicon["the"] == "θ e"
    assert lexicon.keys() == {"<unk>", *" ".join(rows("my work/data/train/text").values()).split()}

    text, package = succeed(python, "-c", THREE_LINES).stdout.splitlines()
    assert "conference" in text and Path(package).is_relative_to(site)
