"""Declaring a command's options and arguments as the fields of dataclasses."""

from __future__ import annotations

import dataclasses
import difflib
import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import to_number

T = TypeVar("T")

# What an option is to the record of a run. "run" changes how the work is done, never its result;
# "out" is an output dir; the rest are kinds of input, each checksummed in its own way.
# "data", "durations" and "audio" are data dirs whose audio is read never, to find missing durations, or always.
# "audio-only" is one whose audio is read, but not its features.
# "recordings" is a folder of audio, or a data dir of which only the audio and the speakers are read.
DataRole = Literal["data", "durations", "audio", "audio-only"]
Role = Literal["setting", "run", "out", DataRole, "recordings", "lang", "model", "lattices", "file"]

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
    main: bool = False,
    heading: str = "",
) -> Any:
    """A dataclass field that is set with --name.

    alone:   its value if it is given without one.
    main:    whether --help lists it first.
    heading: what --help lists it under, if not its group's heading.
    """
    metadata = {
        "doc": doc,
        "role": role,
        "positional": False,
        "minimum": minimum,
        "maximum": maximum,
        "choices": choices,
        "alone": alone,
        "main": main,
        "heading": heading,
    }
    return dataclasses.field(default=default, metadata=metadata, kw_only=True)


def argument(doc: str, role: Role = "setting") -> Any:
    """A dataclass field that is set by position."""
    return dataclasses.field(metadata={"doc": doc, "role": role, "positional": True})


def group(options: type, heading: str = "") -> Any:
    """A dataclass field that holds another dataclass of options. --help lists those under `heading`."""
    return dataclasses.field(default_factory=options, metadata={"group": options, "heading": heading}, kw_only=True)


def group_table(options: Mapping[str, type], heading: str) -> Any:
    """A dataclass field that holds a dict of groups, one for each entry of a table. `heading` has {} for its key."""

    def defaults() -> dict[str, Any]:
        return {key: cls() for key, cls in options.items()}

    return dataclasses.field(default_factory=defaults, metadata={"table": options, "heading": heading}, kw_only=True)


@dataclass(frozen=True)
class Spec:
    """One option or argument of a dataclass, with its groups flattened. The fields are those of option()."""

    # The names of the groups that lead to the field, and then its own.
    trail: tuple[str, ...]
    kind: type
    # Whether the field is a tuple, which takes any number of values.
    repeats: bool
    default: Any
    heading: str
    doc: str
    role: Role
    positional: bool
    minimum: float | None = None
    maximum: float | None = None
    choices: Sequence[str] = ()
    alone: str | None = None
    main: bool = False

    @property
    def name(self) -> str:
        return self.trail[-1].replace("_", "-")

    @property
    def label(self) -> str:
        if not self.positional:
            return f"--{self.name}"
        return f"<{self.name}>..." if self.repeats else f"<{self.name}>"

    @property
    def meaning(self) -> str:
        return f"{self.doc} ({', '.join(self.choices)})" if self.choices else self.doc

    @property
    def shown_default(self) -> str:
        return "" if self.positional or self.default in (None, ()) else spell(self.default)

    def get(self, args: Any) -> Any:
        """Its value in parsed arguments."""
        value = args
        for name in self.trail:
            value = value[name] if isinstance(value, dict) else getattr(value, name)
        return value

    def convert(self, text: str, where: str = "") -> Any:
        """The value that `text` spells, if this option allows it. `where` starts the error message."""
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
    """A bool, int, float, str or Path from its spelling. `label` names the option in an error."""
    if kind is bool:
        if text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
        expected = "true or false"
    elif kind is int:
        if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
            return int(text)
        expected = "a whole number"
    elif kind is float:
        number = to_number(text)
        if number is not None:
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


def spell(value: object) -> str:
    """A value as it is typed in an option."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def specs(cls: type, trail: tuple[str, ...] = (), heading: str = "") -> Iterator[Spec]:
    """Every option and argument of a dataclass and of its groups, in the order of the fields."""
    hints = typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        metadata = field.metadata
        field_trail = (*trail, field.name)
        if "group" in metadata:
            yield from specs(metadata["group"], field_trail, metadata["heading"] or heading)
        elif "table" in metadata:
            for key, options in metadata["table"].items():
                yield from specs(options, (*field_trail, key), metadata["heading"].format(key))
        else:
            hint = hints[field.name]
            # The X of X, of X | None, or of tuple[X, ...].
            kind = (typing.get_args(hint) or (hint,))[0]
            repeats = typing.get_origin(hint) is tuple
            details = {**metadata, "heading": metadata.get("heading") or heading}
            yield Spec(field_trail, kind, repeats, field.default, **details)


def instantiate(cls: type[T], values: Mapping[str, Any]) -> T:
    """Build `cls` and its groups from values keyed by option name."""
    given: dict[str, Any] = {}
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        name = field.name.replace("_", "-")
        if "group" in field.metadata:
            given[field.name] = instantiate(field.metadata["group"], values)
        elif "table" in field.metadata:
            given[field.name] = {key: instantiate(options, values) for key, options in field.metadata["table"].items()}
        elif name in values:
            given[field.name] = values[name]
    return cls(**given)


def unknown_option(name: str, known: Sequence[str], where: str) -> TrisynthError:
    """The error for a name that is not among the `known`, with the one that was probably meant."""
    close = difflib.get_close_matches(name[:80], known, 1)
    hint = f"Did you mean --{close[0]}?" if close else f"Expected one of --{', --'.join(known)}."
    return TrisynthError(f"{where}unknown option --{excerpt(name)}. {hint}")
