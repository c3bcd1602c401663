"""Kaldi-style options, from command lines and option files, into dataclasses."""

from __future__ import annotations

import dataclasses
import difflib
import re
import textwrap
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, read_lines, to_number

T = TypeVar("T")

# What an option is to the record of a run. "run" changes how the work is done, never its result;
# "out" is an output dir; the rest are kinds of input, each checksummed in its own way.
# "data", "durations" and "audio" are data dirs whose audio is read never, to find missing durations, or always.
Role = Literal["setting", "run", "out", "data", "durations", "audio", "lang", "model", "file"]
_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def option(
    default: Any,
    doc: str,
    role: Role = "setting",
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[str] = (),
    alone: str | None = None,
) -> Any:
    """A dataclass field that is set with --name. If it may be given without a value, it then has `alone`."""
    meta = {"doc": doc, "role": role, "minimum": minimum, "maximum": maximum, "choices": choices, "positional": False}
    return dataclasses.field(default=default, metadata=meta | {"alone": alone}, kw_only=True)


def argument(doc: str, role: Role = "setting") -> Any:
    """A dataclass field that is set by position."""
    return dataclasses.field(metadata={"doc": doc, "role": role, "positional": True})


def group(options: type) -> Any:
    """A dataclass field that holds another dataclass of options."""
    return dataclasses.field(default_factory=options, kw_only=True)


@dataclass(frozen=True)
class Spec:
    """One option or argument of a dataclass, with its groups flattened."""

    trail: tuple[str, ...]
    kind: type
    repeats: bool
    default: Any
    doc: str
    role: Role
    positional: bool
    minimum: float | None = None
    maximum: float | None = None
    choices: Sequence[str] = ()
    alone: str | None = None

    @property
    def name(self) -> str:
        return self.trail[-1].replace("_", "-")

    @property
    def label(self) -> str:
        return f"<{self.name}>" + "..." * self.repeats if self.positional else f"--{self.name}"

    @property
    def meaning(self) -> str:
        return self.doc + (f" ({', '.join(self.choices)})" if self.choices else "")

    @property
    def shown_default(self) -> str:
        return "" if self.positional or self.default in (None, ()) else spell(self.default)

    def get(self, args: object) -> Any:
        for name in self.trail:
            args = getattr(args, name)
        return args

    def convert(self, text: str, where: str = "") -> Any:
        value = convert(text, self.kind, where + self.label)
        if self.choices and value not in self.choices:
            expected = "one of " + ", ".join(self.choices)
        elif self.minimum is not None and value < self.minimum:
            expected = f"at least {self.minimum:g}"
        elif self.maximum is not None and value > self.maximum:
            expected = f"at most {self.maximum:,.0f}"
        else:
            return value
        raise TrisynthError(f"{where}{self.label} is '{excerpt(text)}'. Expected {expected}.")


def convert(text: str, kind: type, label: str) -> Any:
    if kind is bool:
        if text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
        expected = "true or false"
    elif kind is int:
        if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
            return int(text)
        expected = "a whole number"
    elif kind is float:
        if (number := to_number(text)) is not None:
            return number
        expected = "a number, such as 0.5"
    elif kind is Path and not text:
        expected = "a path"
    else:
        return kind(text)
    raise TrisynthError(f"{label} is '{excerpt(text)}'. Expected {expected}.")


def convert_list(text: str, kind: type[T], label: str) -> list[T]:
    """Values with commas or spaces between them."""
    return [convert(word, kind, label) for word in text.replace(",", " ").split()]


def specs(cls: type, trail: tuple[str, ...] = ()) -> Iterator[Spec]:
    hints = typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        if not field.metadata:
            yield from specs(hint, (*trail, field.name))
            continue
        kind = (typing.get_args(hint) or (hint,))[0]
        repeats = typing.get_origin(hint) is tuple
        yield Spec((*trail, field.name), kind, repeats, field.default, **field.metadata)


def instantiate(cls: type[T], values: Mapping[str, Any]) -> T:
    """Build `cls` and its groups from values keyed by option name."""
    hints = typing.get_type_hints(cls)
    given = {}
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        name = field.name.replace("_", "-")
        if not field.metadata:
            given[field.name] = instantiate(hints[field.name], values)
        elif name in values:
            given[field.name] = values[name]
    return cls(**given)


