"""Settings of the process that a command or a job runs in."""

from __future__ import annotations

import sys

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def tune_memory() -> None:
    """Spend less time on giving memory back."""
    import atexit
    import ctypes
    import gc

    # Most of our objects, and of Numba's, live to the end, where looking through them once more is of no use.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # glibc would hand each freed array back to the system, which must then clear the pages of the next.
    trim_threshold, mmap_threshold = -1, -3
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(mmap_threshold, 16 << 20)
        mallopt(trim_threshold, 64 << 20)


def prepare_to_fork() -> None:
    """Numba sets itself up at the first compiled call, which is slow. Done now, it is not done again in every job."""
    if registry := sys.modules.get("numba.core.registry"):
        registry.cpu_target.target_context.refresh()
