"""Tables that are ready to read: printed as Markdown, kept as JSON, and shown in the report."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.libs.scoring.bootstrap import Estimate, paired_difference
from steps_py.libs.scoring.errors import Errors
from utils_py.errors import TrisynthError
from utils_py.io.textfile import markdown_table, read_json
from utils_py.runtime.outputs import replace_file

# The name of a table in an output dir.
TABLE_FILE = "table.json"
_FORMAT, _VERSION = "trisynth-table", 1


@dataclass(frozen=True)
class Sheet:
    title: str
    # The first row is the heading.
    rows: Sequence[Sequence[str]]
    note: str = ""

    def __str__(self) -> str:
        return "\n".join([f"### {self.title}", "", *markdown_table(self.rows), *["", self.note] * bool(self.note)])

    def write(self, path: Path) -> None:
        text = json.dumps({"format": _FORMAT, "version": _VERSION, **asdict(self)}, indent=1) + "\n"
        replace_file(path, text, ours_start_with=text[: text.index(",")])

    @classmethod
    def read(cls, path: Path) -> Sheet:
        found = read_json(path, _FORMAT, _VERSION)
        try:
            rows = [list(map(str, row)) for row in found["rows"]]
            if len(set(map(len, rows))) == 1:
                return cls(str(found["title"]), rows, str(found["note"]))
        except (LookupError, TypeError):
            pass
        raise TrisynthError(f"{path}: damaged. Run the command that made it again.")


def spell_change(change: Estimate) -> str:
    return f"{change.value:+.2f} ({change.low:+.2f} to {change.high:+.2f})"


def error_change(ours: Errors, theirs: Errors) -> str:
    """Our error rate less theirs, with its interval; nothing for a system against itself."""
    return "" if ours is theirs else spell_change(paired_difference([ours], [theirs]))
