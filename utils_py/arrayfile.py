"""Our own model files: a zip of NumPy arrays and a JSON header, with no pickle and no time stamps."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.textfile import check_format

_HEADER = "header.json"


def write_array_file(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format": kind, "version": version, **header}))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def _parse_array(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if fortran_order or dtype.kind not in "fiu":
        raise ValueError("expected numbers in row order")
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape).copy()


def read_array_file(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not path.is_file():
        raise TrisynthError(f"{path}: no such file. Check the path, or run the step that makes it.")
    try:
        with zipfile.ZipFile(path) as archive:
            # Members are stored as they are, so none can unpack to more than the file's size.
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("compressed")
            header = check_format(path, json.loads(archive.read(_HEADER)), kind, version)
            names = [name for name in archive.namelist() if name != _HEADER]
            return header, {name.removesuffix(".npy"): _parse_array(archive.read(name)) for name in names}
    except TrisynthError:
        raise
    except Exception:  # zipfile and NumPy signal damage with errors of many kinds.
        raise TrisynthError(f"{path}: damaged, or not a {kind} file. Run the step that made it again.") from None
