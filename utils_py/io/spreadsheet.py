"""Tables for spreadsheets and for Python's csv: the cells are split by commas in a .csv file, and by tabs in others.

A spreadsheet takes a cell that starts with = + - or @ for a formula. Such a cell is written with an apostrophe before
it, unless it is a negative number. A cell that has apostrophes before such a sign gets one more, so that the reader
can always take one off.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_whole_lines, to_number

# What a cell of Excel holds. Python's csv refuses a whole table for one cell of four times as many.
_MAX_CELL_CHARS = 32_767
_LIKE_A_FORMULA = re.compile(r"'*\s*[=+\-@]")


def format_rows(rows: Iterable[Iterable[object]], delimiter: str) -> str:
    """The text of a table. Each cell is written as str() gives it, and is cut short if no spreadsheet could hold it."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(map(_escaped, row) for row in rows)
    return text.getvalue()


@lru_cache(maxsize=1 << 14)
def format_cell(text: str) -> str:
    """One cell as a .tsv file has it. A table of millions of rows is written faster by joining these with tabs."""
    return format_rows([[text]], "\t")[:-1] if text else ""


def parse_row(line: str) -> list[str]:
    """The cells of one line of a .tsv file, as write_rows was given them. A damaged line is one cell."""
    if '"' not in line and "'" not in line:
        return line.split("\t")
    try:
        return [_unescaped(cell) for cell in next(csv.reader([line], delimiter="\t"))]
    except csv.Error:
        return [line]


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write a table in UTF-8. If it has a heading, that is the first of the `rows`."""
    path.write_text(format_rows(rows, _delimiter(path)), "utf-8", newline="\n")


def read_rows(path: Path) -> Iterator[list[str]]:
    """The cells of each row that is not blank, as write_rows was given them."""
    reader = csv.reader((line for _, line in read_whole_lines(path)), delimiter=_delimiter(path))
    try:
        yield from ([_unescaped(cell) for cell in row] for row in reader if row)
    except csv.Error as error:
        raise TrisynthError(
            f"{path}: line {reader.line_num} is damaged ({error}). Run the step that made the table again."
        ) from None


def _delimiter(path: Path) -> str:
    return "," if path.suffix == ".csv" else "\t"


def _escaped(value: object) -> str:
    cell = str(value)
    is_negative_number = cell.startswith("-") and to_number(cell) is not None
    if _LIKE_A_FORMULA.match(cell) and not is_negative_number:
        cell = "'" + cell
    return cell if len(cell) <= _MAX_CELL_CHARS else cell[: _MAX_CELL_CHARS - 3] + "..."


def _unescaped(cell: str) -> str:
    return cell.removeprefix("'") if _LIKE_A_FORMULA.match(cell) else cell
