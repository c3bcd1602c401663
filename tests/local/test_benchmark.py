"""The benchmark runs and reports; its figures are not judged here."""

import os
import re
from pathlib import Path

import pytest

from local.benchmark import peers
from local.benchmark.bench import Bench
from local.benchmark.checkout import Checkout
from tests.helpers import TRAIN, run


@pytest.mark.slow
def test_absent_peers_are_named_and_the_rest_is_measured(recipe, no_kaldi_on_path, capfd):
    options = ("--parts=fit,start", "--leaves=100", "--gaussians=200")
    run("local/benchmark", *options, TRAIN, TRAIN, TRAIN, "data/lang", "exp/benchmark")
    table = capfd.readouterr().out
    assert re.search(r"three-piece fit.*\| [0-9.e-]+ +\|.*absent: KALDI_ROOT is not set", table)
    assert re.search(r"`trisynth validate` +\| [0-9.]+ +\|.*numpy.*\| [0-9.]+ +\| [0-9.]+ +\|", table)
    assert not list(Path("exp/benchmark").glob("tmp*"))


def test_kaldis_programs_on_path_are_enough_to_time_its_features(recipe, kaldi_programs, monkeypatch):
    for directory in kaldi_programs.installation.program_dirs:
        monkeypatch.setenv("PATH", str(directory), prepend=os.pathsep)
    assert not peers.kaldi_absence(need_scripts=False)
    assert peers.kaldi_mfcc_seconds(Bench(recipe / "data", recipe / "data/lang", leaves=100, gaussians=200)) > 0
    assert "steps/ and utils/ are not in" in peers.kaldi_absence()


def test_bad_choices_are_refused_before_any_work(recipe, fails):
    arguments = (TRAIN, TRAIN, TRAIN, "data/lang", "exp/benchmark")
    assert "Expected some of fit," in fails("local/benchmark", "--parts=all", *arguments)
    assert "Expected numbers above 0" in fails("local/benchmark", "--hours=1,x", *arguments)
    assert "Expected a checkout of trisynth" in fails("local/benchmark", "--release=data", *arguments)
    assert not Path("exp/benchmark").exists()


def test_another_checkout_runs_its_own_code(tmp_path):
    (tmp_path / "steps_py").mkdir()
    (tmp_path / "steps_py/__init__.py").touch()
    (tmp_path / "steps_py/cli.py").write_text("import sys\ndef main(): open(sys.argv[2], 'w').write(sys.argv[1])\n")
    (tmp_path / "run.sh").write_text(
        '#!/bin/sh\n"$TRISYNTH_VENV/bin/python" -c "import steps_py; print(steps_py)" >"$1"\n'
    )
    (tmp_path / "run.sh").chmod(0o755)
    checkout = Checkout.at(tmp_path)
    checkout.trisynth("score", tmp_path / "command")
    checkout.run_sh(tmp_path / "package")
    assert (tmp_path / "command").read_text() == "score"
    assert str(checkout.path) in (tmp_path / "package").read_text()
