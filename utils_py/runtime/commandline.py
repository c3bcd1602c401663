"""Parsing a command line as Kaldi's scripts do."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from utils_py.errors import TrisynthError
from utils_py.runtime.optionfile import TypedOption, read_option_file
from utils_py.runtime.options import Spec, instantiate, specs, unknown_option

T = TypeVar("T")


def parse(cls: type[T], argv: Sequence[str]) -> T:
    """Fill a dataclass of options and arguments from the words of a command line."""
    all_specs = list(specs(cls))
    named = {spec.name: spec for spec in all_specs if not spec.positional}
    positional = [spec for spec in all_specs if spec.positional]
    options, arguments = _split_command_line(argv, named, len(positional))
    return instantiate(cls, _option_values(options, named) | _argument_values(arguments, positional))


def _split_command_line(
    argv: Sequence[str], named: Mapping[str, Spec], num_arguments: int
) -> tuple[list[TypedOption], list[str]]:
    """Options, with those of --config files first so that the command line wins, and arguments."""
    from_files: list[TypedOption] = []
    typed: list[TypedOption] = []
    arguments: list[str] = []
    # An option that may stand alone, and the word after it: their places in `typed` and in `arguments`.
    ambiguous: list[tuple[int, int]] = []
    words = deque(argv)
    while words:
        word = words.popleft()
        if word == "--":
            arguments += words
            break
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
                ambiguous.append((len(typed), len(arguments)))
            text = _take_value(name, spec, words)
        if name == "config":
            from_files += read_option_file(Path(text))
        else:
            typed.append(TypedOption(name, text))
    # Such a word is the option's value only if there are arguments to spare.
    for option_place, argument_place in reversed(ambiguous):
        if len(arguments) > num_arguments:
            typed[option_place] = TypedOption(typed[option_place].name, arguments.pop(argument_place))
    return from_files + typed, arguments


def _take_value(name: str, spec: Spec | None, words: deque[str]) -> str:
    """The value of an option that has no =. It is taken from `words`, unless the option stands alone."""
    if spec and spec.kind is bool:
        return words.popleft() if words and words[0].lower() in ("true", "false") else "true"
    if spec and spec.alone:
        return spec.alone
    if not words:
        raise TrisynthError(f"--{name} needs a value.")
    return words.popleft()


def _option_values(options: Sequence[TypedOption], named: Mapping[str, Spec]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, text, where in options:
        if name not in named:
            raise unknown_option(name, list(named), where)
        value = named[name].convert(text, where)
        values[name] = (*values.get(name, ()), value) if named[name].repeats else value
    return values


def _argument_values(arguments: Sequence[str], positional: Sequence[Spec]) -> dict[str, Any]:
    """An argument that repeats takes the words that the others leave."""
    spare = len(arguments) - len(positional)
    if spare < 0 or (spare > 0 and not any(spec.repeats for spec in positional)):
        labels = " ".join(spec.label for spec in positional)
        raise TrisynthError(f"expected the arguments {labels}, but got {len(arguments)}. See --help.")
    values: dict[str, Any] = {}
    words = deque(arguments)
    for spec in positional:
        if spec.repeats:
            values[spec.name] = tuple(spec.convert(words.popleft()) for _ in range(1 + spare))
        else:
            values[spec.name] = spec.convert(words.popleft())
    return values
