"""Rewrite the Commands section of docs/reference.md from the commands themselves.

python -m local.document_commands
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from steps_py.commands import load_command, summaries
from utils_py.runtime.options import specs
from utils_py.runtime.usage import option_sections

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
_HEADING = "\n## Commands\n"


def _section(name: str) -> Iterator[str]:
    """The lines on one command. Its options come in the order of its --help."""
    command = load_command(name)
    summary, example, *notes = command.doc.strip().replace("<out-dir>", "`<out-dir>`").split("\n\n")
    yield from ("", f"### {name}", "", " ".join([summary, *notes]), "", "    " + example.strip(), "")
    yield from ("| Argument or option | Default | Meaning |", "|---|---|---|")
    arguments = [spec for spec in specs(command.Args) if spec.positional]
    options = [spec for section in option_sections(command.Args).values() for spec in section]
    for spec in arguments + options:
        meaning = spec.meaning.replace("<", "`<").replace(">", ">`")
        yield f"| `{spec.label}` | {spec.shown_default} | {meaning} |"


def updated(page: str) -> str:
    """The page with all that follows its heading Commands written anew."""
    lines = [line for name in summaries() for line in _section(name)]
    return page.partition(_HEADING)[0] + _HEADING + "\n".join(lines) + "\n"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
