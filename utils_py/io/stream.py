"""Kaldi's serialisation of tokens, numbers, vectors and matrices, text and binary.

Reading is done here and not by a library, so that a size is checked before it is allocated, damage
gives a message and never an abort, and nothing in a file is ever unpickled.
"""

from __future__ import annotations

import math
import mmap
import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError, excerpt
from utils_py.io import espnet

MAX_ELEMENTS = 1 << 28
BINARY_MARK = b"\0B"

_TOKEN = re.compile(rb"\s*([^\s\0]{1,4096})(?: |(?=\s)|\Z)")
_END = re.compile(rb"\s*\Z")
# By the first letter of the tokens FV, FM, DV and DM.
_DTYPES = {"F": "<f4", "D": "<f8"}
# In binary, a number follows one byte with its size, which is negative for an unsigned integer.
_INT_BYTES = 4
_FLOAT_BYTES = 4
_DOUBLE_BYTES = 8
_TAGGED_INT = np.dtype([("size", "i1"), ("value", "<i4")])

_MAX_UINT8 = 255
_MAX_UINT16 = 65535
# A CM matrix has four quantiles for each column. These byte codes stand for them, and the others lie on lines between.
_QUANTILE_CODES = (0, 64, 192, 255)
# (4, 256): the weight of each quantile in the value of each code.
_QUANTILE_WEIGHTS = np.array([np.interp(np.arange(256), _QUANTILE_CODES, corner) for corner in np.eye(4)])


class Reader:
    """A cursor in the bytes of a Kaldi file. `name` stands for the file in errors.

    Call begin() at the start of each object. The other methods then read text or binary, as that object requires.
    """

    def __init__(self, buffer: bytes | mmap.mmap, name: str) -> None:
        self.buffer = buffer
        self.name = name
        self.position = 0
        self.binary = False
        # How many bytes of the file come before the buffer.
        self.origin = 0

    def error(self, problem: str) -> TrisynthError:
        """An error for the caller to raise, which names the file and the current byte."""
        return TrisynthError(
            f"{self.name}: {problem} (at byte {self.origin + self.position}). The file is truncated, damaged or of "
            "another kind: run the step that wrote it again."
        )

    def begin(self) -> Reader:
        """Start an object: note whether it is binary."""
        self.binary = self._starts_with(BINARY_MARK)
        if self.binary:
            self.position += len(BINARY_MARK)
        return self

    def _starts_with(self, mark: bytes) -> bool:
        return self.buffer[self.position : self.position + len(mark)] == mark

    def at_end(self) -> bool:
        """Whether nothing but white space is left in the buffer."""
        return self.position >= len(self.buffer) or bool(_END.match(self.buffer, self.position))

    def take(self, size: int) -> bytes:
        """The next `size` bytes."""
        remaining = max(len(self.buffer) - self.position, 0)
        if size > remaining:
            raise self.error(f"expected {size:,} more bytes, but {remaining:,} are left")
        self.position += size
        return self.buffer[self.position - size : self.position]

    def token(self) -> str:
        """The next word, such as <Topology> or the key of an archive entry."""
        match = _TOKEN.match(self.buffer, self.position)
        if not match:
            reason = "the file ends" if self.at_end() else "found none"
            raise self.error(f"expected a word, but {reason}")
        self.position = match.end()
        return match[1].decode("utf-8", "replace")

    def peek(self) -> str:
        """The next token, without moving past it."""
        start = self.position
        token = self.token()
        self.position = start
        return token

    def expect(self, *allowed: str) -> str:
        """The next token, which must be one of `allowed`."""
        token = self.token()
        if token not in allowed:
            raise self.error(f"expected {' or '.join(allowed)}, but found '{excerpt(token, 20)}'")
        return token

    def integer(self) -> int:
        if not self.binary:
            return int(self._parse_numbers([self.token()], np.int32)[0])
        size, value = struct.unpack("<bi", self.take(1 + _INT_BYTES))
        if abs(size) != _INT_BYTES:
            raise self.error("expected a 32-bit integer")
        return int(value)

    def count(self, maximum: int = MAX_ELEMENTS) -> int:
        """An integer from 0 to `maximum`, such as a size or an index."""
        return self._check_size(self.integer(), maximum)

    def real(self) -> float:
        """A float or a double."""
        if not self.binary:
            return float(self._parse_numbers([self.token()], np.float64)[0])
        size = self.take(1)[0]
        if size not in (_FLOAT_BYTES, _DOUBLE_BYTES):
            raise self.error("expected a floating-point number")
        return float(np.frombuffer(self.take(size), f"<f{size}")[0])

    def integer_list(self) -> list[int]:
        """A list of integers inside a model or tree."""
        if not self.binary:
            return self._parse_numbers(self._take_bracketed().split(), np.int32).tolist()
        return self._take_array("<i4", self.count()).tolist()

    def alignment(self) -> np.ndarray:
        """A vector of integers as an archive holds it: (frames,), int32."""
        if self.binary:
            tagged = self._take_array(_TAGGED_INT, self.count())
            if (tagged["size"] != _INT_BYTES).any():
                raise self.error("expected a vector of 32-bit integers")
            return tagged["value"].astype(np.int32)
        end = self.buffer.find(b"\n", self.position)
        if end < 0:
            end = len(self.buffer)
        line = self.take(end - self.position)
        return self._parse_numbers(line.split(), np.int32)

    def vector(self) -> np.ndarray:
        """A vector of reals: float64 if it was stored as double or text, otherwise float32."""
        if not self.binary:
            return self._parse_numbers(self._take_bracketed().split(), np.float64)
        kind = self.expect("FV", "DV")
        return self._take_array(_DTYPES[kind[0]], self.count()).copy()

    def matrix(self) -> np.ndarray:
        """A matrix in any format: float64 if it was stored as double or text, otherwise float32."""
        if not self.binary and self._starts_with(espnet.PICKLE_MARK):
            raise espnet.pickle_error(self.name)
        if not self.binary and self._starts_with(espnet.MATRIX_MARK):
            return espnet.read_matrix(self.take, self.name)
        if not self.binary:
            return self._text_matrix()
        kind = self.expect("FM", "DM", "CM", "CM2", "CM3")
        if kind in ("FM", "DM"):
            rows = self.count()
            columns = self.count()
            return self._take_array(_DTYPES[kind[0]], rows, columns).copy()
        with np.errstate(all="ignore"):
            return self._compressed_matrix(kind).astype(np.float32, order="C")

    def _text_matrix(self) -> np.ndarray:
        lines = self._take_bracketed().splitlines()
        rows = [line.split() for line in lines if line.strip()]
        if not rows:
            return np.zeros((0, 0))
        if len({len(row) for row in rows}) > 1:
            raise self.error("the rows of a matrix differ in length")
        return self._parse_numbers(rows, np.float64)

    def _compressed_matrix(self, kind: str) -> np.ndarray:
        """CM2 and CM3 spread their codes evenly over the range of the matrix; CM follows each column's quantiles."""
        minimum, span, rows, columns = struct.unpack("<ffii", self.take(16))
        for size in (rows, columns, rows * columns):
            self._check_size(size)
        if kind == "CM2":
            return minimum + span / _MAX_UINT16 * self._take_array("<u2", rows, columns)
        if kind == "CM3":
            return minimum + span / _MAX_UINT8 * self._take_array("u1", rows, columns)
        quantiles = minimum + span / _MAX_UINT16 * self._take_array("<u2", columns, len(_QUANTILE_CODES))
        code_values = quantiles @ _QUANTILE_WEIGHTS  # (columns, 256)
        codes = self._take_array("u1", columns, rows)
        return np.take_along_axis(code_values, codes, axis=1).T

    def _check_size(self, size: int, maximum: int = MAX_ELEMENTS) -> int:
        if not 0 <= size <= maximum:
            raise self.error(f"a header claims a size of {size:,}, outside the limit of 0 to {maximum:,}")
        return size

    def _take_array(self, dtype: Any, *shape: int) -> np.ndarray:
        """A read-only array of the next bytes."""
        for extent in shape:
            self._check_size(extent)
        content = self.take(self._check_size(math.prod(shape)) * np.dtype(dtype).itemsize)
        return np.frombuffer(content, dtype).reshape(shape)

    def _take_bracketed(self) -> bytes:
        """The text between the next [ and ]."""
        self.expect("[")
        end = self.buffer.find(b"]", self.position)
        if end < 0:
            raise self.error("expected ']' before the end of the file")
        return self.take(end + 1 - self.position)[:-1]

    def _parse_numbers(self, words: Sequence[Any], dtype: type) -> np.ndarray:
        try:
            return np.array(words, dtype=dtype)
        except (ValueError, OverflowError):
            raise self.error("expected numbers, but found something else") from None


