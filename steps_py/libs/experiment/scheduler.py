"""Running steps side by side, each once those that it needs have finished."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from steps_py.libs.experiment.steps import Step, Target, steps_of
from steps_py.libs.experiment.worker import Worker
from utils_py.errors import TrisynthError, log
from utils_py.runtime.jobs import JobOptions

_POLL_SECONDS = 0.005


@dataclass
class Scheduler:
    """Runs no step twice. As a context, it ends with one line on the dirs that needed no work."""

    jobs: JobOptions
    # A step that is put here beforehand is taken as done, and not even checked.
    done: set[Step] = field(default_factory=set)
    # Optional steps that failed.
    failed: set[Step] = field(default_factory=set)
    # Whether any step was not up to date.
    has_worked: bool = False
    _up_to_date: set[Path] = field(default_factory=set)

    def __enter__(self) -> Scheduler:
        return self

    def __exit__(self, *error: object) -> None:
        if self._up_to_date:
            log.info("kept %d dir(s) that were up to date", len(self._up_to_date))

    def has_made(self, target: Target) -> bool:
        return self.done.issuperset(target.steps)

    def make(
        self, targets: Iterable[Target], stage: str | None = None, deadline: float = math.inf, optional: bool = False
    ) -> None:
        """Run the steps that lead to the targets.

        stage:    run only its steps, and those whose missing outputs they need. The others are taken as done.
        deadline: after it, on the clock of time.monotonic(), no step starts that would make new data or a new model.
        optional: a step that fails is only a warning, and all that needs it is left out.
        """
        unfinished = [step for step in _steps_for(targets, stage) if step not in self.done]
        waiting = [step for step in unfinished if not (optional and step in self.failed)]
        running: dict[Step, Worker] = {}
        with tempfile.TemporaryDirectory(prefix="trisynth-steps-") as mailboxes:
            try:
                while True:
                    blocking = set(unfinished) - self.done
                    ready = [step for step in waiting if blocking.isdisjoint(step.needs)]
                    if time.monotonic() > deadline:
                        ready = [step for step in ready if step.stage == "score" or step.output.exists()]
                    if not ready and not running:
                        return
                    # A step gets every job only when nothing could run beside it.
                    jobs = replace(self.jobs, nj=max(1, self.jobs.nj // (len(ready) + len(running))))
                    for step in ready[: self.jobs.nj - len(running)]:
                        waiting.remove(step)
                        running[step] = Worker(step.call, jobs, Path(mailboxes, str(len(waiting))), len(running))
                    for step in _wait_for_any(running):
                        self._finish(step, running.pop(step), optional)
            finally:
                for worker in running.values():
                    worker.stop()
                while any(worker.status is None for worker in running.values()):
                    time.sleep(_POLL_SECONDS)

    def _finish(self, step: Step, worker: Worker, optional: bool) -> None:
        try:
            up_to_date = worker.outcome()
        except TrisynthError as error:
            if not optional:
                raise
            log.warning("going on without %s, since %s", step.output, error)
            self.failed.add(step)
        else:
            self.done.add(step)
            self._up_to_date.update(up_to_date)
            self.has_worked |= not up_to_date


def _steps_for(targets: Iterable[Target], stage: str | None) -> list[Step]:
    steps = steps_of(targets)
    chosen = {step for step in steps if stage in (None, step.stage)}
    for step in reversed(steps):
        if step in chosen:
            chosen.update(need for need in step.needs if not need.output.exists())
    return [step for step in steps if step in chosen]


def _wait_for_any(running: Mapping[Step, Worker]) -> list[Step]:
    """The steps that have ended, as soon as there is one."""
    while True:
        ended = [step for step, worker in running.items() if worker.status is not None]
        if ended:
            return ended
        time.sleep(_POLL_SECONDS)
