"""Training and tuning the arms that the guard asks for, and acting on its choice. No test set is read."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.guard import Choice, System, search
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.selection import write_selection
from steps_py.libs.experiment.steps import Target, steps_of
from steps_py.libs.experiment.study import Study
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Tuning
from utils_py.errors import TrisynthError, log


@dataclass(frozen=True)
class Selection:
    """What the guard chose for each model of a study."""

    study: Study
    choices: dict[str, Choice]
    # A line on each model, for the user.
    verdicts: list[str]

    @property
    def best(self) -> System:
        """Of the models and their selected arms, the one that has the fewest errors on dev."""
        model, choice = min(self.choices.items(), key=lambda item: item[1].tried[item[1].arm])
        return model, choice.arm

    @property
    def recogniser(self) -> Target:
        """exp/recogniser, from the best."""
        return self.study.recogniser(*self.best, self.study.options.seed)

    def make_recogniser(self, scheduler: Scheduler) -> str:
        """Write the recogniser. Returns a line to print."""
        work = self.study.work
        if not work.can_recompute_features:
            raise TrisynthError(
                f"{work.train.path}: gives no recogniser, since its features cannot be computed from audio. "
                "Train on a data dir with wav.scp, and with raw features without pitch or VTLN."
            )
        model, arm = self.best
        recogniser = self.recogniser
        scheduler.make([recogniser])
        line = f"The recogniser in {recogniser.path} is the {model} model of the arm {arm}, which was selected."
        return line + (" No other model's selected arm has a lower error rate on dev." if len(self.choices) > 1 else "")


def select_arms(study: Study, minutes: float, scheduler: Scheduler, table: Sequence[Arm] = ()) -> Selection:
    """Run the guard, and write exp/selection.json. After `minutes`, no further training starts.

    table: the arms of a table of results that is to follow. The guard weighs them too, and goes by the table's seeds.
    """
    models = parse_models(study.options.models)
    # The arm more only shows what further recording would give.
    tabled = [(model, arm) for model in models for arm in table if "more" not in arm]
    trials = _Trials(study, scheduler, time.monotonic() + 60 * minutes, tabled)
    while True:
        choices = search(models, trials, tabled, study.options.characters)
        # A chosen arm joins the table, and has to stand with all its seeds too.
        joining = [(model, choice.arm) for model, choice in choices.items() if (model, choice.arm) not in tabled]
        if not (table and joining):
            break
        tabled += joining
    entries = {}
    verdicts = []
    for model, choice in choices.items():
        data, ali = study.training_data(model, choice.arm)
        model_dir = study.model(model, choice.arm, study.options.seed).path
        failed = sorted(str(arm) for name, arm in trials.failed if name == model)
        sentence = choice.sentence + (f" These arms failed, and were left out: {', '.join(failed)}." if failed else "")
        entries[model] = {
            "arm": str(choice.arm),
            "sentence": sentence,
            "tried": {str(arm): rate for arm, rate in choice.tried.items()},
            "data": str(data.path),
            "ali": str(ali.path),
            "model": str(model_dir),
            "untried": sorted(str(arm) for name, arm in trials.untried if name == model),
            "failed": failed,
        }
        verdicts.append(f"{model}: {sentence} The data is {data.path}, and the model {model_dir}.")
    write_selection(study.work.exp("selection.json"), entries)
    if trials.untried:
        untried = sorted(f"{model} on {arm}" for model, arm in trials.untried)
        remedy = "Run again to go on" if minutes else "--select-minutes, or select --minutes, gives it some"
        log.info("no time for %s. %s", ", ".join(untried), remedy)
    return Selection(study, choices, verdicts)


@dataclass
class _Trials:
    """The guard's Trainer, which goes as far as the time allows."""

    study: Study
    scheduler: Scheduler
    # On the clock of time.monotonic().
    deadline: float
    # These get every seed, whatever the time, since a table of results needs them anyway.
    tabled: Sequence[System]
    untried: set[System] = field(default_factory=set)
    failed: set[System] = field(default_factory=set)

    def __call__(self, systems: Sequence[System], every_seed: bool) -> dict[System, list[Errors]]:
        tunings: dict[System, list[Target]] = {}
        needed = []
        for model, arm in systems:
            if self.study.obstacle(model, arm):
                continue
            unit = self.study.options.deciding_unit
            targets = [self.study.tuning(model, arm, seed, unit) for seed in self.study.seeds(model)]
            is_tabled = (model, arm) in self.tabled
            tunings[model, arm] = targets if every_seed or is_tabled else targets[:1]
            # Without the baseline there is nothing to fall back on.
            if is_tabled or arm == BASELINE:
                needed += targets if is_tabled else targets[:1]

        self.scheduler.make(needed)
        wanted = [target for targets in tunings.values() for target in targets]
        self.scheduler.make(wanted, deadline=self.deadline, optional=True)

        errors = {}
        for system, targets in tunings.items():
            results = [Tuning.read(target.path) for target in targets if self.scheduler.has_made(target)]
            if results:
                errors[system] = [tuning.for_guard for tuning in results]
                self.untried.discard(system)
            elif self.scheduler.failed.intersection(steps_of(targets[:1])):
                self.failed.add(system)
            else:
                self.untried.add(system)
        return errors