def read_option_file(path: Path) -> list[tuple[str, str, str]]:
    """The (name, value, place) of each --name=value. A line may hold several, as in splice_opts."""
    found = []
    for number, line in read_lines(path):
        text = re.sub(r"(^|\s)#.*|#\s.*", "", line).strip()
        for item in re.findall(r"""(?:"[^"]*"|'[^']*'|\S|\s(?!\s|--)|\s+(?=[^\s-]))+""", text):
            match = re.fullmatch(r"--([\w-]+)(?:(?:\s*=\s*|\s+)(.*))?", item.strip())
            if not match:
                raise bad_line(path, number, line, "--name=value")
            value = "true" if match[2] is None else match[2]
            if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
                value = value[1:-1]
            found.append((match[1].replace("_", "-").lower(), value, f"{path}: line {number}: "))
    return found


def spell(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def unknown_option(name: str, known: Sequence[str], where: str) -> TrisynthError:
    close = difflib.get_close_matches(name[:80], known, 1)
    hint = f"Did you mean --{close[0]}?" if close else f"Expected one of --{', --'.join(known)}."
    return TrisynthError(f"{where}unknown option --{excerpt(name)}. {hint}")


def read_known_options(path: Path, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults`, overridden by the file at `path`; each value takes the type of its default."""
    values = dict(defaults)
    for name, text, where in read_option_file(path):
        if name not in defaults:
            raise unknown_option(name, list(defaults), where)
        values[name] = convert(text, type(defaults[name]), f"{where}--{name}")
    return values


def _split_command_line(
    argv: Sequence[str], named: Mapping[str, Spec], wanted: int
) -> tuple[list[tuple[str, str, str]], list[str]]:
    """Options, with those of --config files first so that the command line wins, and arguments."""
    from_files: list[tuple[str, str, str]] = []
    typed: list[tuple[str, str, str]] = []
    arguments: list[str] = []
    # Words that are an option's value only if there are more than the `wanted` arguments: their places in both lists.
    doubtful: list[tuple[int, int]] = []
    rest = list(argv)
    while rest:
        word = rest.pop(0)
        if word == "--":
            arguments += rest
            break
        if not word.startswith("--"):
            arguments.append(word)
            continue
        name, equals, value = word[2:].partition("=")
        name = name.replace("_", "-")
        if name != "config" and name not in named:
            raise unknown_option(name, [*named, "config"], "")
        if not equals:
            if name in named and named[name].kind is bool:
                value = rest.pop(0) if rest and rest[0].lower() in ("true", "false") else "true"
            elif name in named and (alone := named[name].alone):
                value = alone
                doubtful += [(len(typed), len(arguments))] * bool(rest and not rest[0].startswith("--"))
            elif rest:
                value = rest.pop(0)
            else:
                raise TrisynthError(f"--{name} needs a value.")
        if name == "config":
            from_files += read_option_file(Path(value))
        else:
            typed.append((name, value, ""))
    for at, place in reversed(doubtful):
        if len(arguments) > wanted:
            typed[at] = (typed[at][0], arguments.pop(place), "")
    return from_files + typed, arguments


def parse(cls: type[T], argv: Sequence[str]) -> T:
    everything = list(specs(cls))
    named = {spec.name: spec for spec in everything if not spec.positional}
    options, arguments = _split_command_line(argv, named, len(everything) - len(named))
    values: dict[str, Any] = {}
    for name, text, where in options:
        if name not in named:
            raise unknown_option(name, list(named), where)
        value = named[name].convert(text, where)
        values[name] = (*values.get(name, ()), value) if named[name].repeats else value
    positional = [spec for spec in everything if spec.positional]
    spare = len(arguments) - len(positional)
    if spare < 0 or (spare > 0 and not any(spec.repeats for spec in positional)):
        raise TrisynthError(
            f"expected the arguments {' '.join(spec.label for spec in positional)}, "
            f"but got {len(arguments)}. See --help."
        )
    for spec in positional:
        taken = [spec.convert(arguments.pop(0)) for _ in range(1 + spare * spec.repeats)]
        values[spec.name] = tuple(taken) if spec.repeats else taken[0]
    return instantiate(cls, values)


def usage(program: str, doc: str, cls: type) -> str:
    everything = sorted(specs(cls), key=lambda spec: not spec.positional)
    labels = " ".join(spec.label for spec in everything if spec.positional)
    rows = [(s.label, s.meaning + (f" [{s.shown_default}]" if s.shown_default else "")) for s in everything]
    rows.append(("--config", "a file of these options, one --name=value a line"))
    table = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<20} ", subsequent_indent=" " * 23) for label, text in rows
    ]
    doc = re.sub(r"\n *trisynth ", "\n  trisynth ", doc)
    return "\n".join([f"Usage: {program} [options] {labels}", "", doc.strip(), "", *table])
