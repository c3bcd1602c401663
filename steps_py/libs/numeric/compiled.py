"""Compiling loops with Numba, and keeping the result wherever that is allowed."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba.njit with a cache: beside the source or under HOME, else in a private temporary dir, else none."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba raises a RuntimeError if it finds no dir that it may write.
        with suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
        with suppress(RuntimeError, OSError):
            _use_temporary_cache()
            return numba.njit(cache=True, **options)(function)
        return numba.njit(**options)(function)

    return decorate


def _use_temporary_cache() -> None:
    directory = Path(tempfile.gettempdir(), f"trisynth-numba-{os.getuid()}")
    directory.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code, so nobody else may be able to write it.
    status = directory.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        numba.config.CACHE_DIR = str(directory)  # type: ignore[attr-defined]
