"""The projection from an encoder's outputs to a few columns, and its spelling as the value of an option."""

from __future__ import annotations

import base64
from functools import lru_cache

import numpy as np

_STORED_TYPE = "<f2"


def principal_components(scatter: np.ndarray, dim: int) -> np.ndarray:
    """The `dim` directions of greatest variance, (width, dim), the greatest first, from a scatter (width, width)."""
    from scipy.linalg import eigh

    width = len(scatter)
    _, ascending = eigh(scatter, subset_by_index=(width - dim, width - 1))
    components = ascending[:, ::-1]
    # The sign of an eigenvector is arbitrary, so each is turned to have its largest element positive.
    largest = components[np.abs(components).argmax(axis=0), np.arange(dim)]
    return components * np.sign(largest)


def spell_projection(matrix: np.ndarray) -> str:
    """The projection, (width, dim), as text: row by row, in little-endian 16-bit floats in Base64."""
    return base64.b64encode(matrix.astype(_STORED_TYPE).tobytes()).decode()


@lru_cache(maxsize=2)
def parse_projection(text: str, dim: int) -> np.ndarray:
    """The matrix that spell_projection() wrote, in float32. Raises ValueError if the text is damaged."""
    matrix = np.frombuffer(base64.b64decode(text, validate=True), _STORED_TYPE).reshape(-1, dim)
    if not matrix.size or not np.isfinite(matrix).all():
        raise ValueError("not a matrix of numbers")
    return matrix.astype(np.float32)
