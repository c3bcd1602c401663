"""The ways in that the README shows, each run whole as a user would."""

import csv
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.helpers import ROOT
from tests.transcripts import folder_of_prompts

pytestmark = pytest.mark.slow

THREE_LINES = """
import trisynth
recogniser = trisynth.Recogniser.load("work")
print(recogniser.transcribe("recordings/conf-full.opus").text, trisynth.__file__, sep="\\n")
"""


def output_of(*words, **environment):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | environment
    done = subprocess.run(words, env=variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_shows_a_gain_from_spliced_speech(tmp_path):
    printed = output_of(ROOT / "run.sh", "--work", tmp_path, TRISYNTH_VENV=sys.prefix)
    with (tmp_path / "exp/results.csv").open() as file:
        results = {(row["model"], row["arm"]): row for row in csv.DictReader(file)}
    spliced = results["ctc", "synthetic"]
    # Over seeds the rate is 34 to 36, and the gain 6 to 10. Another processor's rounding acts like another seed.
    assert float(spliced["test_per"]) < 38 and float(spliced["gain"]) > 2
    assert "Spliced speech changes the CTC model's phone errors" in printed and "  after:  " in printed
    assert (tmp_path / "exp/report.html").is_file() and (tmp_path / "exp/recogniser/recogniser.json").is_file()


def test_a_wheel_trains_and_transcribes_outside_the_checkout(tmp_path, monkeypatch):
    """The environment has the wheel, and borrows the libraries of the tests, but not their link to the checkout."""
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    output_of(sys.executable, "-m", "venv", "--without-pip", "venv")
    (wheel,) = tmp_path.glob("*.whl")
    python = tmp_path / "venv/bin/python"
    output_of(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib") + "\n")

    folder_of_prompts(Path("recordings"), 40)
    small = ("--encoder=none", "--models=gmm", "--arms=baseline", "--leaves=100", "--gaussians=400", "--wer=false")
    assert "| gmm " in output_of("venv/bin/trisynth", "train", *small, "recordings", "work")
    text, package = output_of(python, "-c", THREE_LINES).splitlines()
    assert "conference" in text and Path(package).is_relative_to(site)
    assert str(ROOT) not in Path("work/data/train/trisynth.json").read_text()
