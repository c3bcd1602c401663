"""What our readers of text forgive, but Kaldi's scripts do not."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

_UNUSUAL_SPACE = re.compile(r"[^\S \t]")


def layout_fault(path: Path, any_space: bool = False) -> str | None:
    """The first fault of a file that read_lines() accepts, as in "line 3 is blank".

    any_space: whether unusual spaces may follow the first field, as they may in a path.
    """
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "saved as UTF-16"
    for number, line in enumerate(content.splitlines(keepends=True), 1):
        if fault := _line_fault(line, any_space):
            return f"line {number} {fault}"
    return None


def unusual_space(line: str) -> str | None:
    """Names the first white space of a line that is neither a space nor a tab, which nobody can see."""
    space = _UNUSUAL_SPACE.search(line)
    return f"the unusual space U+{ord(space[0]):04X}" if space else None


def _line_fault(line: bytes, any_space: bool) -> str | None:
    if line.startswith(codecs.BOM_UTF8):
        return "starts with a byte-order mark"
    if b"\r" in line:
        return "ends in a carriage return (CRLF)"
    if not line.strip():
        return "is blank"
    if not line.endswith(b"\n"):
        return "has no newline at its end"
    space = unusual_space((line.split()[0] if any_space else line[:-1]).decode())
    return f"holds {space}" if space else None
