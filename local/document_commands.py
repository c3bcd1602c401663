"""Rewrite the Commands section of docs/reference.md from the commands themselves.

python -m local.document_commands
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from steps_py.cli import COMMANDS, load_command
from utils_py.runtime.options import specs

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
_HEADING = "\n## Commands\n"


def _command(name: str) -> Iterator[str]:
    module = load_command(name)
    everything = sorted(specs(module.Args), key=lambda spec: not spec.positional)
    summary, example, *notes = (module.__doc__ or "").strip().replace("<out-dir>", "`<out-dir>`").split("\n\n")
    yield from ("", f"### {name}", "", " ".join([summary, *notes]), "", "    " + example.strip(), "")
    yield from ("| Argument or option | Default | Meaning |", "|---|---|---|")
    for spec in everything:
        meaning = spec.meaning.replace("<", "`<").replace(">", ">`")
        yield f"| `{spec.label}` | {spec.shown_default} | {meaning} |"


def updated(page: str) -> str:
    lines = [line for commands in COMMANDS.values() for name in commands for line in _command(name)]
    return page.partition(_HEADING)[0] + _HEADING + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
