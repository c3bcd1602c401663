import os
import subprocess
import sys
from pathlib import Path

import pytest

from local import document_commands
from steps_py.augment import Args
from steps_py.commands import load_command, summaries
from tests.helpers import (
    AUGMENT,
    INPUTS,
    run,
)
from utils_py.runtime.commandline import parse
from utils_py.runtime.usage import option_sections

NAMES = list(summaries())


@pytest.mark.parametrize("name", NAMES)
def test_each_command_has_help(name, capsys):
    run(name, "--help")
    assert f"\n  trisynth {name} " in capsys.readouterr().out


def test_the_reference_page_is_current():
    page = document_commands.PAGE.read_text("utf-8")
    assert document_commands.updated(page) == page, "run python -m local.document_commands"


def test_options_follow_kaldis_conventions(tmp_path):
    (tmp_path / "conf").write_text("--unseen=5  # five\n--rare=6\n--cmd='queue.pl --mem 1G'\n")
    args = parse(Args, ["--rare", "7", f"--config={tmp_path}/conf", "--out_ali=x", *"abcd"])
    assert (args.synthesis.plan.unseen, args.synthesis.plan.rare) == (5, 7)
    assert (args.out_ali, args.jobs.cmd) == (Path("x"), "queue.pl --mem 1G")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["augment", "--unsen=1", *"abcd"], "Did you mean --unseen?"),
        (["augment", "--unseen=-1", *"abcd"], "at least 0"),
        (["augment", "--nj", "two", *"abcd"], "a whole number"),
        (["augment", "--generator=other", *"abcd"], "one of auto, splice"),
        (["compare", "--arms=selftrain+more", *"abcdef"], "joined by '+'"),
        (["select", "--models=dnn", *"abcd"], "some of gmm,hybrid,ctc"),
        (["subset", *"ab"], "either --synthetic-share"),
        (["augment", "a"], "<data> <lang> <ali-dir> <out-data>"),
        (["sample-pseudo", "--shuffle=maybe", *"abcd"], "true or false"),
        (["augmen"], "no command"),
    ],
)
def test_bad_command_lines(fails, words, expected):
    assert expected in fails(*words)


@pytest.mark.parametrize(
    ("extra", "words"),
    [("torch", ["train-nnet", *INPUTS, "exp/nnet"]), ("lhotse", ["export-lhotse", "data/train", "cuts"])],
)
def test_a_step_names_the_extra_that_it_needs(recipe, monkeypatch, fails, extra, words):
    monkeypatch.setitem(sys.modules, extra, None)
    assert f"trisynth[{extra}]" in fails(*words)


def test_augment_imports_no_extra(recipe):
    without_extras = "import sys; sys.modules.update(torch=None, lhotse=None, transformers=None)"
    script = f"{without_extras}; from steps_py.cli import main; exit(main())"
    subprocess.run([sys.executable, "-c", script, *AUGMENT, "--out-ali=exp/aug", "data/aug"], check=True)


def test_init_makes_the_steps_run_by_path_and_overwrites_nothing(recipe, fails):
    run("init", ".")
    assert subprocess.check_output(["steps_py/validate.py", "data/train"], text=True) == "data/train: valid\n"
    assert os.access("local/run_trisynth.sh", os.X_OK) and Path("utils_py/errors.py").is_file()
    Path("local/run_trisynth.sh").write_text("mine")
    run("init", ".")
    assert Path("local/run_trisynth.sh").read_text() == "mine"
    Path("other/utils_py").mkdir(parents=True)
    assert "other/utils_py: exists" in fails("init", "other")
    assert [path.name for path in Path("other").iterdir()] == ["utils_py"]


def test_init_renews_dead_links_and_names_those_that_are_not_its_own(tmp_path, fails):
    for name in ("steps_py", "local"):
        (tmp_path / name).symlink_to("gone")
    assert "local: is a dead link to gone" in fails("init", tmp_path)
    (tmp_path / "local").unlink()
    run("init", tmp_path)
    assert (tmp_path / "steps_py/augment.py").is_file() and not (tmp_path / "gone").exists()


def test_help_leads_with_the_main_commands_and_options(capsys):
    run("--help")
    short = capsys.readouterr().out
    run("--help", "all")
    whole = capsys.readouterr().out
    assert "  augment " in short and "replicate-" not in short and len(short.splitlines()) < 20
    assert all(f"\n  {name} " in whole for name in NAMES)

    run("augment", "--help")
    sections = dict(section.split(":\n", 1) for section in capsys.readouterr().out.split("\n\n") if ":\n" in section)
    assert list(sections)[:2] == ["Arguments", "Main options"]
    assert "--dose" in sections["Main options"] and "--blend" in sections["The splice generator"]


@pytest.mark.parametrize("name", NAMES)
def test_no_section_of_a_commands_help_is_empty_or_long(name):
    sections = option_sections(load_command(name).Args)
    assert len(sections) == 1 or all(0 < len(options) <= 10 for options in sections.values())
