"""Every call in a release's docs still passes the checks that need no data, or has its upgrade step."""

import importlib
import re
from pathlib import Path

import pytest

from steps_py.cli import load_command, main
from steps_py.commands import summaries
from tests.release.breaks import REMOVED_OPTIONS
from tests.release.stored import RELEASES, read_calls
from utils_py.runtime.commandline import parse
from utils_py.runtime.options import specs

CALLS = [words for release in RELEASES for path in release.path.glob("documented.txt") for words in read_calls(path)]
OF_COMMANDS = [words for words in CALLS if words[0] in summaries()]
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
        place = capfd.readouterr().err.split(": ")[1]
        assert place.startswith(tuple(named_paths(args))), place


@pytest.mark.parametrize("call", OF_SCRIPTS, ids=" ".join)
def test_a_script_of_the_checkout_takes_its_words(call):
    script = importlib.import_module(call[0].replace("/", "."))
    assert not call[1:] or parse(script.Args, call[1:])
