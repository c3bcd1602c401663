"""Archives (ark) and their entries in script files (scp)."""

from __future__ import annotations

import gzip
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from utils_py.errors import TrisynthError, excerpt
from utils_py.io.location import Location
from utils_py.io.opening import open_reader, open_window, run_pipe
from utils_py.io.stream import Reader, Writer, encode_alignment

T = TypeVar("T")

_COMPRESSED_FORMATS = ("CM", "CM2", "CM3")
MATRIX_FORMATS = ("float", "double", "text", *_COMPRESSED_FORMATS)
# Kaldi lets a row range run this far past the end, since segment times are rounded.
_ROW_OVERSHOOT = 3
_ALIGNMENT_GZIP_LEVEL = 4
# Other threads can run while a block is being packed.
_PACKED_BLOCK_BYTES = 1 << 20
# The mark of binary data, the type of a float matrix, and the size of an integer.
_BYTES_BEFORE_ROW_COUNT = len(b"\0BFM \4")


def read_archive(path: Path, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    """Each key and object of an archive, as in read_archive(path, Reader.matrix). The file may be gzipped."""
    seen: set[str] = set()
    with open_window(path) as (reader, advance):
        while not reader.at_end() or advance():
            if reader.at_end():
                continue
            entry = _read_keyed_object(path, reader, advance, read)
            if entry is None:
                continue
            key = entry[0]
            if key in seen:
                raise TrisynthError(
                    f"{path}: the key {excerpt(key)} occurs twice. Expected each once: make the archive again."
                )
            seen.add(key)
            yield entry


def _read_keyed_object(
    path: Path, reader: Reader, advance: Callable[[], bool], read: Callable[[Reader], T]
) -> tuple[str, T] | None:
    """The next key and object, or None if the buffer may have cut them short and has grown for another try."""
    start = reader.position
    try:
        key = reader.token()
        reader.name = f"{path}: entry {excerpt(key)}"
        value = read(reader.begin())
    except TrisynthError:
        reader.position = start
        if advance():
            return None
        raise
    # An entry that reaches the end of the buffer may go on beyond it.
    if reader.position >= len(reader.buffer):
        size = reader.position - start
        reader.position = start
        if advance():
            return None
        reader.position += size
    return key, value


def read_object(path: Path, read: Callable[[Reader], T]) -> T:
    """The one object in a file such as final.mat."""
    with open_reader(path) as reader:
        return read(reader.begin())


def write_object(path: Path, write: Callable[[Writer], None], binary: bool = True) -> None:
    """Write a file of one object, as in write_object(path, tree.write)."""
    writer = Writer(binary)
    write(writer)
    path.write_bytes(writer.getvalue())


def read_entry(entry: str, place: str) -> np.ndarray:
    """The matrix that an scp entry points at. `place` names the scp file and key in errors."""
    location = Location.parse(entry)
    if location.command is not None:
        array = Reader(run_pipe(location.command, place), f"{place}: output of the pipe").begin().matrix()
    else:
        with open_reader(Path(location.source), f"{place}: {excerpt(location.source, 300)}") as reader:
            reader.position = location.byte_offset
            array = reader.begin().matrix()
    if location.ranges:
        return _select_ranges(array, location.ranges, place)
    return array


def _select_ranges(array: np.ndarray, ranges: str, place: str) -> np.ndarray:
    """The rows, and perhaps the columns, that a suffix such as [0:99] or [0:99,1:12] names."""
    axis_ranges = ranges[1:-1].replace(" ", "").split(",")
    slices = list(map(_parse_range, axis_ranges, array.shape, (_ROW_OVERSHOOT, 0)))
    if len(slices) != len(axis_ranges) or None in slices:
        raise TrisynthError(
            f"{place}: the range {ranges} does not fit a matrix of shape {array.shape}. "
            "Expected [first:last] or [first:last,first:last], counted from 0: correct the line."
        )
    return np.ascontiguousarray(array[tuple(slices)])


def _parse_range(text: str, size: int, overshoot: int) -> slice | None:
    """'first:last', with both ends included, or ':' for everything. None if it does not fit an axis of `size`."""
    if text == ":":
        return slice(None)
    match = re.fullmatch(r"([0-9]+):([0-9]+)", text)
    if not match:
        return None
    first, last = int(match[1]), int(match[2])
    if first < size and first <= last < size + overshoot:
        return slice(first, last + 1)
    return None


def encode_array(array: np.ndarray, form: str = "float") -> bytes:
    """The bytes of a matrix in one of MATRIX_FORMATS, or of a vector in one that is not compressed."""
    if form in _COMPRESSED_FORMATS and array.size:
        return _compress(array, form)
    writer = Writer(binary=form != "text")
    writer.array(array, double=form == "double")
    return writer.getvalue()


def _compress(matrix: np.ndarray, form: str) -> bytes:
    """Compress with Kaldi's own code, which writes only to files, as an archive of one entry."""
    import kaldi_native_io

    methods = {
        "CM": kaldi_native_io.CompressionMethod.kSpeechFeature,
        "CM2": kaldi_native_io.CompressionMethod.kTwoByteAuto,
        "CM3": kaldi_native_io.CompressionMethod.kOneByteAuto,
    }
    with tempfile.NamedTemporaryFile() as scratch:
        try:
            with kaldi_native_io.CompressedMatrixWriter(f"ark:{scratch.name}") as writer:
                writer.write("m", np.ascontiguousarray(matrix, np.float32), methods[form])
        except RuntimeError:
            raise TrisynthError(
                f"{scratch.name}: cannot write a compressed matrix. Free some space in that directory."
            ) from None
        encoded = scratch.read()[len("m ") :]
        Reader(encoded, scratch.name).begin().matrix()  # A full disk shows only as a short file.
    return encoded


class ArchiveWriter(io.BufferedWriter):
    """Writes an archive at `path`, one array at a time.

    `entries` holds the scp entry of each key. These point into `final`, where the archive will be moved.
    """

    def __init__(self, path: Path, final: Path | None = None, form: str = "float") -> None:
        super().__init__(path.open("wb", buffering=0))
        self.entries: dict[str, str] = {}
        self._final = final or path
        self._form = form

    def add(self, key: str, array: np.ndarray) -> None:
        self.write(key.encode() + b" ")
        self.entries[key] = f"{self._final}:{self.tell()}"
        self.write(encode_array(array, self._form))

    def extend(self, key: str, rows: np.ndarray, total_rows: int) -> None:
        """Append rows to the last matrix, which must be `key`'s, and of the format float. It then has `total_rows`."""
        assert self._form == "float"
        self.write(rows.astype("<f4").tobytes())
        self.seek(Location.parse(self.entries[key]).byte_offset + _BYTES_BEFORE_ROW_COUNT)
        self.write(total_rows.to_bytes(4, "little"))
        self.seek(0, os.SEEK_END)


def write_arrays(
    path: Path, arrays: Mapping[str, np.ndarray], final: Path | None = None, form: str = "float"
) -> dict[str, str]:
    """Write an archive in key order, and return its scp entries."""
    with ArchiveWriter(path, final, form) as archive:
        for key in sorted(arrays):
            archive.add(key, arrays[key])
    return archive.entries


def write_gzipped_archive(path: Path, entries: Iterable[tuple[str, bytes]], level: int = 9) -> None:
    """Write each key with the bytes of its object. The file has no time stamp."""
    with (
        path.open("wb") as file,
        gzip.GzipFile(filename="", mode="wb", compresslevel=level, fileobj=file, mtime=0) as packed,
        io.BufferedWriter(packed, _PACKED_BLOCK_BYTES) as blocks,
    ):
        blocks.writelines(key.encode() + b" " + content for key, content in entries)


def write_alignments(path: Path, alignments: Mapping[str, np.ndarray]) -> None:
    """Write an ali.N.gz, in key order."""
    entries = ((key, encode_alignment(alignments[key])) for key in sorted(alignments))
    write_gzipped_archive(path, entries, _ALIGNMENT_GZIP_LEVEL)
