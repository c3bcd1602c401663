"""An array of numbered jobs, run by Kaldi's --cmd or by local processes. Each writes its results to its own file.

Job j of n takes every nth item. A job that has finished is not run again while its files last.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import shlex
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from utils_py.errors import JobFailure, JobsInterrupted, TrisynthError, describe_os_error, examples
from utils_py.runtime.process import THREAD_VARIABLES, prepare_to_fork, tune_memory

Task = Callable[[Any], Any]


def _work(box: Path, job: int, attempt: str, task: Task, items: Iterable[Any], tell: Callable[[], object]) -> None:
    try:
        with (box / f"results.{job}.{attempt}").open("wb") as results:
            for item in items:
                pickle.dump(task(item), results, pickle.HIGHEST_PROTOCOL)
                results.flush()
                tell()
        # A job that was left running by an interrupted run may have finished first.
        with suppress(FileExistsError):
            (box / f"done.{job}").symlink_to(f"results.{job}.{attempt}")
    except (TrisynthError, OSError) as error:
        reason = describe_os_error(error) if isinstance(error, OSError) else str(error)
        (box / f"error.{job}").write_text(reason, "utf-8")
        sys.exit(reason)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@dataclass(frozen=True)
class JobArray:
    box: Path
    # The path of the logs, without .N.log.
    stem: Path
    size: int
    task: Task
    items: Sequence[Any]
    load: Task

    def _share(self, job: int) -> Iterator[Any]:
        return map(self.load, self.items[job - 1 :: self.size])

    def _log(self, job: int) -> Path:
        return Path(f"{self.stem}.{job}.log")

    def _unfinished(self) -> list[int]:
        return [job for job in range(1, self.size + 1) if not (self.box / f"done.{job}").is_file()]

    def _begin(self) -> tuple[list[int], str]:
        """The jobs to run, and a name for their files that no job left over from a killed run has."""
        for directory in (self.box, self.stem.parent):
            directory.mkdir(exist_ok=True)
        waiting = self._unfinished()
        for job in waiting:
            for stale in (self.box / f"error.{job}", self._log(job)):
                stale.unlink(missing_ok=True)
        return waiting, uuid.uuid4().hex

    def _check(self) -> None:
        if not (failed := self._unfinished()):
            return
        error, others = self.box / f"error.{failed[0]}", f" (and so did {examples(failed[1:])})" * (len(failed) > 1)
        reason = " ".join(error.read_text("utf-8").splitlines()) if error.is_file() else ""
        raise JobFailure(
            f"job {failed[0]} of {self.size} failed{others}{f': {reason}' if reason else '.'} Its log is "
            f"{self._log(failed[0])}. Remove the cause and run the same command again: finished jobs are kept."
        )

    def _results(self, running: dict[int, str], wait: Callable[[int], object]) -> Iterator[Any]:
        """In the order of the items. `wait` returns once a running job has written its next one."""
        offsets = [0] * (self.size + 1)
        for index in range(len(self.items)):
            job = index % self.size + 1
            if job in running:
                wait(job)
            with (self.box / running.get(job, f"done.{job}")).open("rb") as results:
                results.seek(offsets[job])
                result, offsets[job] = pickle.load(results), results.tell()
            yield result

    def _forked(self, job: int, attempt: str, pipe: int, parent: int) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
        sys.stderr = self._log(job).open("w", buffering=1)
        os.dup2(sys.stderr.fileno(), 2)
        _work(self.box, job, attempt, self.task, self._share(job), lambda: os.write(pipe, b"."))

    def run_here(self) -> Iterator[Any]:
        """Results are passed on while the jobs still run."""
        waiting, attempt = self._begin()
        prepare_to_fork()
        processes: dict[int, BaseProcess] = {}
        pipes: dict[int, int] = {}

        def finish() -> None:
            for job, process in processes.items():
                while os.read(pipes[job], 1 << 16):
                    pass
                process.join()
                if process.exitcode and process.exitcode < 0:
                    with self._log(job).open("a") as log:
                        log.write(f"Ended by signal {-process.exitcode}. If memory ran out, lower --nj.\n")
            self._check()

        def wait(job: int) -> None:
            if not os.read(pipes[job], 1):
                finish()

        try:
            for job in waiting:
                pipes[job], pipe = os.pipe()
                arguments = (job, attempt, pipe, os.getpid())
                process = multiprocessing.get_context("fork").Process(target=self._forked, args=arguments, daemon=True)
                process.start()
                processes[job] = process
                os.close(pipe)
            running = {job: f"results.{job}.{attempt}" for job in waiting}
            yield from self._results(running, wait)
            finish()
        finally:
            for job, started in processes.items():
                started.kill()
                started.join()
                os.close(pipes[job])
            for log in filter(Path.is_file, map(self._log, range(1, self.size + 1))):
                if not log.stat().st_size:
                    log.unlink()
            with suppress(OSError):
                self.stem.parent.rmdir()

    def launch(self, launcher: list[str]) -> Iterator[Any]:
        waiting, attempt = self._begin()
        with (self.box / f"task.{attempt}").open("wb") as file:
            pickle.dump(self.task, file, pickle.HIGHEST_PROTOCOL)
        for job in waiting:
            with (self.box / f"items.{job}.{attempt}").open("wb") as file:
                for item in self._share(job):
                    pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
        # The launcher hands its arguments to a shell, so it sees only this script's quoted name.
        variables = [f"PYTHONPATH={Path(__file__).resolve().parents[2]}", *(f"{name}=1" for name in THREAD_VARIABLES)]
        run = shlex.join(["env", *variables, sys.executable, "-m", "utils_py.runtime.jobarray", str(self.box), attempt])
        (self.box / f"{attempt}.sh").write_text(f'cd {shlex.quote(str(Path.cwd()))}\nexec {run} "$1"\n')
        log, script = (os.path.relpath(path) for path in (f"{self.stem}.JOB.log", self.box / f"{attempt}.sh"))
        for _, pairs in groupby(enumerate(waiting), lambda pair: pair[1] - pair[0]):
            jobs = [job for _, job in pairs]
            command = [*launcher, f"JOB={jobs[0]}:{jobs[-1]}", log, "bash", script, "JOB"]
            try:
                done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
            except KeyboardInterrupt:
                raise JobsInterrupted from None
            for job in jobs if done.returncode else ():
                if not self._log(job).is_file():
                    said = f"{launcher[0]} did not start this job, and exited with {done.returncode}.\n"
                    self._log(job).write_bytes(said.encode() + done.stdout + done.stderr)
        self._check()
        return self._results({}, lambda job: None)


def _stored_items(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def _main(box: Path, attempt: str, job: int) -> None:
    tune_memory()
    with (box / f"task.{attempt}").open("rb") as file:
        task = pickle.load(file)
    _work(box, job, attempt, task, _stored_items(box / f"items.{job}.{attempt}"), lambda: None)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
