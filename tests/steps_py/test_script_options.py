"""The options of our shell scripts, with stand-ins for the steps that they call."""

import subprocess
from pathlib import Path

import pytest

from tests.helpers import ROOT

GMM, CHAIN, PHASES = "run_trisynth.sh", "run_trisynth_chain.sh", "train_in_phases.sh"


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Runs a script in a recipe dir where synthesis prints its arguments, one a line, and then stops."""
    monkeypatch.chdir(tmp_path)
    for directory in ("steps", "steps_py", "exp/ali"):
        Path(directory).mkdir(parents=True)
    Path("exp/ali/final.mdl").touch()
    Path("path.sh").write_text("gmm-info() { echo number of pdfs 5; }; tree-info() { :; }\n")
    for name, status in (("coverage", 0), ("augment", 9), ("augment_chain", 9)):
        Path(f"steps_py/{name}.py").write_text(f"#!/bin/sh\nprintf '{name} %s\\n' \"$@\"\nexit {status}\n")
        Path(f"steps_py/{name}.py").chmod(0o755)
    return lambda script, *words: subprocess.run([ROOT / "steps_py" / script, *words], capture_output=True, text=True)


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("steps_py/*.sh")))
def test_help_needs_no_recipe(call, script):
    Path("path.sh").write_text("exit 1\n")
    done = call(script, "--help")
    assert (done.returncode, done.stderr) == (0, "")
    assert script.replace("_chain", "") in done.stdout and "pipefail" not in done.stdout


@pytest.mark.parametrize("options", [["--target-text=my $text"], ["--target-text", "my $text"]])
def test_options_reach_synthesis_in_either_spelling(call, options):
    lines = call(GMM, "--nnet", *options, "--cmd", "run.pl", "exp/ali").stdout.splitlines()
    assert {"coverage --target-text=my $text", "augment --target-text=my $text", "augment exp/ali"} <= set(lines)
    assert "augment --for-network=true" in lines
    assert not any("--nnet" in line or "--cmd" in line for line in lines)
    assert "augment_chain --target-text=my $text\n" in call(CHAIN, *options, "lores", "hires", "lats").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([GMM, "--dose"], "expected an option and its value"),
        ([GMM, "--nnet=yes"], "Expected true or false"),
        ([GMM, "exp/ali", "--nnet"], "expected options, and then"),
        ([CHAIN, "lores", "hires", "--nj=2"], "expected options, and then"),
        ([GMM, "exp/ali", "data/my train"], "data/my train: Kaldi's scripts would pass"),
        ([CHAIN, "lores", "hires", "lats", "it's", "extractor"], "it's: Kaldi's scripts would pass"),
        ([PHASES, "--dir=exp/$tree"], "exp/$tree: Kaldi's scripts would pass"),
    ],
)
def test_what_cannot_work_is_refused_before_any_step(call, words, cause):
    done = call(*words)
    assert (done.returncode, done.stdout) == (1, "") and cause in done.stderr


def test_a_network_that_kaldi_cannot_train_is_refused_before_the_gmm_is(call):
    Path("exp/ali/final.mat").touch()
    Path("exp/ali/cmvn_opts").write_text("--norm-vars=true\n")
    assert "with --norm-vars=true. Leave --nnet out" in call(GMM, "--nnet", "true", "exp/ali").stderr
    assert "augment exp/ali" in call(GMM, "--nnet", "false", "exp/ali").stdout
