"""Options that are added to a command after its output was recorded."""

import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.helpers import run
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class OldArgs:
    out_dir: Path = argument("dir to write", "out")


@dataclass(frozen=True)
class NewArgs(OldArgs):
    greeting: str = option("hi", "what to write", before="hello")


@pytest.fixture
def old_output(tmp_path, monkeypatch):
    """The dir `out`, from a command that has since gained an option with another default. Lists its later builds."""
    monkeypatch.chdir(tmp_path)
    builds = []

    def install(args_class, text_of):
        def build(args, outputs):
            builds.append(text_of(args))
            (outputs["out-dir"].staging / "text").write_text(text_of(args))

        monkeypatch.setitem(sys.modules, "local.greet", SimpleNamespace(__doc__="", Args=args_class, build=build))

    install(OldArgs, lambda args: "hello")
    run("local/greet", "out")
    install(NewArgs, lambda args: args.greeting)
    builds.clear()
    return builds


def test_an_old_record_is_rebuilt_with_the_old_behaviour(old_output):
    Path("out/text").unlink()
    run("regenerate", "out")
    assert old_output == ["hello"] and Path("out/text").read_text() == "hello"


def test_an_old_output_is_current_only_for_the_old_behaviour(old_output):
    run("local/greet", "--greeting=hello", "out")
    assert old_output == []
    run("local/greet", "out")
    assert old_output == ["hi"] and Path("out/text").read_text() == "hi"
