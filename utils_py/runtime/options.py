"""Kaldi-style options, from command lines and option files, into dataclasses."""

from __future__ import annotations

import dataclasses
import difflib
import re
import typing
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import bad_line, read_lines, to_number

T = TypeVar("T")

# What an option is to the record of a run. "run" changes how the work is done, never its result;
# "out" is an output dir; the rest are kinds of input, each checksummed in its own way.
# "data", "durations" and "audio" are data dirs whose audio is read never, to find missing durations, or always.
Role = Literal["setting", "run", "out", "data", "durations", "audio", "lang", "model", "file"]
# The `before` of an option that every release has had.
ALWAYS_RECORDED: Any = object()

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
    before: Any = ALWAYS_RECORDED,
) -> Any:
    """A dataclass field that is set with --name.

    alone:  its value if it is given without one.
    main:   whether --help lists it first.
    before: for an option added after a release, the value that behaves as that release did.
            A record that lacks the option is read with this value, whatever the default is.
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
        "before": before,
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
    before: Any = ALWAYS_RECORDED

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
            yield Spec(field_trail, kind, repeats, field.default, heading, **metadata)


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


_COMMENT = re.compile(r"(^|\s)#.*|#\s.*")
# One option of a line: it runs up to the next " --" that is not within quotes.
_ONE_OPTION = re.compile(r"""(?:"[^"]*"|'[^']*'|\S|\s(?!\s|--)|\s+(?=[^\s-]))+""")
_NAME_AND_VALUE = re.compile(r"--([\w-]+)(?:(?:\s*=\s*|\s+)(.*))?")


class TypedOption(NamedTuple):
    """An option as somebody typed it."""

    name: str
    text: str
    # The file and the line, to start an error message. Empty for the command line.
    where: str = ""


def read_option_file(path: Path) -> list[TypedOption]:
    """Each --name=value of a file. A line may hold several, as in splice_opts."""
    options = []
    for number, line in read_lines(path):
        for item in _ONE_OPTION.findall(_COMMENT.sub("", line).strip()):
            match = _NAME_AND_VALUE.fullmatch(item.strip())
            if not match:
                raise bad_line(path, number, line, "--name=value")
            name = match[1].replace("_", "-").lower()
            text = "true" if match[2] is None else _unquoted(match[2])
            options.append(TypedOption(name, text, f"{path}: line {number}: "))
    return options


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text


def read_known_options(path: Path, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults`, overridden by the file at `path`. Each value takes the type of its default."""
    values = dict(defaults)
    for name, text, where in read_option_file(path):
        if name not in defaults:
            raise unknown_option(name, list(defaults), where)
        values[name] = convert(text, type(defaults[name]), f"{where}--{name}")
    return values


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
