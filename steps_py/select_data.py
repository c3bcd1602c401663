#!/usr/bin/env python3
"""Find out on dev whether synthetic speech helps, and say which data to train on. No test set is read.

    trisynth select --dev data/dev --models gmm,ctc data/train data/lang exp/tri1_ali exp/select

It tries real speech alone, speed perturbation, SpecAugment, each generator and two doses. The choice is
written to exp/selection.json in the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.cli import run_command
from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.guard import System, search
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.selection import write_selection
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Step, Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Tuning
from utils_py.errors import log
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of real speech, with features and text")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    dev: Path | None = option(None, "data dir to judge on; else one is held out of <data>", main=True)
    minutes: float = option(
        30.0, "start no further training after this long; the baseline always runs", minimum=0, main=True
    )
    recogniser: bool = option(False, "also write exp/recogniser, with the model that does best on dev")
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    deadline = time.monotonic() + 60 * args.minutes
    models = parse_models(args.study.models)
    study = _open_study(args)
    trainer = _Trainer(study, deadline)

    selection = {}
    choices = search(models, trainer)
    for model, choice in choices.items():
        data, ali = study.training_data(model, choice.arm)
        model_dir = study.model(model, choice.arm, args.study.seed).path
        failed = sorted(str(arm) for name, arm in trainer.failed if name == model)
        sentence = choice.sentence + (f" These arms failed, and were left out: {', '.join(failed)}." if failed else "")
        selection[model] = {
            "arm": str(choice.arm),
            "sentence": sentence,
            "tried": {str(arm): rate for arm, rate in choice.tried.items()},
            "data": str(data.path),
            "ali": str(ali.path),
            "model": str(model_dir),
            "untried": sorted(str(arm) for name, arm in trainer.untried if name == model),
            "failed": failed,
        }
        print(f"{model}: {sentence} The data is {data.path}, and the model {model_dir}.")
    write_selection(args.work_dir / "exp/selection.json", selection)
    if trainer.untried:
        untried = sorted(f"{model} on {arm}" for model, arm in trainer.untried)
        remedy = "Run again to go on" if args.minutes else "--minutes, or run.sh --select-minutes, gives it some"
        log.info("no time for %s. %s", ", ".join(untried), remedy)
    if args.recogniser:
        model, choice = min(choices.items(), key=lambda item: item[1].tried[item[1].arm])
        _write_recogniser(study, model, choice.arm)


def _write_recogniser(study: Study, model: str, arm: Arm) -> None:
    """The comparison stands without it, so a failure here is only a warning."""
    if not study.work.can_recompute_features:
        log.warning("no recogniser is written, since its features cannot be computed from audio")
        return
    recogniser = study.recogniser(model, arm, study.options.seed)
    done = run_steps(with_needs(recogniser.steps), study.options.engine.jobs, failed=set())
    if done.issuperset(recogniser.steps):
        print(f"The recogniser in {recogniser.path} is the {model} model of the arm {arm}, which does best on dev.")
    else:
        log.warning("no recogniser is written, for the reason above")


def _open_study(args: Args) -> Study:
    train = args.data
    dev = args.dev
    if dev is None:
        train = args.work_dir / "data/held_in"
        dev = args.work_dir / "data/held_out"
        run_command("hold-out", ["--", str(args.data), str(train), str(dev)])
    work = WorkDir(args.work_dir, Target(train), Target(args.lang), Target(args.ali_dir), args.study)
    return Study(work, Target(dev))


@dataclass
class _Trainer:
    """Trains and tunes what the guard asks for, as far as the time allows."""

    study: Study
    # On the clock of time.monotonic().
    deadline: float
    untried: set[System] = field(default_factory=set)
    failed: set[System] = field(default_factory=set)
    _failed_steps: set[Step] = field(default_factory=set)
    _done: set[Step] = field(default_factory=set)

    def __call__(self, systems: Sequence[System], every_seed: bool) -> dict[System, list[Errors]]:
        tunings: dict[System, list[Target]] = {}
        for model, arm in systems:
            if not self.study.obstacle(model, arm):
                seeds = self.study.seeds(model)
                tunings[model, arm] = [
                    self.study.tuning(model, arm, seed) for seed in (seeds if every_seed else seeds[:1])
                ]

        steps = with_needs(step for targets in tunings.values() for target in targets for step in target.steps)
        is_first_baseline = not every_seed and all(arm == BASELINE for _, arm in systems)
        deadline = math.inf if is_first_baseline else self.deadline
        pending = [step for step in steps if step not in self._done]
        # Without the baseline there is nothing to fall back on.
        failed_steps = None if is_first_baseline else self._failed_steps
        self._done |= run_steps(pending, self.study.options.engine.jobs, deadline, failed_steps)

        errors = {}
        for system, targets in tunings.items():
            finished = [target for target in targets if self._done.issuperset(target.steps)]
            if finished:
                results = [Tuning.read(target.path) for target in finished]
                errors[system] = [tuning.steadied or tuning.dev for tuning in results]
            elif self._failed_steps.intersection(with_needs(targets[0].steps)):
                log.warning("the %s model on the arm %s failed, for the reason above, and is left out", *system)
                self.failed.add(system)
            else:
                self.untried.add(system)
        return errors
