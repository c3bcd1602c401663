"""Each way in which Kaldi may be installed, with programs and scripts that only say where they are."""

import os
import sys
from pathlib import Path

import pytest

from steps_py.libs.engine.kaldi.workspace import open_workspace
from steps_py.libs.engine.protocol import EngineOptions
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.outputs import Output

pytestmark = pytest.mark.usefixtures("recipe", "no_kaldi_on_path")

CHECKOUT_SCRIPTS = "checkout/egs/wsj/s5"


def write_executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


def add_programs(directory, names=("gmm-est", "copy-feats", "fstinfo")):
    for name in names:
        write_executable(Path(directory, name), f"echo '{directory}'")


def add_scripts(directory):
    write_executable(Path(directory, "steps/train_mono.sh"), f"echo '{directory}'; gmm-est; copy-feats; fstinfo")
    Path(directory, "utils").mkdir()


def compile_checkout():
    add_programs("checkout/src/gmmbin", ["gmm-est"])
    add_programs("checkout/src/featbin", ["copy-feats"])
    add_programs("checkout/tools/openfst/bin", ["fstinfo"])


@pytest.fixture
def programs_on_path(recipe, no_kaldi_on_path, monkeypatch):
    add_programs("on path")
    # A relative entry, which means another dir within the workspace.
    monkeypatch.setenv("PATH", "on path", prepend=os.pathsep)


def places_used(cmd="", name="out"):
    """Where a workspace finds the script, and then where the script finds each of its three programs."""
    out = Output(Path(name).absolute(), Path("staging").absolute())
    out.staging.mkdir()
    with open_workspace(JobOptions(cmd=cmd), out) as workspace:
        workspace.run_step("train_mono")
    return (out.logs / "train_mono.log").read_text().splitlines()


def test_a_compiled_checkout_wins_over_path_and_the_working_dir(programs_on_path, monkeypatch):
    compile_checkout()
    add_programs("checkout/bin")
    add_scripts(CHECKOUT_SCRIPTS)
    add_scripts(".")
    monkeypatch.setenv("KALDI_ROOT", "checkout")
    programs = ["checkout/src/gmmbin", "checkout/src/featbin", "checkout/tools/openfst/bin"]
    assert places_used() == [CHECKOUT_SCRIPTS, *programs]


def test_a_compiled_checkout_without_recipes_takes_the_scripts_of_the_working_dir(monkeypatch):
    compile_checkout()
    add_scripts(".")
    monkeypatch.setenv("KALDI_ROOT", "checkout")
    assert places_used()[:2] == [".", "checkout/src/gmmbin"]


def test_a_flat_prefix_wins_over_path(programs_on_path, monkeypatch):
    add_programs("my prefix/bin")
    add_scripts(".")
    monkeypatch.setenv("KALDI_ROOT", "my prefix")
    assert places_used() == [".", *["my prefix/bin"] * 3]


def test_an_uncompiled_checkout_gives_its_scripts_to_the_programs_on_path(programs_on_path, monkeypatch):
    add_scripts(CHECKOUT_SCRIPTS)
    add_scripts(".")
    monkeypatch.setenv("KALDI_ROOT", "checkout")
    assert places_used() == [CHECKOUT_SCRIPTS, *["on path"] * 3]


def test_kaldi_root_is_not_needed_but_alone_makes_kaldi_the_default(programs_on_path):
    add_scripts(".")
    assert places_used() == [".", *["on path"] * 3]
    assert EngineOptions(engine="auto").name == "embedded"


def test_the_recipes_path_sh_wins_over_the_environment(programs_on_path, monkeypatch):
    compile_checkout()
    add_scripts(CHECKOUT_SCRIPTS)
    add_programs("my fst", ["fstinfo"])
    add_programs("other/bin")
    monkeypatch.setenv("KALDI_ROOT", "other")
    Path("path.sh").write_text('export KALDI_ROOT=checkout PATH="$PWD/my fst:$PATH"')
    assert places_used(name="it's $a:b") == [CHECKOUT_SCRIPTS, "checkout/src/gmmbin", "checkout/src/featbin", "my fst"]


def test_a_path_sh_without_kaldi_gives_its_variables_but_not_its_python(programs_on_path):
    add_scripts(".")
    add_programs("theirs", ["python3"])
    write_executable(Path("steps/train_mono.sh"), 'echo "$SITE"; gmm-est; python3 -c "import sys; print(sys.prefix)"')
    Path("path.sh").write_text('export SITE=ours PATH="$PWD/theirs:$PATH" KALDI_ROOT=moved')
    assert places_used() == ["ours", "on path", sys.prefix]


def test_the_launcher_gets_its_quotes_and_finds_the_recipes_conf(programs_on_path):
    add_scripts(".")
    write_executable(Path("steps/train_mono.sh"), "$2 log")
    write_executable(Path("cluster/slurm.pl"), 'printf "%s\\n" "$@"; cat conf/slurm.conf')
    Path("path.sh").write_text('PATH="$PWD/cluster:$PATH"')
    Path("conf/slurm.conf").write_text("command sbatch -p speech")
    assert places_used("slurm.pl -C 'a | b'") == ["-C", "'a | b'", "log", "command sbatch -p speech"]
    assert Path("conf/slurm.conf").is_file()
    with pytest.raises(TrisynthError, match=r"my out: has a space in its path, and slurm\.pl"):
        open_workspace(JobOptions(cmd="slurm.pl"), Output(Path("my out"), Path("staging"))).__enter__()


@pytest.fixture
def refusal(fails):
    """Trains with Kaldi, which must fail and leave no output, and returns the message."""

    def train():
        message = fails("train-mono", "--engine=kaldi", "data/train", "data/lang", "exp/mono")
        assert message.endswith("or use --engine embedded.")
        assert not Path("exp/mono").exists()
        return message

    return train


def test_no_kaldi_at_all(refusal):
    add_scripts(".")
    assert "KALDI_ROOT is not set, and Kaldi's gmm-est is not on PATH. Point KALDI_ROOT at" in refusal()


def test_a_path_sh_that_exits(programs_on_path, refusal):
    add_scripts(".")
    Path("path.sh").write_text("echo no common_path.sh >&2; exit 1")
    assert "path.sh: exits with status 1 (no common_path.sh)" in refusal()


def test_a_mistyped_kaldi_root_does_not_fall_back_on_path(programs_on_path, refusal, monkeypatch):
    add_scripts(".")
    monkeypatch.setenv("KALDI_ROOT", "kladi")
    assert "KALDI_ROOT is kladi, which is not a directory. Point it at" in refusal()


def test_an_uncompiled_checkout_alone(refusal, monkeypatch):
    add_scripts(CHECKOUT_SCRIPTS)
    monkeypatch.setenv("KALDI_ROOT", "checkout")
    assert "has no gmm-est in src/gmmbin/ or bin/, and there is none on PATH. Compile Kaldi" in refusal()


def test_programs_without_scripts(programs_on_path, refusal, monkeypatch):
    assert f"steps/ and utils/ are not in {Path.cwd()}. Run from a recipe dir" in refusal()
    add_programs("prefix/bin")
    monkeypatch.setenv("KALDI_ROOT", "prefix")
    assert f"are not in {Path.cwd()}/prefix/egs/wsj/s5 or {Path.cwd()}. Run from a recipe dir" in refusal()


def test_steps_without_utils(programs_on_path, refusal):
    add_scripts(".")
    Path("utils").rmdir()
    Path("utils").symlink_to("../moved/utils")
    assert "steps/ and utils/ are not in" in refusal()
