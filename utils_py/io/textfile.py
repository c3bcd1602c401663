"""Text files as people save them, and Kaldi's tables of one key a line."""

from __future__ import annotations

import gzip
import io
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import webencodings

from utils_py.errors import TrisynthError, excerpt
from utils_py.path_kinds import describe_dir, file_kind

MAX_LINE_CHARS = 16 << 20

# Enough of a file to hold a byte-order mark, and to show the zero bytes of one that is not text.
_HEAD_BYTES = 4096
# What Python's surrogateescape makes of bytes that are not UTF-8.
_UNDECODABLE = re.compile("[\udc80-\udcff]")
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
# A number of this many digits always fits a 32-bit integer.
_MAX_COUNT_DIGITS = 9


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and stripped text of each line that is not blank. read_whole_lines says what files are read."""
    for number, whole in read_whole_lines(path):
        if line := whole.strip().lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE).strip():
            yield number, line


def read_whole_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and text of every line, with its spaces and its newline.

    The file is UTF-8, unless a byte-order mark says UTF-16. A .gz file is unpacked.
    """
    if path.is_dir():
        raise TrisynthError(f"{path}: is a directory. {describe_dir(path)} Expected a text file: pass one.")
    if not path.is_file():
        raise TrisynthError(f"{path}: no such file. Expected a text file: check the path.")
    number = 0
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as raw:
            head = raw.read(_HEAD_BYTES)
            if b"\0" in head and path.suffix != ".gz" and (kind := file_kind(path)):
                raise TrisynthError(f"{path}: is {kind}. Expected plain text: pass the right file, or save it as text.")
            _, encoding = webencodings.decode(head, webencodings.UTF8)
            raw.seek(0)
            # Bad bytes are let through here, so that _check_line can name their line.
            text = io.TextIOWrapper(raw, encoding.name, "surrogateescape")
            while line := text.readline(MAX_LINE_CHARS + 1):
                number += 1
                _check_line(path, number, line)
                yield number, line.removeprefix(_BYTE_ORDER_MARK)
    except (UnicodeError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TrisynthError(
            f"{path}: cut short or damaged after line {number} ({error}). Save it again as UTF-8 text."
        ) from None


def read_commented(path: Path, version: int) -> Iterator[tuple[int, str]]:
    """The lines of a table that people write, without # comments. One of those may be `# version N`."""
    for number, line in read_lines(path):
        stated = re.fullmatch(r"#\s*version\s+([0-9]{1,9})", line)
        if stated and int(stated[1]) > version:
            raise TrisynthError(
                f"{path}: has version {stated[1]}, but this trisynth reads up to {version}. Upgrade it."
            )
        text = re.sub(r"(^|\s)#.*", "", line).strip()
        if text:
            yield number, text


def _check_line(path: Path, number: int, line: str) -> None:
    if len(line) > MAX_LINE_CHARS:
        raise TrisynthError(
            f"{path}: line {number} is over the limit of {MAX_LINE_CHARS:,} characters. "
            "Expected a text file with one entry a line: check that this is the right file."
        )
    if "\0" in line:
        raise TrisynthError(
            f"{path}: line {number} holds a zero byte. Expected text: check that this is the right file, "
            "and save it as UTF-8."
        )
    if undecodable := _UNDECODABLE.search(line):
        byte = ord(undecodable[0]) & 0xFF
        raise TrisynthError(
            f"{path}: line {number} is not UTF-8 (byte 0x{byte:02x}), so the file is in a "
            "legacy encoding such as Latin-1, CP1251 or GBK. Save it as UTF-8, or run iconv -f <its encoding> -t UTF-8."
        )


def bad_line(path: Path, number: int, line: str, expected: str) -> TrisynthError:
    """An error for the caller to raise, which quotes a line and says what was `expected` there."""
    return TrisynthError(f"{path}: line {number} is '{excerpt(line)}'. Expected {expected}: correct the line.")


def split_key(line: str) -> tuple[str, str]:
    """The first field of a line, and all that follows with its spacing kept."""
    fields = line.split(None, 1)
    value = fields[1] if len(fields) > 1 else ""
    return fields[0], value


def to_number(text: str) -> float | None:
    """The finite number that `text` spells as Kaldi would read it, or None."""
    try:
        value = float(text)
    except ValueError:
        return None
    # Python also reads 1_000 and the digits of other scripts.
    if text.isascii() and "_" not in text and math.isfinite(value):
        return value
    return None


def format_seconds(value: float) -> str:
    """A time for a table: finer than one sample, and without trailing zeros."""
    return f"{value:.7f}".rstrip("0").rstrip(".")


def is_count(text: str) -> bool:
    """Whether `text` spells an integer from 0 up that Kaldi can hold."""
    return text.isascii() and text.isdigit() and len(text) <= _MAX_COUNT_DIGITS


def read_symbols(path: Path) -> dict[str, int]:
    """A symbol table such as phones.txt or words.txt."""
    table: dict[str, int] = {}
    used_ids: set[int] = set()
    for number, line in read_lines(path):
        symbol, value = split_key(line)
        if not is_count(value) or symbol in table or int(value) in used_ids:
            raise bad_line(path, number, line, "'<symbol> <integer>', both new to the table")
        table[symbol] = int(value)
        used_ids.add(int(value))
    return table


def read_words(path: Path) -> list[str]:
    """Every field of a file, whatever line it is on."""
    return [word for _, line in read_lines(path) for word in line.split()]


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write UTF-8 with a Unix newline after each line, whatever the locale."""
    with path.open("w", encoding="utf-8", newline="\n") as out:
        out.writelines(line + "\n" for line in lines)


def write_table(path: Path, table: Mapping[str, object]) -> None:
    """Write '<key> <value>' lines in Kaldi's order: code points sort as UTF-8 bytes do in the C locale."""
    write_lines(path, (f"{key} {table[key]}".rstrip(" ") for key in sorted(table)))


def markdown_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first row is the heading. Columns are padded, so that it also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines]


def write_json(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Write one of our JSON files, which start with their `kind` and `version` for read_json to check."""
    document = {"format": kind, "version": version, **content}
    write_lines(path, [json.dumps(document, indent=1)])


def check_format(path: Path, document: Any, kind: str, version: int) -> dict[str, Any]:
    """Return `document` if it is one of our files of this kind, in a version that we can read."""
    if not isinstance(document, dict) or document.get("format") != kind:
        raise TrisynthError(f"{path}: damaged, or not a {kind} file. Run the step that made it again.")
    stated = document.get("version")
    if not isinstance(stated, int) or not 1 <= stated <= version:
        raise TrisynthError(
            f"{path}: format version {excerpt(str(stated))}, but this trisynth reads up to {version}. Upgrade trisynth."
        )
    return document


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read a file that write_json wrote, of this `kind` and in `version` or an older one."""
    try:
        document = json.loads("\n".join(line for _, line in read_lines(path)))
    except (ValueError, RecursionError):
        document = None
    return check_format(path, document, kind, version)
