"""Comparing a stored output with one that was rebuilt where floating-point results round differently."""

import gzip
import json
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import kaldi_native_io
import kaldifst
import numpy as np
import soundfile

from tests.release.stored import RECORD

NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.\d+(?:e[-+]?\d+)?|(?<![\w.])[-+]?\d+e[-+]\d+")
# Rounding may move a value by this share of its array's RMS, or a printed number by this share of itself.
ROUNDING = 0.01
# Where an optimiser may settle elsewhere, an array keeps its mean and its deviation to this share of its RMS.
DIVERGENCE = 0.1
# There, a file whose size depends on the result keeps its size to this share.
SIZE_CHANGE = 0.25


@dataclass(frozen=True)
class Content:
    """A file, parted into what rounding cannot change and what it can."""

    layout: object
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    # The numbers with a decimal point in a text, as they are printed.
    decimals: list[str] = field(default_factory=list)


def _parse_text(text: str) -> Content:
    """Spacing does not count, since tables are padded to the width of their numbers."""
    return Content(NUMBER.sub("#", text).split(), decimals=NUMBER.findall(text))


def _read_archive(path: Path) -> Content:
    with kaldi_native_io.SequentialDoubleMatrixReader(f"ark:{path}") as reader:
        matrices = {key: np.array(matrix) for key, matrix in reader}
    return Content(path.stat().st_size, matrices)


def _read_audio(path: Path) -> Content:
    samples, rate = soundfile.read(path)
    return Content(rate, {"samples": samples})


def _read_array_file(path: Path) -> Content:
    with zipfile.ZipFile(path) as archive:
        header = _parse_text(archive.read("header.json").decode())
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive if name != "header.json"}
    return Content((header.layout, [array.dtype for array in arrays.values()]), arrays, header.decimals)


READERS = {
    ".ark": _read_archive,
    ".fst": lambda path: _parse_text(kaldifst.StdVectorFst.read(str(path)).to_str()),
    ".gz": lambda path: _parse_bytes(gzip.decompress(path.read_bytes())),
    ".npz": _read_array_file,
    ".wav": _read_audio,
}


def _parse_bytes(content: bytes) -> Content:
    """Kaldi's binary objects count as layout."""
    return Content(content) if b"\0" in content else _parse_text(content.decode())


def read_content(path: Path) -> Content:
    return READERS[path.suffix](path) if path.suffix in READERS else _parse_bytes(path.read_bytes())


def file_names(directory: Path) -> list[str]:
    """The files that the dir's record vouches for."""
    return sorted(json.loads((directory / RECORD).read_text("utf-8"))["files"])


def _rms(array: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(array, dtype=float))))


def _array_pairs(old: Content, new: Content, where: Path) -> list[tuple[str, np.ndarray, np.ndarray]]:
    shapes = [{name: array.shape for name, array in side.arrays.items()} for side in (old, new)]
    assert shapes[0] == shapes[1], f"{where}: other arrays, or other shapes"
    return [(name, array, new.arrays[name]) for name, array in old.arrays.items() if array.size]


def assert_within_rounding(stored: Path, rebuilt: Path) -> None:
    """Two files have the same layout, and every value is the same but for rounding."""
    old = read_content(stored)
    new = read_content(rebuilt)
    assert old.layout == new.layout, f"{rebuilt}: another layout"
    for name, old_array, new_array in _array_pairs(old, new, rebuilt):
        tolerance = ROUNDING * _rms(old_array)
        np.testing.assert_allclose(new_array, old_array, rtol=0, atol=tolerance, err_msg=f"{rebuilt}: {name}")
    for old_number, new_number in zip(old.decimals, new.decimals, strict=True):
        # A number may also round the other way when printed. 0.5 may stand for 0.50.
        last_place = 10.0 ** -max(len(old_number.partition(".")[2]), 2)
        tolerance = ROUNDING * abs(float(old_number)) + 1.5 * last_place
        assert abs(float(new_number) - float(old_number)) <= tolerance, f"{rebuilt}: {old_number} is {new_number}"


def assert_same_statistics(stored: Path, rebuilt: Path) -> None:
    """Two files have the same layout, and their values have about the same mean and deviation."""
    old = read_content(stored)
    new = read_content(rebuilt)
    assert old.layout == new.layout, f"{rebuilt}: another layout"
    pairs = _array_pairs(old, new, rebuilt)
    if old.decimals:
        pairs.append(("the text", np.array(old.decimals, float), np.array(new.decimals, float)))
    for name, old_array, new_array in pairs:
        tolerance = DIVERGENCE * _rms(old_array)
        assert abs(new_array.mean() - old_array.mean()) <= tolerance, f"{rebuilt}: {name} has another mean"
        assert abs(new_array.std() - old_array.std()) <= tolerance, f"{rebuilt}: {name} has another deviation"


def assert_similar_size(stored: Path, rebuilt: Path) -> None:
    change = rebuilt.stat().st_size / stored.stat().st_size - 1
    assert abs(change) <= SIZE_CHANGE, f"{rebuilt}: its size changed by {change:+.0%}"
