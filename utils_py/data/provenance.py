"""The two tables of a data dir that say where its synthetic speech came from: units.tsv and left_out.tsv.

They grow with the speech, so they pass from dir to dir as lines, the heading first. The heading marks the format: a
file of the same name with another heading is the user's own, and is passed over.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.lazy import Lines
from utils_py.io.spreadsheet import format_cell, parse_row

UNITS = "units.tsv"
LEFT_OUT = "left_out.tsv"
COLUMNS = {
    UNITS: (
        *("utterance", "start", "end", "phone", "diphone", "examples", "makeshift", "stand_in"),
        *("source", "source_start", "source_end", "blend", "blend_source", "blend_start", "blend_end"),
    ),
    LEFT_OUT: ("utterance", "start", "end", "phones", "generator", "reason"),
}

Files = dict[str, Iterable[str]]


def table(name: str, rows: Iterable[str]) -> Iterable[str]:
    """The lines of one of the two tables. All the rows of one utterance may come as one string."""
    return Lines(chain, ["\t".join(COLUMNS[name])], rows)


def open_tables(directory: Path) -> Files:
    """Those that a dir has. They stay on disk."""
    files: Files = {}
    for name, columns in COLUMNS.items():
        path = (directory / name).absolute()
        if path.is_file():
            with path.open("rb") as file:
                if file.readline(1000).rstrip() == "\t".join(columns).encode():
                    files[name] = Lines(_lines_of, path)
    return files


def _lines_of(path: Path) -> Iterator[str]:
    """The tabs at the end of a line are kept: they stand for empty cells."""
    with path.open(encoding="utf-8", errors="replace") as file:
        yield from (line.removesuffix("\n") for line in file if not line.isspace())


def subset_tables(files: Files, utterances: Collection[str]) -> Files:
    """The units of these utterances alone. left_out.tsv is about their source, and stays whole."""
    if UNITS not in files:
        return files
    return files | {UNITS: table(UNITS, Lines(_rows_of, files[UNITS], utterances))}


def _rows_of(lines: Iterable[str], utterances: Collection[str]) -> Iterator[str]:
    cells = set(map(format_cell, utterances))
    return (line for line in islice(lines, 1, None) if line.partition("\t")[0] in cells)


def merged_tables(parts: Sequence[Files]) -> Files:
    """The tables of all the parts, one part after another."""
    merged = {}
    for name in COLUMNS:
        if tables := [files[name] for files in parts if name in files]:
            merged[name] = table(name, Lines(_merged_rows, tables, name == LEFT_OUT and len(tables) > 1))
    return merged


def _merged_rows(tables: Sequence[Iterable[str]], may_repeat: bool) -> Iterable[str]:
    rows = chain.from_iterable(islice(lines, 1, None) for lines in tables)
    return dict.fromkeys(rows) if may_repeat else rows


def cells(path: Path, lines: Iterable[str]) -> Iterator[list[str]]:
    """Those of each row of the table that lies at `path`, or will."""
    width = len(COLUMNS[path.name])
    for rows in islice(lines, 1, None):
        for line in rows.split("\n"):
            row = parse_row(line)
            if len(row) != width:
                raise TrisynthError(
                    f"{path}: has the line '{excerpt(line)}'. Expected {width} cells: regenerate the dir."
                )
            yield row
