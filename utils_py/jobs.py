"""Running the same function over many items: here, in local processes, or through Kaldi's --cmd."""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from utils_py.errors import TrisynthError
from utils_py.options import option

T = TypeVar("T")
R = TypeVar("R")

_BATCH = 8
_task: Callable[[Any], Any] | None = None


def seeded(seed: int, *names: str) -> np.random.Generator:
    """A generator that depends on the seed and the names alone, not on which job asks for it."""
    return np.random.default_rng(list(hashlib.sha256(" ".join([str(seed), *names]).encode()).digest()))


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar, if a terminal is watching."""
    return tqdm(items, label, total, leave=False, disable=None, dynamic_ncols=True)


@dataclass(frozen=True)
class JobOptions:
    nj: int = option(1, "number of parallel jobs; results do not depend on it", "run", least=1, most=10000)
    cmd: str = option("", "Kaldi's run.pl, queue.pl or slurm.pl with its options; else local processes", "run")


@dataclass(frozen=True)
class Jobs:
    options: JobOptions
    # Where --cmd jobs keep their logs and pass their data; on a disk that every machine sees.
    logs: Path

    def local(self) -> Jobs:
        return replace(self, options=replace(self.options, cmd=""))

    def map(self, task: Callable[[T], R], items: Sequence[T], label: str) -> Iterable[R]:
        """The results of `task`, in the order of `items`. For --cmd, `task` must be picklable."""
        jobs = min(self.options.nj, len(items))
        launcher = find_launcher(self.options.cmd)
        results: Iterable[R]
        if launcher and items:
            results = _through_launcher(task, items, jobs, launcher, self.logs / label.replace(" ", "_"))
        elif jobs > 1:
            results = _in_processes(task, items, jobs)
        else:
            results = map(task, items)
        return progress(results, label, len(items))


def _start_worker(task: Callable[[Any], Any], parent: int) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_batch(items: Sequence[Any]) -> list[Any]:
    assert _task is not None
    return [_task(item) for item in items]


def _in_processes(task: Callable[[T], R], items: Sequence[T], jobs: int) -> Iterator[R]:
    size = max(1, min(_BATCH, len(items) // (4 * jobs)))
    pending: deque[Future[list[R]]] = deque()
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _start_worker, (task, os.getpid()))
    try:
        for start in range(0, len(items), size):
            pending.append(pool.submit(_run_batch, items[start : start + size]))
            # Only a few results wait in memory at a time.
            if len(pending) > 3 * jobs:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    except BrokenProcessPool:
        raise TrisynthError(
            "a worker process was killed, most likely for lack of memory. Run again with a lower --nj."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def find_launcher(cmd: str) -> list[str]:
    """The words of a --cmd. Empty for none, and for a plain run.pl on a machine without one."""
    try:
        words = shlex.split(cmd)
    except ValueError as error:
        raise TrisynthError(f"--cmd cannot be split into words ({error}). Correct its quotes.") from None
    if not words:
        return []
    places = [os.environ.get("PATH", ""), "utils"]
    if root := os.environ.get("KALDI_ROOT"):
        places.append(f"{root}/egs/wsj/s5/utils")
    if program := shutil.which(words[0], path=os.pathsep.join(places)):
        return [str(Path(program).absolute()), *words[1:]]
    if Path(words[0]).name == "run.pl":
        return []
    raise TrisynthError(
        f"--cmd: cannot find {words[0]} on PATH, in utils/ or under KALDI_ROOT. "
        "Source your path.sh first, or leave --cmd out to use local processes."
    )


def _through_launcher(
    task: Callable[[T], R], items: Sequence[T], jobs: int, launcher: list[str], stem: Path
) -> Iterator[R]:
    stem.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=stem.parent) as name:
        box = Path(name)
        for job in range(jobs):
            share = items[job * len(items) // jobs : (job + 1) * len(items) // jobs]
            (box / f"in.{job + 1}").write_bytes(pickle.dumps((task, share)))
        # The launcher hands its arguments to a shell, so it sees only this script's quoted name.
        root = shlex.quote(str(Path(__file__).resolve().parents[1]))
        run = shlex.join([sys.executable, "-m", "utils_py.jobs", name])
        (box / "job.sh").write_text(f'cd {shlex.quote(str(Path.cwd()))}\nPYTHONPATH={root} exec {run} "$1"\n')
        log, script = (os.path.relpath(path) for path in (f"{stem}.JOB.log", box / "job.sh"))
        command = [*launcher, f"JOB=1:{jobs}", log, "bash", script, "JOB"]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        for job in range(1, jobs + 1):
            if (box / f"error.{job}").is_file():
                raise TrisynthError((box / f"error.{job}").read_text("utf-8"))
            if not (box / f"out.{job}").is_file():
                raise TrisynthError(
                    f"job {job} of {jobs} failed under {Path(launcher[0]).name}. "
                    f"Read {stem}.{job}.log, remove the cause, and run again."
                )
        for job in range(1, jobs + 1):
            with (box / f"out.{job}").open("rb") as results:
                while results.peek(1):
                    yield pickle.load(results)


def _run_job(box: Path, job: str) -> None:
    task, items = pickle.loads((box / f"in.{job}").read_bytes())
    try:
        with (box / f"partial.{job}").open("wb") as results:
            for item in items:
                pickle.dump(task(item), results)
    except TrisynthError as error:
        (box / f"error.{job}").write_text(str(error), "utf-8")
        sys.exit(str(error))
    (box / f"partial.{job}").rename(box / f"out.{job}")


if __name__ == "__main__":
    _run_job(Path(sys.argv[1]), sys.argv[2])
