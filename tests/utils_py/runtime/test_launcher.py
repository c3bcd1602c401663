"""--cmd, with a launcher that pastes its arguments into a shell as Kaldi's do."""

from pathlib import Path

import pytest

from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.launcher import Launcher
from utils_py.runtime.outputs import claim

PASTING = """#!/bin/bash
log=${2//JOB/1}
shift 2
bash -c "${*//JOB/1} >$log"
"""


@pytest.fixture(autouse=True)
def launchers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("utils").mkdir()
    for name in ("run.pl", "retry.pl", "queue.pl"):
        Path("utils", name).write_text(PASTING)
        Path("utils", name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "utils"), prepend=":")


def test_options_keep_their_quotes_but_for_the_file_that_the_launcher_opens():
    launcher = Launcher.find("""queue.pl -l 'hostname=a*|b*' -q "a b" --config 'my conf'""")
    assert launcher.words[1:] == ("-l", "'hostname=a*|b*'", "-q", '"a b"', "--config", str(Path("my conf").absolute()))
    with pytest.raises(TrisynthError, match="quote that is not closed"):
        Launcher.find("queue.pl -l 'a")


@pytest.mark.parametrize("name", ['it\'s "my" $(touch ran)', "JOB"])
def test_no_part_of_an_outputs_path_reaches_the_shell(tmp_path, name):
    with claim(tmp_path / name, "key") as out:
        assert list(Jobs(JobOptions(cmd="queue.pl"), out).map(abs, [-1, -2], "work")) == [1, 2]
        assert (out.logs / "work.1.log").is_file()
    assert not Path("ran").exists() and not list(Path().glob(".trisynth-links*"))


def test_only_launchers_that_change_into_the_working_dir_refuse_one():
    Launcher.find("retry.pl run.pl").check_working_dir(Path("my recipe"), "Move")
    Launcher.find("queue.pl").check_working_dir(Path("récit-1.0"), "Move")
    with pytest.raises(TrisynthError, match=r"has the character '\$' in its path, and queue\.pl would"):
        Launcher.find("retry.pl queue.pl").check_working_dir(Path("a$b"), "Move")
