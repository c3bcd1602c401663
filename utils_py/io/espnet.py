"""The archive entries that only kaldiio defines, and that ESPnet writes: NumPy matrices and compressed audio.

kaldiio is an extra because of its licence, and no other module imports it. It gets the bytes of one checked entry at
a time, so it never opens a file, runs a pipe or meets a pickle.
"""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError, excerpt

MATRIX_MARK = b"NPY"
AUDIO_MARK = b"AUDIO"
PICKLE_MARK = b"PKL"

# Gives the next so many bytes of an archive, or raises an error if it has fewer.
Take = Callable[[int], bytes]


def read_matrix(take: Take, place: str) -> np.ndarray:
    """An entry that starts with MATRIX_MARK: (rows, columns), in float64 if it was stored so, else in float32."""
    matrix = _decode(_take_entry(take, MATRIX_MARK), place)
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
        raise TrisynthError(f"{place}: expected a matrix of numbers, frames by columns. Write the archive again.")
    return matrix.astype(np.float64 if matrix.dtype == np.float64 else np.float32, order="C")


def read_audio(take: Take, place: str) -> tuple[int, np.ndarray]:
    """An entry that starts with AUDIO_MARK: its rate in Hz, and (samples,) or (samples, channels) from -1 to 1."""
    rate, samples = _decode(_take_entry(take, AUDIO_MARK), place)
    return rate, samples


def pickle_error(place: str) -> TrisynthError:
    """For the caller to raise at an entry that starts with PICKLE_MARK."""
    return TrisynthError(
        f"{place}: is a Python pickle, which could run any code and is never read. "
        "Write the archive again with kaldiio, without write_function='pickle'."
    )


def _take_entry(take: Take, mark: bytes) -> bytes:
    """After the mark come the size of a length in one byte, that length, and so many bytes."""
    head = take(len(mark) + 1)
    assert head.startswith(mark)
    length = take(head[-1])
    return head + length + take(int.from_bytes(length, "little"))


def _decode(entry: bytes, place: str) -> Any:
    try:
        import kaldiio
    except ImportError:
        raise TrisynthError(
            f"{place}: is in a form of ESPnet's that only kaldiio reads. kaldiio's licence allows evaluation only, "
            "so trisynth does not install it. If that suits you, run .venv/bin/python -m pip install kaldiio in "
            "trisynth's checkout, or pip install kaldiio where you installed trisynth."
        ) from None
    try:
        return kaldiio.matio.read_kaldi(io.BytesIO(entry), load_kwargs={})
    except Exception as error:  # kaldiio passes on whatever NumPy and libsndfile raise.
        raise TrisynthError(f"{place}: damaged ({excerpt(repr(error), 200)}). Write the archive again.") from None
