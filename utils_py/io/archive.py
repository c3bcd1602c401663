"""Archives (ark) and their entries in script files (scp)."""

from __future__ import annotations

import gzip
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import TypeVar

import numpy as np

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.location import Location
from utils_py.io.stream import Reader, Writer, open_reader, open_window, run_pipe

T = TypeVar("T")

_COMPRESSION = {"CM": "kSpeechFeature", "CM2": "kTwoByteAuto", "CM3": "kOneByteAuto"}
MATRIX_FORMATS = ("float", "double", "text", *_COMPRESSION)
# Kaldi lets a row range run this far past the end, since segment times are rounded.
_ROW_OVERSHOOT = 3


def read_archive(path: Path, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    """Each key and object of an archive, as in read_archive(path, Reader.matrix)."""
    seen: set[str] = set()
    with open_window(path) as (reader, advance):
        while not reader.at_end() or advance():
            if reader.at_end():
                continue
            start = reader.position
            try:
                key = reader.token()
                reader.name = f"{path}: entry {excerpt(key)}"
                found, error = read(reader.begin()), None
            except TrisynthError as problem:
                error = problem
            # An entry that reaches the end of the buffer may go on beyond it.
            if error or reader.position >= len(reader.buffer):
                size, reader.position = reader.position - start, start
                if advance():
                    continue
                if error:
                    raise error
                reader.position += size
            if key in seen:
                raise TrisynthError(
                    f"{path}: the key {excerpt(key)} occurs twice. Expected each once: make the archive again."
                )
            seen.add(key)
            yield key, found


def read_object(path: Path, read: Callable[[Reader], T]) -> T:
    """The one object in a file such as final.mat."""
    with open_reader(path) as reader:
        return read(reader.begin())


def write_object(path: Path, write: Callable[[Writer], None], binary: bool = True) -> None:
    writer = Writer(binary)
    write(writer)
    path.write_bytes(writer.getvalue())


def read_entry(entry: str, place: str, read: Callable[[Reader], np.ndarray] = Reader.matrix) -> np.ndarray:
    """The array that an scp entry points at. `place` names the scp file and key in errors."""
    location = Location.parse(entry)
    if location.command is not None:
        array = read(Reader(run_pipe(location.command, place), f"{place}: output of the pipe").begin())
    else:
        with open_reader(Path(location.source), f"{place}: {excerpt(location.source, 300)}") as reader:
            reader.position = int(location.offset[1:] or 0)
            array = read(reader.begin())
    return _select(array, location.ranges, place) if location.ranges else array


def _select(array: np.ndarray, ranges: str, place: str) -> np.ndarray:
    parts = ranges[1:-1].replace(" ", "").split(",")
    slices = []
    for part, size, slack in zip(parts, array.shape, (_ROW_OVERSHOOT, 0), strict=False):
        match = re.fullmatch(r"([0-9]+):([0-9]+)", part)
        if part == ":":
            slices.append(slice(None))
        elif match and int(match[1]) <= int(match[2]) < size + slack and int(match[1]) < size:
            slices.append(slice(int(match[1]), int(match[2]) + 1))
    if len(slices) != len(parts):
        raise TrisynthError(
            f"{place}: the range {ranges} does not fit a matrix of shape {array.shape}. "
            "Expected [first:last] or [first:last,first:last], counted from 0: correct the line."
        )
    return np.ascontiguousarray(array[tuple(slices)])


def encode_array(array: np.ndarray, form: str = "float") -> bytes:
    """A matrix in one of MATRIX_FORMATS, or a vector in one that is not compressed."""
    if form in _COMPRESSION and array.size:
        return _compress(array, form)
    writer = Writer(binary=form != "text")
    writer.array(array, double=form == "double")
    return writer.getvalue()


def _compress(matrix: np.ndarray, form: str) -> bytes:
    import kaldi_native_io

    method = getattr(kaldi_native_io.CompressionMethod, _COMPRESSION[form])
    with tempfile.NamedTemporaryFile() as scratch:
        try:
            with kaldi_native_io.CompressedMatrixWriter(f"ark:{scratch.name}") as writer:
                writer.write("m", np.ascontiguousarray(matrix, np.float32), method)
        except RuntimeError:
            raise TrisynthError(
                f"{scratch.name}: cannot write a compressed matrix. Free some space in that directory."
            ) from None
        encoded = scratch.read()[len("m ") :]
        Reader(encoded, scratch.name).begin().matrix()  # A full disk shows only as a short file.
    return encoded


class ArchiveWriter:
    """Writes an archive at `path`, and the scp entries by which it is known once it lies at `final`."""

    def __init__(self, path: Path, final: Path | None = None, form: str = "float") -> None:
        self.entries: dict[str, str] = {}
        self._final = final or path
        self._form = form
        self._file = path.open("wb")

    def add(self, key: str, array: np.ndarray) -> None:
        self._file.write(key.encode() + b" ")
        self.entries[key] = f"{self._final}:{self._file.tell()}"
        self._file.write(encode_array(array, self._form))

    def __enter__(self) -> ArchiveWriter:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._file.close()


def write_arrays(
    path: Path, arrays: Mapping[str, np.ndarray], final: Path | None = None, form: str = "float"
) -> dict[str, str]:
    """Write an archive in key order, and return its scp entries."""
    with ArchiveWriter(path, final, form) as archive:
        for key in sorted(arrays):
            archive.add(key, arrays[key])
    return archive.entries


def write_alignments(path: Path, alignments: Mapping[str, np.ndarray], binary: bool = True) -> None:
    """Write integer vectors in key order, gzipped without a time stamp if `path` ends in .gz."""
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 4, raw, 0) if path.suffix == ".gz" else raw as file:
        for key in sorted(alignments):
            writer = Writer(binary)
            writer.alignment(alignments[key])
            file.write(key.encode() + b" " + writer.getvalue())
