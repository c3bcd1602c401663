"""Running trisynth's own commands side by side, each once those that it needs have finished."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions

STAGES = ("features", "fit", "synthesise", "pseudo", "combine", "gmm", "nnet", "score")
_POLL_SECONDS = 0.05
_WITHOUT_JOBS = (
    "combine",
    "make-lm",
    "subset",
    "smooth-feats",
    "export-ctm",
    "add-garbage",
    "remove-garbage",
    "prepare-lang",
)


@dataclass(frozen=True)
class Step:
    output: Path
    stage: str = field(compare=False)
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
    """The inputs are the command's arguments. An option with a dir that has to be made is (name, dir)."""
    words, needs = [], [need for made in inputs for need in made.steps]
    for each in options:
        if isinstance(each, tuple):
            needs += each[1].steps
        words.append(f"{each[0]}={each[1].path}" if isinstance(each, tuple) else str(each))
    arguments = [*(str(made.path) for made in inputs), str(output)]
    return Target(output, (Step(output, stage, (command, *words, "--", *arguments), tuple(needs)),))


def step_with_alignments(
    stage: str, data_dir: Path, ali_dir: Path, command: str, options: Iterable[object], *inputs: Target
) -> tuple[Target, Target]:
    """One step for a command that takes --out-ali: the data dir that it writes, and the alignment dir."""
    data = step(stage, data_dir, command, [*options, f"--out-ali={ali_dir}"], *inputs)
    return data, Target(ali_dir, data.steps)


def with_needs(steps: Iterable[Step]) -> list[Step]:
    """The steps and all that they need, each after its needs."""
    found: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in found:
            for need in step.needs:
                visit(need)
            found[step] = None

    for each in steps:
        visit(each)
    return list(found)


def _start(step: Step, jobs: JobOptions, share: int, slot: int) -> subprocess.Popen[bytes]:
    command, *words = step.words
    parallel = [] if command in _WITHOUT_JOBS else [f"--nj={share}", f"--cmd={jobs.cmd}"]
    places = [str(Path(__file__).resolve().parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(places), "TQDM_POSITION": str(slot)}
    return subprocess.Popen([sys.executable, "-m", "steps_py.cli", command, *parallel, *words], env=environment)


def run_steps(steps: Iterable[Step], jobs: JobOptions, deadline: float = math.inf) -> set[Step]:
    """Run `steps`, and return those that finished. Needs that are not among them are taken as done.

    After `deadline`, on the clock of time.monotonic(), no step starts that would make new data or a new model.
    """
    waiting, done = list(steps), set[Step]()
    listed = set(waiting)
    running: dict[Step, subprocess.Popen[bytes]] = {}
    try:
        while True:
            ready = [step for step in waiting if all(need in done or need not in listed for need in step.needs)]
            if time.monotonic() > deadline:
                ready = [step for step in ready if step.stage == "score" or step.output.exists()]
            if not ready and not running:
                return done
            # A step gets every job only when nothing could run beside it.
            share = max(1, jobs.nj // (len(ready) + len(running)))
            for step in ready[: jobs.nj - len(running)]:
                waiting.remove(step)
                running[step] = _start(step, jobs, share, len(running))
            while not (ended := [step for step, process in running.items() if process.poll() is not None]):
                time.sleep(_POLL_SECONDS)
            for step in ended:
                if running.pop(step).returncode:
                    raise TrisynthError(
                        f"{step.output}: trisynth {step.words[0]} failed, for the reason above. "
                        "Remove it and run again: finished steps are kept."
                    )
                done.add(step)
    finally:
        for process in running.values():
            process.terminate()
        for process in running.values():
            process.wait()
