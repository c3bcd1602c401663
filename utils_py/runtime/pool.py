"""Running tasks on this machine, in the threads or processes of concurrent.futures."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

from utils_py.errors import JobFailure, TrisynthError, describe_os_error

T = TypeVar("T")
R = TypeVar("R")

# How many results of each process may wait on disk, while an earlier and slower task still runs.
_AHEAD_PER_PROCESS = 32
# Within a job, the function that does the task of an item, given the item's index.
_job_task: Callable[[int], None] | None = None


def bounded_map(pool: Executor, task: Callable[[T], R], items: Iterable[T], ahead: int) -> Iterator[R]:
    """As pool.map(), but no more than `ahead` results wait to be taken."""
    pending: deque[Future[R]] = deque()
    for item in items:
        pending.append(pool.submit(task, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def in_job() -> bool:
    """Whether this is one of the processes of forked_map()."""
    return _job_task is not None


def can_fork() -> bool:
    """Not within a job or a data loader, and not once a GPU has been used: CUDA does not survive a fork."""
    torch = sys.modules.get("torch")
    return not (in_job() or multiprocessing.current_process().daemon or (torch and torch.cuda.is_initialized()))


def set_up_numba() -> None:
    """Call before forking. Numba, if it is loaded, then does its slow set-up once, and not again in every fork."""
    if registry := sys.modules.get("numba.core.registry"):
        registry.cpu_target.target_context.refresh()


def forked_map(task: Callable[[T], R], items: Sequence[T], num_jobs: int, stem: Path) -> Iterator[R]:
    """task(item) for each item, in order. Each result passes through the file <stem>.<index>.

    Forked jobs inherit the task with its models and graphs, and do not import the caller's script again.
    """

    def save_result(index: int) -> None:
        # The pool would wait for ever on a job that was killed while it sent a large result down the pool's pipe.
        with Path(f"{stem}.{index}").open("wb") as file:
            pickle.dump(task(items[index]), file, pickle.HIGHEST_PROTOCOL)

    set_up_numba()
    stopped, stop = multiprocessing.Pipe(duplex=False)
    fork = multiprocessing.get_context("fork")
    with stopped, stop, ProcessPoolExecutor(num_jobs, fork, _start_job, (save_result, stopped)) as pool:
        try:
            for index in bounded_map(pool, _run_task, range(len(items)), _AHEAD_PER_PROCESS * num_jobs):
                yield _take_result(Path(f"{stem}.{index}"))
        except BrokenProcessPool:
            raise JobFailure("a job was killed or crashed. If memory ran out, run again with a lower --nj.") from None
        finally:
            # After an error or an interruption, the pool would first finish all that was submitted.
            stop.send(None)


def _take_result(path: Path) -> Any:
    with path.open("rb") as file:
        result = pickle.load(file)
    path.unlink()
    return result


def _start_job(task: Callable[[int], None], stopped: Connection) -> None:
    global _job_task
    _job_task = task
    # Ctrl-C reaches every process of the terminal. The parent handles it, and stops its jobs.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # The threads that torch started in the parent are not here, and it would wait for them.
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    threading.Thread(target=_exit_with_parent, args=(stopped,), daemon=True).start()


def _exit_with_parent(stopped: Connection) -> None:
    """End this job once the parent says so, or is killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([stopped, parent.sentinel])
    os._exit(0)


def _run_task(index: int) -> int:
    """An error that users can mend becomes a JobFailure, after which the checkpoints of long work are kept."""
    assert _job_task is not None
    try:
        _job_task(index)
    except (TrisynthError, OSError) as error:
        raise JobFailure(describe_os_error(error) if isinstance(error, OSError) else str(error)) from None
    return index
