"""Running the same function over many items: here, in local processes, or through Kaldi's --cmd."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from utils_py.runtime.jobarray import JobArray
from utils_py.runtime.launcher import Launcher
from utils_py.runtime.options import option
from utils_py.runtime.pool import bounded_map, can_fork, forked_map, in_job

if TYPE_CHECKING:
    from utils_py.runtime.outputs import Output

T = TypeVar("T")
R = TypeVar("R")

# How many tasks may be submitted ahead for each thread. It bounds the results that are held in memory.
_PENDING_PER_THREAD = 2
# The most items that map_in_runs() puts together, and the fewest runs that still load the jobs evenly.
_MAX_RUN = 16
_MIN_RUNS_A_JOB = 16


def seeded(seed: int, *names: str) -> np.random.Generator:
    """A generator that depends on the seed and the names alone, not on which job asks for it."""
    key = " ".join([str(seed), *names])
    digest = hashlib.sha256(key.encode()).digest()
    return np.random.default_rng(np.frombuffer(digest, np.uint8).astype(np.uint32))


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Pass the items on, and show a progress bar if standard error is a terminal."""
    if in_job() or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, label, total, leave=False, dynamic_ncols=True)


@dataclass(frozen=True)
class JobOptions:
    """The --nj and --cmd that every parallel command takes, as in Kaldi's scripts."""

    nj: int = option(
        1, "number of parallel jobs; results do not depend on it", "run", minimum=1, maximum=10000, main=True
    )
    cmd: str = option("", "Kaldi's run.pl, queue.pl or slurm.pl with its options; else local processes", "run")


def _identity(item: Any) -> Any:
    return item


def _for_run(function: Callable[[Any], R], items: Sequence[Any]) -> list[R]:
    return [function(item) for item in items]


@dataclass(frozen=True)
class Jobs:
    """Runs a command's work in parallel. Results come in the order of the items, however many jobs there are."""

    options: JobOptions = field(default_factory=JobOptions)
    # Jobs keep their logs and files beside this output, on a disk that every machine sees. Without one, none starts.
    out: Output | None = None
    # Whether local jobs are threads, which every system has. That suits tasks that spend their time outside Python.
    uses_threads: bool = False
    # Numbers the calls of map(), so that a repeated run finds the finished jobs of each.
    _calls: Iterator[int] = field(default_factory=count)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A job on another machine starts no jobs of its own."""
        return Jobs, ()

    def local(self) -> Jobs:
        """The same jobs without --cmd, for work that is too small to send to a queue."""
        return replace(self, options=replace(self.options, cmd=""))

    def map(
        self, task: Callable[[Any], R], items: Sequence[T], label: str, load: Callable[[T], Any] = _identity
    ) -> Iterable[R]:
        """task(load(item)) for each item, in order. `label` names the progress bar and the logs of --cmd.

        For --cmd, `load` runs in this process, and both `task` and what `load` gives must be picklable.
        """
        num_jobs = min(self.options.nj, len(items))
        launcher = Launcher.find(self.options.cmd)
        if self.uses_threads and not launcher and num_jobs > 1:
            return progress(self.in_threads(lambda item: task(load(item)), items), label, len(items))
        # A single job is worth starting only if --cmd may put it on another machine.
        minimum_jobs = 1 if launcher else 2
        if self.out is None or num_jobs < minimum_jobs or not (launcher or can_fork()):
            return progress(map(task, map(load, items)), label, len(items))
        name = label.replace(" ", "_")
        path = self.out.scratch() / f"{name}-{next(self._calls)}-of-{num_jobs}"
        if launcher:
            results = JobArray(path, self.out.logs / name, num_jobs, task, items, load).run(launcher)
        else:
            results = forked_map(lambda item: task(load(item)), items, num_jobs, path)
        return progress(results, label, len(items))

    def map_in_runs(
        self, task: Callable[[Any], R], items: Sequence[T], label: str, load: Callable[[T], Any] = _identity
    ) -> Iterator[R]:
        """As map(), for tasks of a few milliseconds. A job hands over several results at a time."""
        size = max(1, min(_MAX_RUN, len(items) // (_MIN_RUNS_A_JOB * self.options.nj)))
        runs = [items[start : start + size] for start in range(0, len(items), size)]
        return chain.from_iterable(self.map(partial(_for_run, task), runs, label, partial(_for_run, load)))

    def in_threads(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """As map(), for short tasks that spend their time outside Python, where starting jobs would cost more."""
        if self.options.nj == 1:
            yield from map(task, items)
            return
        num_threads = min(self.options.nj, os.cpu_count() or 1)
        with ThreadPoolExecutor(num_threads) as pool:
            try:
                yield from bounded_map(pool, task, items, _PENDING_PER_THREAD * num_threads)
            finally:
                pool.shutdown(cancel_futures=True)
