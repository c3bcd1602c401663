"""Text files as people save them, and Kaldi's tables of one key a line."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from utils_py.errors import TrisynthError, excerpt

MAX_LINE_CHARS = 16 << 20
_UNDECODABLE = re.compile("[\udc80-\udcff]")


def detect_encoding(head: bytes) -> str:
    """The encoding that the first bytes of a file mark or betray; otherwise UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero bytes of its spaces and newlines.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if odd > 4 * even + 2 and (b" \0" in head or b"\n\0" in head or b"\t\0" in head):
        return "utf-16-le"
    if even > 4 * odd + 2 and (b"\0 " in head or b"\0\n" in head or b"\0\t" in head):
        return "utf-16-be"
    return "utf-8"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and stripped text of each line that is not blank. A .gz file is unpacked."""
    if not path.is_file():
        raise TrisynthError(f"{path}: no such file. Expected a text file: check the path.")
    number = 0
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as raw:
            encoding = detect_encoding(raw.read(4096))
            raw.seek(0)
            text = io.TextIOWrapper(raw, encoding, "surrogateescape" if encoding == "utf-8" else "strict")
            while line := text.readline(MAX_LINE_CHARS + 1):
                number += 1
                _check_line(path, number, line)
                if line := line.strip().lstrip("\ufeff").rstrip("\x1a").strip():
                    yield number, line
    except (UnicodeError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TrisynthError(
            f"{path}: cut short or damaged after line {number} ({error}). Save it again as UTF-8 text."
        ) from None


def read_commented(path: Path, version: int) -> Iterator[tuple[int, str]]:
    """The lines of a table that people write, without # comments. One of those may be `# version N`."""
    for number, line in read_lines(path):
        if (stated := re.fullmatch(r"#\s*version\s+([0-9]{1,9})", line)) and int(stated[1]) > version:
            raise TrisynthError(
                f"{path}: has version {stated[1]}, but this trisynth reads up to {version}. Upgrade it."
            )
        if text := re.sub(r"(^|\s)#.*", "", line).strip():
            yield number, text


def _check_line(path: Path, number: int, line: str) -> None:
    if len(line) > MAX_LINE_CHARS:
        raise TrisynthError(
            f"{path}: line {number} is over the limit of {MAX_LINE_CHARS:,} characters. "
            "Expected a text file with one entry a line: check that this is the right file."
        )
    if "\0" in line:
        raise TrisynthError(
            f"{path}: line {number} holds a zero byte. Expected text: check that this is the right file."
        )
    if bad := _UNDECODABLE.search(line):
        raise TrisynthError(
            f"{path}: line {number} is not UTF-8 (byte 0x{ord(bad[0]) & 0xFF:02x}), so the file is in a "
            "legacy encoding such as Latin-1, CP1251 or GBK. Convert it: iconv -f <its encoding> -t UTF-8."
        )


def bad_line(path: Path, number: int, line: str, expected: str) -> TrisynthError:
    return TrisynthError(f"{path}: line {number} is '{excerpt(line)}'. Expected {expected}: correct the line.")


def split_key(line: str) -> tuple[str, str]:
    key, *rest = line.split(None, 1)
    return key, rest[0] if rest else ""


def to_number(text: str) -> float | None:
    """The finite number that `text` spells as Kaldi would read it, or None."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if text.isascii() and "_" not in text and math.isfinite(value) else None


def spell_seconds(value: float) -> str:
    """A time for a table: finer than one sample, and without trailing zeros."""
    return f"{value:.7f}".rstrip("0").rstrip(".")


def is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10


def read_symbols(path: Path) -> dict[str, int]:
    """A symbol table such as phones.txt or words.txt."""
    table: dict[str, int] = {}
    used: set[int] = set()
    for number, line in read_lines(path):
        symbol, value = split_key(line)
        if not is_count(value) or symbol in table or int(value) in used:
            raise bad_line(path, number, line, "'<symbol> <integer>', both new to the table")
        table[symbol] = int(value)
        used.add(int(value))
    return table


def read_words(path: Path) -> list[str]:
    """Every field of a file, whatever line it is on."""
    return [word for _, line in read_lines(path) for word in line.split()]


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as out:
        out.writelines(line + "\n" for line in lines)


def write_table(path: Path, table: Mapping[str, object]) -> None:
    """Write in Kaldi's order: code points sort as UTF-8 bytes do in the C locale."""
    write_lines(path, (f"{key} {table[key]}".rstrip(" ") for key in sorted(table)))


def markdown_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first row is the heading. Columns are padded, so that it also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines]


def write_json(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
    document = {"format": kind, "version": version, **content}
    write_lines(path, [json.dumps(document, indent=1)])


def check_format(path: Path, document: Any, kind: str, version: int) -> dict[str, Any]:
    """Return `document` if it is one of our files of this kind, in a version that we can read."""
    if not isinstance(document, dict) or document.get("format") != kind:
        raise TrisynthError(f"{path}: damaged, or not a {kind} file. Run the step that made it again.")
    found = document.get("version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise TrisynthError(
            f"{path}: format version {excerpt(str(found))}, but this trisynth reads up to {version}. Upgrade trisynth."
        )
    return document


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    try:
        document = json.loads("\n".join(line for _, line in read_lines(path)))
    except (ValueError, RecursionError):
        document = None
    return check_format(path, document, kind, version)