class Writer:
    """Builds the bytes of one Kaldi object, in text or binary. Its methods mirror those of Reader."""

    def __init__(self, binary: bool = True) -> None:
        self.binary = binary
        self._parts = [BINARY_MARK] if binary else []

    def getvalue(self) -> bytes:
        return b"".join(self._parts)

    def token(self, *tokens: str) -> None:
        self._parts += [token.encode() + b" " for token in tokens]

    def newline(self) -> None:
        """End a line of the text format. The binary format has no lines."""
        if not self.binary:
            self._parts.append(b"\n")

    def integer(self, *values: int, signed: bool = True) -> None:
        size_tag = _INT_BYTES if signed else -_INT_BYTES
        for value in values:
            self._parts.append(struct.pack("<bi", size_tag, value) if self.binary else b"%d " % value)

    def real(self, value: float) -> None:
        self._parts.append(struct.pack("<bf", _FLOAT_BYTES, value) if self.binary else b"%.7g " % value)

    def integer_list(self, values: Sequence[int]) -> None:
        if self.binary:
            self.integer(len(values))
            self._parts.append(np.asarray(values, "<i4").tobytes())
        else:
            self.token("[", *map(str, values), "]")
            self.newline()

    def array(self, values: np.ndarray, double: bool = False) -> None:
        """A vector or a matrix, in single precision unless `double`."""
        precision = "D" if double else "F"
        values = np.asarray(values, _DTYPES[precision])
        is_vector = values.ndim == 1
        if self.binary:
            self.token(precision + ("V" if is_vector else "M"))
            self.integer(*values.shape)
            self._parts.append(values.tobytes())
        else:
            row_start = " " if is_vector else "\n  "
            body = "".join(row_start + " ".join(map(str, row)) for row in np.atleast_2d(values))
            self._parts.append(f" [{body} ]\n".encode())


def encode_alignment(values: np.ndarray) -> bytes:
    """A vector of integers as a binary archive holds it: its length, and then each value."""
    tagged = np.empty(1 + len(values), _TAGGED_INT)
    tagged["size"] = _INT_BYTES
    tagged["value"][0] = len(values)
    tagged["value"][1:] = values
    return BINARY_MARK + tagged.tobytes()
