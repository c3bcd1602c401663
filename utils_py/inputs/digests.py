"""Checksums of what an scp table leads to, whichever files hold it and wherever they lie."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.io.archive import read_entry
from utils_py.io.location import Location, is_file
from utils_py.io.opening import open_reader
from utils_py.io.stream import Reader
from utils_py.runtime.records import checksum, checksum_of_lines

# map(), or its like with threads.
Mapper = Callable[..., Iterable]

# Stands for a matrix that cannot be read. The command that needs it says why.
_UNREADABLE = "unreadable"
_RUN = 500
# How compiled programs start on Linux and on macOS.
_PROGRAM_MARKS = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def table_digest(table: Mapping[str, str]) -> str:
    """The checksum of the table's file, were it sorted and plainly spaced."""
    return checksum_of_lines(f"{key} {table[key]}".rstrip(" ") for key in sorted(table))


def audio_digest(table: Mapping[str, str], mapper: Mapper) -> str:
    """Of the files that each entry reads, and of the other words of a pipe. No pipe is run."""
    locations = {key: Location.parse(entry) for key, entry in table.items()}
    files = list({file for location in locations.values() for file in location.files()})
    names = dict(zip(files, mapper(_name_by_content, files), strict=True))
    return table_digest(
        {key: str(location.with_paths(lambda path: names.get(path, path))) for key, location in locations.items()}
    )


def _name_by_content(file: Path) -> Path:
    """A program such as sph2pipe is compiled anew on each machine, and counts by its name."""
    with file.open("rb") as stream:
        is_program = stream.read(4) in _PROGRAM_MARKS
    return Path(file.name if is_program else checksum(file))


def matrix_digest(table: Mapping[str, str], is_vector: bool, mapper: Mapper) -> str:
    """Of each key's values in float32, so that neither the archives nor their number of jobs matter."""
    pipes = {key: entry for key, entry in table.items() if Location.parse(entry).command is not None}
    stored = sorted(((Location.parse(table[key]), key) for key in table.keys() - pipes.keys()), key=_place_in_archive)
    runs = []
    for _, entries in groupby(stored, lambda entry: entry[0].source):
        while run := list(islice(entries, _RUN)):
            runs.append(run)
    digests = dict(chain.from_iterable(mapper(partial(_digests_of_run, is_vector), runs)))
    return checksum_of_lines([table_digest(digests), audio_digest(pipes, mapper)])


def _place_in_archive(entry: tuple[Location, str]) -> tuple[str, int]:
    return entry[0].source, entry[0].byte_offset


def _digests_of_run(is_vector: bool, run: list[tuple[Location, str]]) -> Iterable[tuple[str, str]]:
    """The entries of a run share an archive, which is opened once."""
    source = run[0][0].source
    if not is_file(source):
        return [(key, _UNREADABLE) for _, key in run]
    with open_reader(Path(source)) as reader:
        return [(key, _digest_of_entry(reader, location, is_vector)) for location, key in run]


def _digest_of_entry(reader: Reader, location: Location, is_vector: bool) -> str:
    reader.position = location.byte_offset
    try:
        if is_vector:
            values = reader.begin().vector()
        else:
            values = read_entry(str(location), "") if location.ranges else reader.begin().matrix()
    except TrisynthError:
        return _UNREADABLE
    with np.errstate(over="ignore"):
        return f"{values.shape} {hashlib.sha256(values.astype('<f4', copy=False).tobytes()).hexdigest()}"
