"""Compiling loops with Numba, and keeping the result wherever that is allowed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from utils_py.runtime.process import private_temporary_dir


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba.njit with a cache: beside the source or under HOME, else in a private temporary dir, else none."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba raises a RuntimeError if it finds no dir that it may write.
        with suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = str(private_temporary_dir("numba"))  # type: ignore[attr-defined]
            return numba.njit(cache=True, **options)(function)
        return numba.njit(**options)(function)

    return decorate
