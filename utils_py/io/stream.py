"""Kaldi's serialisation of tokens, numbers, vectors and matrices, text and binary.

Reading is done here and not by a library, so that a size is checked before it is allocated, damage
gives a message and never an abort, and nothing in a file is ever unpickled.
"""

from __future__ import annotations

import gzip
import mmap
import os
import re
import struct
import subprocess
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError, excerpt

MAX_ELEMENTS = 1 << 28
MAX_UNPACKED_BYTES = 1 << 30
BINARY_MARK = b"\0B"

_WINDOW_BYTES = 4 << 20
_TOKEN = re.compile(rb"\s*([^\s\0]{1,4096})(?: |(?=\s)|\Z)")
_END = re.compile(rb"\s*\Z")
_DTYPES = {"F": "<f4", "D": "<f8"}
_TAGGED_INT = np.dtype([("size", "i1"), ("value", "<i4")])


class Reader:
    """A cursor in the bytes of a Kaldi file."""

    def __init__(self, buffer: bytes | mmap.mmap, name: str, position: int = 0) -> None:
        self.buffer = buffer
        self.name = name
        self.position = position
        self.binary = False
        # The bytes of the file that come before the buffer.
        self.origin = 0

    def error(self, problem: str) -> TrisynthError:
        return TrisynthError(
            f"{self.name}: {problem} (at byte {self.origin + self.position}). The file is truncated, damaged or of "
            "another kind: run the step that wrote it again."
        )

    def begin(self) -> Reader:
        """Start an object: note whether it is binary."""
        self.binary = self.buffer[self.position : self.position + 2] == BINARY_MARK
        self.position += 2 * self.binary
        return self

    def at_end(self) -> bool:
        return self.position >= len(self.buffer) or bool(_END.match(self.buffer, self.position))

    def take(self, size: int) -> bytes:
        left = max(len(self.buffer) - self.position, 0)
        if size > left:
            raise self.error(f"expected {size:,} more bytes, but {left:,} are left")
        self.position += size
        return self.buffer[self.position - size : self.position]

    def token(self) -> str:
        match = _TOKEN.match(self.buffer, self.position)
        if not match:
            raise self.error("expected a word, but " + ("the file ends" if self.at_end() else "found none"))
        self.position = match.end()
        return match[1].decode("utf-8", "replace")

    def peek(self) -> str:
        start = self.position
        token = self.token()
        self.position = start
        return token

    def expect(self, *allowed: str) -> str:
        token = self.token()
        if token not in allowed:
            raise self.error(f"expected {' or '.join(allowed)}, but found '{excerpt(token, 20)}'")
        return token

    def numbers(self, words: Sequence[Any], dtype: type) -> np.ndarray:
        try:
            return np.array(words, dtype=dtype)
        except (ValueError, OverflowError):
            raise self.error("expected numbers, but found something else") from None

    def integer(self) -> int:
        if not self.binary:
            return int(self.numbers([self.token()], np.int32)[0])
        size, value = struct.unpack("<bi", self.take(5))
        if abs(size) != 4:
            raise self.error("expected a 32-bit integer")
        return int(value)

    def count(self, most: int = MAX_ELEMENTS) -> int:
        return self._checked(self.integer(), most)

    def _checked(self, size: int, most: int = MAX_ELEMENTS) -> int:
        if not 0 <= size <= most:
            raise self.error(f"a header claims a size of {size:,}, outside the limit of 0 to {most:,}")
        return size

    def real(self) -> float:
        if not self.binary:
            return float(self.numbers([self.token()], np.float64)[0])
        size = self.take(1)[0]
        if size not in (4, 8):
            raise self.error("expected a floating-point number")
        return float(np.frombuffer(self.take(size), f"<f{size}")[0])

    def _array(self, dtype: Any, *shape: int) -> np.ndarray:
        size = 1
        for extent in shape:
            size *= self._checked(extent)
        return np.frombuffer(self.take(self._checked(size) * np.dtype(dtype).itemsize), dtype).reshape(shape)

    def _bracketed(self) -> bytes:
        self.expect("[")
        end = self.buffer.find(b"]", self.position)
        if end < 0:
            raise self.error("expected ']' before the end of the file")
        return self.take(end + 1 - self.position)[:-1]

    def integer_list(self) -> list[int]:
        """A list of integers inside a model or tree."""
        if not self.binary:
            return self.numbers(self._bracketed().split(), np.int32).tolist()
        return self._array("<i4", self.count()).tolist()

    def alignment(self) -> np.ndarray:
        """A vector of integers as an archive holds it."""
        if self.binary:
            tagged = self._array(_TAGGED_INT, self.count())
            if (tagged["size"] != 4).any():
                raise self.error("expected a vector of 32-bit integers")
            return tagged["value"].astype(np.int32)
        end = self.buffer.find(b"\n", self.position)
        line = self.take((len(self.buffer) if end < 0 else end) - self.position)
        return self.numbers(line.split(), np.int32)

    def vector(self) -> np.ndarray:
        if not self.binary:
            return self.numbers(self._bracketed().split(), np.float64)
        return self._array(_DTYPES[self.expect("FV", "DV")[0]], self.count()).copy()

    def matrix(self) -> np.ndarray:
        """A matrix in any format: float64 if it was stored as double or text, otherwise float32."""
        if not self.binary:
            rows = [row for line in self._bracketed().splitlines() if (row := line.split())]
            if len({len(row) for row in rows}) > 1:
                raise self.error("the rows of a matrix differ in length")
            return self.numbers(rows, np.float64) if rows else np.zeros((0, 0))
        kind = self.expect("FM", "DM", "CM", "CM2", "CM3")
        if kind[0] in _DTYPES:
            return self._array(_DTYPES[kind[0]], self.count(), self.count()).copy()
        with np.errstate(all="ignore"):
            return self._compressed(kind).astype(np.float32, order="C")

    def _compressed(self, kind: str) -> np.ndarray:
        low, span, rows, columns = struct.unpack("<ffii", self.take(16))
        self._checked(self._checked(rows) * self._checked(columns))
        if kind == "CM2":
            return low + span / 65535 * self._array("<u2", rows, columns)
        if kind == "CM3":
            return low + span / 255 * self._array("u1", rows, columns)
        # Each column has four quantiles; a byte is a position on the broken line through them.
        quantiles = low + span / 65535 * self._array("<u2", columns, 4)
        codes = self._array("u1", columns, rows)
        return np.take_along_axis(quantiles @ _BROKEN_LINE, codes, axis=1).T


