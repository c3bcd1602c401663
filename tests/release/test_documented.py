"""Every call in a release's docs still passes the checks that need no data, or has its upgrade step."""

import importlib
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from steps_py.cli import load_command, main
from steps_py.commands import summaries
from steps_py.libs.recipe.opening import open_recipe
from steps_py.libs.recipe.options import RecipeOptions
from tests.helpers import ROOT
from tests.release.breaks import REMOVED_OPTIONS
from tests.release.stored import RELEASES, read_calls, shell
from utils_py.runtime.commandline import parse
from utils_py.runtime.options import specs

CALLS = [words for release in RELEASES for path in release.path.glob("documented.txt") for words in read_calls(path)]
OF_COMMANDS = [words for words in CALLS if words[0] in summaries()]
OF_RECIPES = [words for words in CALLS if words[0].endswith("run.sh") and "--help" not in words]
MENTIONS = [words for words in CALLS if words[0].startswith("--")]
OF_SCRIPTS = [words for words in CALLS if words[0].startswith("local/")]


def option_names(words):
    return {word[2:].partition("=")[0] for word in words if word.startswith("--")}


def upgraded(name, words):
    """The words without the options that are removed, each of which has a value."""
    removed = [place for place, word in enumerate(words) if option_names([word]) & REMOVED_OPTIONS.get(name, set())]
    return [word for place, word in enumerate(words) if place not in removed and place - 1 not in removed]


def named_paths(args):
    values = [
        (spec.get(args), spec.repeats) for spec in specs(type(args)) if spec.kind is Path or spec.name == "encoder"
    ]
    return [str(path) for value, repeats in values for path in (value if repeats else [value]) if path]


def case(words):
    """A paper's experiments start processes before they read anything."""
    return pytest.param(words, id=" ".join(words), marks=pytest.mark.slow if words[0].startswith("replicate-") else ())


@pytest.mark.parametrize("call", [case(words) for words in OF_COMMANDS])
def test_a_command_gets_as_far_as_its_missing_input(call, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    name = call[0]
    # So that no encoder is downloaded.
    words = [re.sub("^openai/", "./", word) for word in upgraded(name, call[1:])]
    args = parse(load_command(name).Args, words)
    # A sentence that leaves out a value may also leave out the options that go with it.
    if "VALUE" not in words and main([name, *words]) != 0:
        message = re.sub(r"^trisynth \S+: (\S+ failed: )?", "", capfd.readouterr().err)
        assert message.startswith(tuple(named_paths(args))), message


@pytest.mark.parametrize("call", OF_SCRIPTS, ids=" ".join)
def test_a_script_of_the_checkout_takes_its_words(call):
    script = importlib.import_module(call[0].replace("/", "."))
    assert not call[1:] or parse(script.Args, call[1:])


def words_for_run_sh(script, words, tmp_path):
    """What a recipe of egs/ passes on. A copy of it calls a run.sh that prints its words."""
    if script == "run.sh":
        return words
    (tmp_path / script).parent.mkdir(parents=True)
    shutil.copy(ROOT / script, tmp_path / script)
    (tmp_path / "run.sh").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "run.sh").chmod(0o755)
    return shell(tmp_path / script, *words).stdout.splitlines()


@pytest.mark.parametrize("call", OF_RECIPES, ids=" ".join)
def test_a_recipe_takes_its_options_once_their_paths_exist(call, tmp_path, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", str(tmp_path))
    options = parse(RecipeOptions, words_for_run_sh(call[0], call[1:], tmp_path))
    paths = {spec.trail[-1]: spec.get(options) for spec in specs(RecipeOptions) if isinstance(spec.get(options), Path)}
    (tmp_path / "file").touch()
    existing = {
        name: tmp_path / "file" if path.suffix else tmp_path for name, path in paths.items() if path.name != "rest"
    }
    # A recipe of egs/ leaves --corpus to its user.
    corpus = {"corpus": tmp_path} if options.name else {}
    assert open_recipe(replace(options, **existing | corpus))


def test_every_option_that_a_sentence_mentions_is_known_or_has_its_upgrade_step():
    classes = [RecipeOptions, *(load_command(name).Args for name in summaries())]
    known = {spec.name for options in classes for spec in specs(options)}
    mentioned = set().union(*map(option_names, MENTIONS))
    assert len(mentioned) > 100
    assert mentioned - known - set().union(*REMOVED_OPTIONS.values()) == set()


def test_no_call_is_passed_over():
    tested = OF_COMMANDS + OF_SCRIPTS + OF_RECIPES + MENTIONS
    assert [words for words in CALLS if words not in tested] == [["run.sh", "--help"]]
