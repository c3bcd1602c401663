"""Compiling loops with Numba, and keeping the result wherever that is allowed."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba.njit with a cache: beside the source or under HOME, else in a private temporary dir, else none."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        # Numba raises a RuntimeError if it finds no dir that it may write.
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:
            with suppress(RuntimeError, OSError):
                _use_temporary_cache()
                dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


class _Cache(FunctionCache):
    """Numba's own cache first loads the whole compiler, in 0.4 seconds. Stored code needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def _use_temporary_cache() -> None:
    directory = Path(tempfile.gettempdir(), f"trisynth-numba-{os.getuid()}")
    directory.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code, so nobody else may be able to write it.
    status = directory.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        numba.config.CACHE_DIR = str(directory)  # type: ignore[attr-defined]
