"""Compiling loops with Numba."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba

from utils_py.errors import log


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba.njit with Numba's own cache: in NUMBA_CACHE_DIR, beside the source or under HOME."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Numba may write to none of those.
            _warn_once()
            return numba.njit(**options)(function)

    return decorate


@cache
def _warn_once() -> None:
    log.warning("no dir can keep compiled code, so every run compiles it again. Set NUMBA_CACHE_DIR to one of yours.")
