"""Compiling loops with Numba, and keeping the result wherever that is allowed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from utils_py.runtime.process import private_temporary_dir


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba.njit with a cache: beside the source or under HOME, else in a private temporary dir, else none."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        # Numba raises a RuntimeError if it finds no dir that it may write.
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:
            with suppress(RuntimeError, OSError):
                numba.config.CACHE_DIR = str(private_temporary_dir("numba"))  # type: ignore[attr-defined]
                dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


class _Cache(FunctionCache):
    """Numba's own cache first loads the whole compiler, in 0.4 seconds. Stored code needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)