_BROKEN_LINE = np.array([np.interp(np.arange(256), [0, 64, 192, 255], corner) for corner in np.eye(4)])


class Writer:
    """Builds the bytes of one Kaldi object."""

    def __init__(self, binary: bool = True) -> None:
        self.binary = binary
        self._parts = [BINARY_MARK] if binary else []

    def getvalue(self) -> bytes:
        return b"".join(self._parts)

    def token(self, *tokens: str) -> None:
        self._parts += [token.encode() + b" " for token in tokens]

    def newline(self) -> None:
        if not self.binary:
            self._parts.append(b"\n")

    def integer(self, *values: int, signed: bool = True) -> None:
        for value in values:
            self._parts.append(struct.pack("<bi", 4 if signed else -4, value) if self.binary else b"%d " % value)

    def real(self, value: float) -> None:
        self._parts.append(struct.pack("<bf", 4, value) if self.binary else b"%.7g " % value)

    def integer_list(self, values: Sequence[int]) -> None:
        if self.binary:
            self.integer(len(values))
            self._parts.append(np.asarray(values, "<i4").tobytes())
        else:
            self.token("[", *map(str, values), "]")
            self.newline()

    def alignment(self, values: np.ndarray) -> None:
        if self.binary:
            tagged = np.empty(len(values), _TAGGED_INT)
            tagged["size"], tagged["value"] = 4, values
            self.integer(len(values))
            self._parts.append(tagged.tobytes())
        else:
            self.integer(*values)
            self.newline()

    def array(self, values: np.ndarray, double: bool = False) -> None:
        """A vector or a matrix."""
        letter = "D" if double else "F"
        values = np.asarray(values, _DTYPES[letter])
        if self.binary:
            self.token(letter + ("V" if values.ndim == 1 else "M"))
            self.integer(*values.shape)
            self._parts.append(values.tobytes())
            return
        rows = [" ".join(map(str, row)) for row in np.atleast_2d(values)]
        body = " " + rows[0] if values.ndim == 1 else "".join("\n  " + row for row in rows)
        self._parts.append(f" [{body} ]\n".encode())


def run_pipe(command: str, place: str) -> bytes:
    """The output of a `command |` entry, which Kaldi's convention is to run in a shell."""
    shell = ["bash", "-o", "pipefail", "-c", command]
    done = subprocess.run(shell, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode != 0:
        said = done.stderr.decode("utf-8", "replace").strip().splitlines()[-1:]
        raise TrisynthError(
            f"{place}: the pipe '{excerpt(command, 200)} |' failed with status {done.returncode}"
            f"{''.join(f' ({excerpt(line, 200)})' for line in said)}. Run it by hand from here and correct it."
        )
    return done.stdout


def _unpack(packed: gzip.GzipFile, path: Path, held: bytes, size: int) -> bytes:
    """`held`, and then at least `size` more bytes, or all that are left."""
    parts = [held]
    try:
        while (len(parts) - 1) << 20 < size and (part := packed.read(1 << 20)):
            parts.append(part)
            if len(held) + ((len(parts) - 1) << 20) > MAX_UNPACKED_BYTES:
                raise TrisynthError(
                    f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes for one object. "
                    "If it is not damaged, unpack it first."
                )
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TrisynthError(f"{path}: truncated or damaged ({error}). Run the step that wrote it again.") from None
    return b"".join(parts)


@contextmanager
def open_window(path: Path, name: str = "") -> Iterator[tuple[Reader, Callable[[], bool]]]:
    """A reader at the start of a file, and a function that moves its buffer on and says whether it could.

    Only a gzipped file is not in the buffer whole. `name` stands for the file in errors.
    """
    name = name or str(path)
    if not path.is_file():
        raise TrisynthError(
            f"{name}: no such file. Relative paths start from the recipe dir; "
            "if the file has moved or gone, run the step that wrote it again."
        )
    with path.open("rb", buffering=0) as file:
        head = os.pread(file.fileno(), 2, 0)
        if head == b"\x1f\x8b":
            reader, packed = Reader(b"", name), gzip.GzipFile(fileobj=file)

            def advance() -> bool:
                held = reader.buffer[reader.position :]
                reader.buffer = _unpack(packed, path, held, max(len(held), _WINDOW_BYTES))
                reader.origin, reader.position = reader.origin + reader.position, 0
                return len(reader.buffer) > len(held)

            yield reader, advance
        elif not head:
            yield Reader(b"", name), lambda: False
        else:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                yield Reader(mapped, name), lambda: False


@contextmanager
def open_reader(path: Path, name: str = "") -> Iterator[Reader]:
    """A reader of a whole file, which may be gzipped."""
    with open_window(path, name) as (reader, advance):
        while advance():
            pass
        yield reader
