"""Running trisynth's own commands side by side, each once those that it needs have finished."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions

# Those of run.sh, which runs a comparison one stage at a time.
STAGES = ("features", "fit", "synthesise", "pseudo", "combine", "gmm", "nnet", "score")
_POLL_SECONDS = 0.05
_COMMANDS_WITHOUT_JOBS = (
    "combine",
    "make-lm",
    "make-recogniser",
    "subset",
    "smooth-feats",
    "export-ctm",
    "add-garbage",
    "remove-garbage",
    "prepare-lang",
)


@dataclass(frozen=True)
class Step:
    """One run of a command. Two steps with the same output are the same step."""

    output: Path
    stage: str = field(compare=False)
    # The command line, after `trisynth`.
    words: tuple[str, ...] = field(compare=False)
    needs: tuple[Step, ...] = field(compare=False)


@dataclass(frozen=True)
class Target:
    """A dir, and the steps that make it. The user's own dirs have none."""

    path: Path
    steps: tuple[Step, ...] = ()

    def __truediv__(self, name: str) -> Target:
        return Target(self.path / name, self.steps)


def step(stage: str, output: Path, command: str, options: Iterable[object], *inputs: Target) -> Target:
    """The output of `trisynth command options inputs output`. An option whose value is a Target is (name, target)."""
    needs = [need for target in inputs for need in target.steps]
    words = [command]
    for option in options:
        if isinstance(option, tuple):
            name, target = option
            needs += target.steps
            words.append(f"{name}={target.path}")
        else:
            words.append(str(option))
    words += ["--", *(str(target.path) for target in inputs), str(output)]
    return Target(output, (Step(output, stage, tuple(words), tuple(needs)),))


def step_with_alignments(
    stage: str, data_dir: Path, ali_dir: Path, command: str, options: Iterable[object], *inputs: Target
) -> tuple[Target, Target]:
    """One step for a command that takes --out-ali: the data dir that it writes, and the alignment dir."""
    data = step(stage, data_dir, command, [*options, f"--out-ali={ali_dir}"], *inputs)
    return data, Target(ali_dir, data.steps)


def with_needs(steps: Iterable[Step]) -> list[Step]:
    """The steps and all that they need, each after its needs."""
    ordered: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in ordered:
            for need in step.needs:
                visit(need)
            ordered[step] = None

    for last_step in steps:
        visit(last_step)
    return list(ordered)


def run_steps(
    steps: Iterable[Step], jobs: JobOptions, deadline: float = math.inf, failed: set[Step] | None = None
) -> set[Step]:
    """Run `steps`, and return those that finished. Needs that are not among them are taken as done.

    After `deadline`, on the clock of time.monotonic(), no step starts that would make new data or a new model.
    A step that fails is an error, unless `failed` is given: it is then added there, and all that needs it is left out.
    """
    waiting = list(steps)
    unfinished = set(waiting)
    waiting = [step for step in waiting if step not in (failed or ())]
    done: set[Step] = set()
    running: dict[Step, subprocess.Popen[bytes]] = {}
    try:
        while True:
            ready = [step for step in waiting if unfinished.isdisjoint(step.needs)]
            if time.monotonic() > deadline:
                ready = [step for step in ready if step.stage == "score" or step.output.exists()]
            if not ready and not running:
                return done
            # A step gets every job only when nothing could run beside it.
            jobs_each = max(1, jobs.nj // (len(ready) + len(running)))
            for step in ready[: jobs.nj - len(running)]:
                waiting.remove(step)
                running[step] = _start(step, replace(jobs, nj=jobs_each), progress_line=len(running))
            for step in _wait_for_any(running):
                if not running.pop(step).returncode:
                    unfinished.remove(step)
                    done.add(step)
                elif failed is not None:
                    failed.add(step)
                else:
                    raise TrisynthError(
                        f"{step.output}: trisynth {step.words[0]} failed, for the reason above. "
                        "Mend that, and run again: finished steps are kept."
                    )
    finally:
        for process in running.values():
            process.terminate()
        for process in running.values():
            process.wait()


def _start(step: Step, jobs: JobOptions, progress_line: int) -> subprocess.Popen[bytes]:
    """Run a step with this very copy of trisynth, wherever it is installed."""
    command, *words = step.words
    if command not in _COMMANDS_WITHOUT_JOBS:
        words = [f"--nj={jobs.nj}", f"--cmd={jobs.cmd}", *words]
    search_path = [str(Path(__file__).resolve().parents[3])]
    if os.environ.get("PYTHONPATH"):
        search_path.append(os.environ["PYTHONPATH"])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "TQDM_POSITION": str(progress_line)}
    return subprocess.Popen([sys.executable, "-m", "steps_py.cli", command, *words], env=environment)


def _wait_for_any(running: Mapping[Step, subprocess.Popen[bytes]]) -> list[Step]:
    """The steps that have ended, as soon as there is one."""
    while True:
        ended = [step for step, process in running.items() if process.poll() is not None]
        if ended:
            return ended
        time.sleep(_POLL_SECONDS)
