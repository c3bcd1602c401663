"""Kaldi's spellings of options, which argparse alone would not take."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from utils_py.errors import TrisynthError
from utils_py.runtime.commandline import parse
from utils_py.runtime.options import argument, option
from utils_py.runtime.usage import usage


@dataclass(frozen=True)
class Options:
    cmd: str = option("run.pl", "a launcher")
    max_shift: float = option(0.0, "up to 100%")
    force: bool = option(False, "replace it")
    tier: tuple[str, ...] = option((), "a tier to read")
    categories: str | None = option(None, "a table", alone="auto")


@dataclass(frozen=True)
class Args(Options):
    inputs: tuple[str, ...] = argument("files to read")
    out_dir: Path = argument("dir to write")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], {}),
        (["--"], {}),
        (["--cmd", ""], {"cmd": ""}),
        (["--cmd="], {"cmd": ""}),
        (["--cmd", "-x"], {"cmd": "-x"}),
        (["--cmd", "--force"], {"cmd": "--force"}),
        (["--cmd=a --mem=2G"], {"cmd": "a --mem=2G"}),
        (["--max_shift", "-1e-3"], {"max_shift": -0.001}),
        (["--force", "--tier", "a", "--tier=b"], {"force": True, "tier": ("a", "b")}),
        (["--force", "--force", "False"], {}),
        (["--categories"], {"categories": "auto"}),
        (["--categories", "mine"], {"categories": "mine"}),
    ],
)
def test_options_without_arguments(words, expected):
    assert parse(Options, words) == Options(**expected)


def test_arguments_may_stand_among_options_and_start_with_a_dash():
    args = parse(Args, ["--force", "a", "-b", "--cmd", "c", "", "--", "--d"])
    assert args == Args(("a", "-b", ""), Path("--d"), force=True, cmd="c")
    assert parse(Args, ["--categories", "a", "b"]) == Args(("a",), Path("b"), categories="auto")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--max"], "unknown option --max"),
        (["--forse"], "Did you mean --force"),
        (["--cmd"], "--cmd needs a value"),
        (["--cmd=--"], "--cmd needs a value"),
        (["--max-shift="], "--max-shift is ''"),
        (["stray"], "unrecognized arguments:.* stray"),
        (["--config", "conf"], "conf: line 2: --force is 'maybe'"),
    ],
)
def test_mistakes_are_named(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("conf").write_text("--cmd=\n--force=maybe\n")
    with pytest.raises(TrisynthError, match=message):
        parse(Options, words)


def test_help_shows_percent_signs_and_defaults():
    text = usage("trisynth try", "Gain 5%.", Options)
    assert text.startswith("Usage: trisynth try [options]\n\nGain 5%.") and "up to 100% [0.0]" in text
