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
    def __init__(self, path: Path) -> None:
        super().__init__(path, "w")

    def describe(self, kind: str, version: int, header: Mapping[str, Any]) -> None:
        self.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format": kind, "version": version, **header}))

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            with self.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def write_array_file(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    with ArrayWriter(path) as writer:
        writer.describe(kind, version, header)
        writer.add(arrays)


def _parse_array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if fortran_order or dtype.kind not in "fiu":
        raise ValueError("expected numbers in row order")
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape).copy()


@lru_cache(1)
def _opened(path: Path, process: int, stamp: object) -> zipfile.ZipFile:
    """Forked jobs must not share a position in the file, so each process opens it for itself."""
    archive = zipfile.ZipFile(path)
    # Members are stored as they are, so none can unpack to more than the file's size.
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise ValueError("compressed")
    return archive


class ArrayFile:
    """Reads each array when it is asked for."""

    def __init__(self, path: Path, kind: str, version: int) -> None:
        if not path.is_file():
            raise TrisynthError(f"{path}: no such file. Check the path, or run the step that makes it.")
        self.path, self._kind, self._stamp = path, kind, uuid.uuid4()
        self.header = check_format(path, self._read(lambda archive: json.loads(archive.read(_HEADER))), kind, version)

    def _read(self, read: Callable[[zipfile.ZipFile], Any]) -> Any:
        try:
            return read(_opened(self.path, os.getpid(), self._stamp))
        except Exception:  # zipfile and NumPy signal damage with errors of many kinds.
            raise TrisynthError(
                f"{self.path}: damaged, or not a {self._kind} file. Run the step that made it again."
            ) from None

    def names(self) -> list[str]:
        return [name.removesuffix(".npy") for name in self._read(zipfile.ZipFile.namelist) if name != _HEADER]

    def array(self, name: str) -> np.ndarray:
        return self._read(lambda archive: _parse_array(archive.read(f"{name}.npy")))


def read_array_file(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    file = ArrayFile(path, kind, version)
    return file.header, {name: file.array(name) for name in file.names()}
