"""Parsing a command line with argparse, in the spellings of Kaldi's scripts."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from utils_py.errors import TrisynthError
from utils_py.runtime.optionfile import read_option_file
from utils_py.runtime.options import Spec, instantiate, specs, unknown_option
from utils_py.runtime.usage import make_parser

T = TypeVar("T")

_END_OF_OPTIONS = "--"


def parse(cls: type[T], argv: Sequence[str]) -> T:
    """Fill a dataclass of options and arguments from the words of a command line."""
    values = vars(make_parser(cls).parse_args(_for_argparse(argv, list(specs(cls)))))
    return instantiate(cls, {name: tuple(each) if isinstance(each, list) else each for name, each in values.items()})


def _for_argparse(argv: Sequence[str], all_specs: Sequence[Spec]) -> list[str]:
    """Every option as --name=value, and then the arguments. Those of --config come first, so the command line wins.

    By itself, argparse takes the argument after a boolean for its value, and refuses a value that starts with a dash.
    """
    named = {spec.name: spec for spec in all_specs if not spec.positional}
    from_files: list[str] = []
    options: list[str] = []
    arguments: list[str] = []
    # An option that may stand alone, and the word after it: its name, and their places in `options` and `arguments`.
    ambiguous: list[tuple[str, int, int]] = []
    words = deque(argv)
    while words and (word := words.popleft()) != _END_OF_OPTIONS:
        if not word.startswith("--"):
            arguments.append(word)
            continue
        name, equals, text = word[2:].partition("=")
        name = name.replace("_", "-")
        spec = named.get(name)
        if spec is None and name != "config":
            raise unknown_option(name, [*named, "config"], "")
        if not equals:
            if spec and spec.alone and words and not words[0].startswith("--"):
                ambiguous.append((name, len(options), len(arguments)))
            text = _take_value(spec, words)
        if text == _END_OF_OPTIONS:
            raise TrisynthError(f"--{name} needs a value.")
        if name == "config":
            from_files += _options_in(Path(text), named)
        else:
            options.append(f"--{name}={text}")
    arguments += words
    # Such a word is the option's value only if there are arguments to spare.
    for name, option_place, argument_place in reversed(ambiguous):
        if len(arguments) > len(all_specs) - len(named):
            options[option_place] = f"--{name}={arguments.pop(argument_place)}"
    return from_files + options + ([_END_OF_OPTIONS, *arguments] if arguments else [])


def _take_value(spec: Spec | None, words: deque[str]) -> str:
    """The value of an option that has no =. It is taken from `words`, unless the option stands alone."""
    if spec and spec.kind is bool:
        return words.popleft() if words and words[0].lower() in ("true", "false") else "true"
    if spec and spec.alone:
        return spec.alone
    return words.popleft() if words else _END_OF_OPTIONS


def _options_in(path: Path, named: Mapping[str, Spec]) -> Iterator[str]:
    """The options of a --config file. They are checked here, where an error can name their line."""
    for name, text, where in read_option_file(path):
        if name not in named:
            raise unknown_option(name, list(named), where)
        named[name].convert(text, where)
        yield f"--{name}={text}"
