"""Tables that are ready to read: printed as Markdown, kept as JSON, and shown in the report."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.libs.scoring.bootstrap import Estimate, paired_difference
from steps_py.libs.scoring.errors import Errors
from utils_py.errors import TrisynthError
from utils_py.io.textfile import markdown_table, read_json
from utils_py.runtime.outputs import replace_json

# The name of a table in an output dir.
TABLE_FILE = "table.json"
_FORMAT = "trisynth-table"
_VERSION = 1


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are already formatted. As a string, it is Markdown."""

    title: str
    # The first row is the heading.
    rows: Sequence[Sequence[str]]
    # A paragraph below the table.
    note: str = ""

    def __str__(self) -> str:
        lines = [f"### {self.title}", "", *markdown_table(self.rows)]
        if self.note:
            lines += ["", self.note]
        return "\n".join(lines)

    def write(self, path: Path) -> None:
        """Write it as JSON. A file that is already there is replaced only if it is such a table."""
        replace_json(path, _FORMAT, _VERSION, asdict(self))

    @classmethod
    def read(cls, path: Path) -> Sheet:
        """Read what write() wrote. A missing entry, or rows of unequal length, is an error."""
        content = read_json(path, _FORMAT, _VERSION)
        with suppress(LookupError, TypeError):
            rows = [list(map(str, row)) for row in content["rows"]]
            widths = {len(row) for row in rows}
            if len(widths) == 1:
                return cls(str(content["title"]), rows, str(content["note"]))
        raise TrisynthError(f"{path}: damaged. Run the command that made it again.")


def format_change(change: Estimate) -> str:
    """A cell such as "-1.20 (-2.05 to -0.31)"."""
    return f"{change.value:+.2f} ({change.low:+.2f} to {change.high:+.2f})"


def error_change(ours: Errors, theirs: Errors) -> str:
    """Our error rate less theirs, with its interval; nothing for a system against itself."""
    if ours is theirs:
        return ""
    return format_change(paired_difference([ours], [theirs]))
