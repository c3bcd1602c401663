"""Our own model files: a zip of NumPy arrays and a JSON header, with no pickle and no time stamps."""

from __future__ import annotations

import io
import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.io.textfile import check_format

_HEADER = "header.json"


class ArrayWriter(zipfile.ZipFile):
    """Writes an array file piece by piece, for models that are too large to hold whole."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w")

    def describe(self, kind: str, version: int, header: Mapping[str, Any]) -> None:
        """Write the header. Call it once, before or after the arrays."""
        document = {"format": kind, "version": version, **header}
        self.writestr(zipfile.ZipInfo(_HEADER), json.dumps(document))

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            with self.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), version=(1, 0), allow_pickle=False)


def write_array_file(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write all arrays at once. Readers check `kind` and `version`; `header` is anything that JSON can hold."""
    with ArrayWriter(path) as writer:
        writer.describe(kind, version, header)
        writer.add(arrays)


def npy_bytes(array: np.ndarray) -> bytes:
    """The content of a .npy file. Given a real file, np.save would not say that the disk is full."""
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def _parse_array(content: bytes) -> np.ndarray:
    """Read an .npy file. Unlike np.load, this allocates no more than `content` holds, whatever its header says."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if fortran_order or dtype.kind not in "fiu":
        raise ValueError("expected numbers in row order")
    values = np.frombuffer(content, dtype, count=math.prod(shape), offset=file.tell())
    return values.reshape(shape).copy()


@lru_cache(1)
def _open_zip(path: Path, process_id: int, reader_id: uuid.UUID) -> zipfile.ZipFile:
    """The two ids only key the cache.

    Forked jobs must not share a position in the file, and a new ArrayFile must not see a file that was replaced.
    """
    archive = zipfile.ZipFile(path)
    # Members are stored as they are, so none can unpack to more than the file's size.
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise ValueError("compressed")
    return archive


class ArrayFile:
    """An array file whose header is read at once, and each array only when it is asked for."""

    def __init__(self, path: Path, kind: str, version: int) -> None:
        if not path.is_file():
            raise TrisynthError(f"{path}: no such file. Check the path, or run the step that makes it.")
        self.path = path
        self._kind = kind
        self._reader_id = uuid.uuid4()
        header = self._read(lambda archive: json.loads(archive.read(_HEADER)))
        self.header = check_format(path, header, kind, version)

    def _read(self, read: Callable[[zipfile.ZipFile], Any]) -> Any:
        try:
            return read(_open_zip(self.path, os.getpid(), self._reader_id))
        except Exception:  # zipfile and NumPy signal damage with errors of many kinds.
            raise TrisynthError(
                f"{self.path}: damaged, or not a {self._kind} file. Run the step that made it again."
            ) from None

    def names(self) -> list[str]:
        members = self._read(zipfile.ZipFile.namelist)
        return [member.removesuffix(".npy") for member in members if member != _HEADER]

    def array(self, name: str) -> np.ndarray:
        return self._read(lambda archive: _parse_array(archive.read(f"{name}.npy")))


def read_array_file(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and all arrays of a file of this `kind`, in `version` or an older one."""
    file = ArrayFile(path, kind, version)
    return file.header, {name: file.array(name) for name in file.names()}
