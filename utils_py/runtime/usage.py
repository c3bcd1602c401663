"""The argparse parser of a command, and its --help: the arguments, the main options, and the others by topic."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from utils_py.errors import TrisynthError, excerpt
from utils_py.runtime.options import Spec, specs

# A command with no more options than this lists them all together.
_FEW_OPTIONS = 7
_VALUE_NAMES = {bool: "[true|false]", int: "N", float: "X", Path: "PATH"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TrisynthError(f"{excerpt(message, 300)}. Expected {self.usage}: see --help.")


def option_sections(cls: type) -> dict[str, list[Spec]]:
    """The options of a command by heading, in the order in which they are shown."""
    options = [spec for spec in specs(cls) if not spec.positional]
    if len(options) <= _FEW_OPTIONS:
        return {"Options": options}
    sections = {"Main options": [spec for spec in options if spec.main]}
    for spec in options:
        if spec.heading and not spec.main:
            sections.setdefault(spec.heading, []).append(spec)
    sections["Other options"] = [spec for spec in options if not spec.heading and not spec.main]
    return sections


def make_parser(cls: type) -> argparse.ArgumentParser:
    """The parser for a dataclass of arguments. It gives only the values that were typed, each by its Spec.name."""
    arguments = [spec for spec in specs(cls) if spec.positional]
    parser = _Parser(
        usage=" ".join(["[options]", *(spec.label for spec in arguments)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        # Two groups may share an option.
        conflict_handler="resolve",
        add_help=False,
    )
    for heading, members in {"Arguments": arguments, **option_sections(cls)}.items():
        section = parser.add_argument_group(heading)
        for spec in members:
            section.add_argument(spec.name if spec.positional else spec.label, **_declaration(spec))
    section.add_argument("--config", metavar="PATH", help="a file of these options, one --name=value a line")
    return parser


def _declaration(spec: Spec) -> dict[str, Any]:
    default = f" [{spec.shown_default}]" if spec.shown_default else ""
    common = {"type": spec.convert, "help": (spec.meaning + default).replace("%", "%%")}
    if spec.positional:
        return common | {"metavar": spec.label, "nargs": "+" if spec.repeats else None}
    action = "append" if spec.repeats else "store"
    return common | {"dest": spec.name, "metavar": _VALUE_NAMES.get(spec.kind, "TEXT"), "action": action}


def usage(program: str, doc: str, cls: type) -> str:
    """`doc` is the command's docstring, and `cls` its dataclass of arguments."""
    parser = make_parser(cls)
    parser.usage = f"{program} {parser.usage}"
    parser.description = re.sub(r"\n *trisynth ", "\n  trisynth ", doc).strip()
    return parser.format_help().replace("usage:", "Usage:", 1).rstrip()
