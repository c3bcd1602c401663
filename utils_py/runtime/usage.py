"""The --help of a command: its arguments, its main options, and then the other options by topic."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from utils_py.runtime.options import Spec, specs

# A command with no more options than this lists them all together.
_FEW_OPTIONS = 7
_WIDTH = 100
_LABEL_WIDTH = 20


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


def usage(program: str, doc: str, cls: type) -> str:
    """`doc` is the command's docstring, and `cls` its dataclass of arguments."""
    arguments = [spec for spec in specs(cls) if spec.positional]
    labels = " ".join(spec.label for spec in arguments)
    with_indented_example = re.sub(r"\n *trisynth ", "\n  trisynth ", doc)
    lines = [f"Usage: {program} [options] {labels}", "", with_indented_example.strip()]
    for heading, members in {"Arguments": arguments, **option_sections(cls)}.items():
        lines += ["", f"{heading}:", *_rows(members)]
    lines.append(_row("--config", "a file of these options, one --name=value a line"))
    return "\n".join(lines)


def _rows(members: Sequence[Spec]) -> list[str]:
    rows = []
    for spec in members:
        default = f" [{spec.shown_default}]" if spec.shown_default else ""
        rows.append(_row(spec.label, spec.meaning + default))
    return rows


def _row(label: str, text: str) -> str:
    first_indent = f"  {label:<{_LABEL_WIDTH}} "
    return textwrap.fill(text, _WIDTH, initial_indent=first_indent, subsequent_indent=" " * (_LABEL_WIDTH + 3))
