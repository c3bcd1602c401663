"""Settings of the process that a command or a job runs in."""

from __future__ import annotations

import os
import sys
from typing import Any

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# Python collects garbage after this many new objects.
_GC_THRESHOLD = 50_000
# Parameters of glibc's mallopt, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
# The sizes of torch's two caches of compiled kernels. Training needs fewer than this many.
_KERNEL_CACHE_VARIABLES = ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY")
_KERNELS = 128


def tune_memory() -> None:
    """Spend less time on collecting garbage and on giving memory back to the system, and bound torch's caches."""
    import atexit
    import gc

    # Most of our objects, and of Numba's, live to the end, where looking through them once more is of no use.
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    # glibc would hand each freed array back to the system, which must then clear the pages of the next.
    if mallopt := linux_function("mallopt"):
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
    # An encoder needs new kernels for every length of audio, and a thousand of those take hundreds of megabytes.
    for variable in _KERNEL_CACHE_VARIABLES:
        os.environ.setdefault(variable, str(_KERNELS))


def release_freed_memory() -> None:
    """Give the system the pages of freed arrays that lie between arrays in use. glibc would keep them."""
    if malloc_trim := linux_function("malloc_trim"):
        malloc_trim(0)


def linux_function(name: str) -> Any:
    """A function of Linux's C library. None on other systems, and where the library lacks it."""
    import ctypes

    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
