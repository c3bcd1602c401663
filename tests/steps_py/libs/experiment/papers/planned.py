"""A stand-in for Scheduler.make(), with which a test can follow a cell of a table back to the steps behind it.

Training proves nothing about a table, so most steps are not run. Each score dir is planted with an error rate of its
own, and the rate in a cell then says which dir the cell was read from.
"""

import re
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest

from steps_py.cli import load_command, run_with
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.experiment.steps import Target, steps_of
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Score
from tests.helpers import load_json, rows
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import specs

TRAIN = Path("data/train")
DEV = Path("data/few")
TEST = Path("data/test")
LANG = Path("data/plain")
ALI = Path("exp/plain")
ARGUMENTS = ("--gaussians=300", *map(str, (TRAIN, DEV, TEST, LANG, ALI)), ".")
# A planted score has this many reference phones, so its error rate is exact to one decimal.
_PHONES = 1000


def read_table(name):
    """A table of the work dir: its rows without the heading, and its note."""
    table = load_json(f"exp/tables/{name}.json")
    assert {len(row) for row in table["rows"]} == {len(table["rows"][0])}
    return table["rows"][1:], table["note"]


def assert_change(cell, expected):
    """The cell reads "<expected> (<low> to <high>)", with the figure inside its interval."""
    value, low, high = map(float, re.fullmatch(r"([+-]\S+) \((\S+) to (\S+)\)", cell).groups())
    assert value == pytest.approx(expected, abs=0.0051)
    assert low <= value <= high


def assert_error_change(cell, score, control):
    """The cell gives the score's errors less the control's, or nothing in the control's own row."""
    if score is control:
        assert cell == ""
    else:
        assert_change(cell, score.test_rate - control.test_rate)


class PlannedStep:
    """A step's arguments and options as its command gets them, defaults included: step["ali-dir"]."""

    def __init__(self, step):
        self.command = step.call.command
        self.output = step.output
        args_class = load_command(self.command).Args
        args = step.call.args(JobOptions())
        self._settings = {spec.name: spec.get(args) for spec in specs(args_class)}
        self.inputs = []
        self.outputs = []
        for spec in specs(args_class):
            values = self[spec.name] if spec.repeats else [self[spec.name]]
            paths = [value for value in values if isinstance(value, Path)]
            (self.outputs if spec.role == "out" else self.inputs).extend(paths)

    def __getitem__(self, name):
        return self._settings[name]

    def settings(self, *names):
        return tuple(self[name] for name in names)


class Planned:
    """Runs the steps that a test asks for in this process, plants the outputs of some others, and keeps them all."""

    def __init__(self):
        self.steps = {}
        # By command, a function that writes a PlannedStep's output without running it.
        self.planters = {"score": self._plant_score}
        self._patterns = ()
        self._scores = {}
        self._rng = np.random.default_rng(0)
        self._unused_error_counts = self._rng.permutation(np.arange(100, 400)).tolist()

    def really_make(self, *patterns):
        """Run the steps whose output dirs have such names, and all that they need."""
        self._patterns = patterns

    def __call__(self, targets):
        steps = steps_of(targets)
        if [step.call.command for step in steps] == ["remove-overlap"]:
            return
        chosen = set()
        for pattern in self._patterns:
            matching = [step for step in steps if fnmatch(step.output.name, pattern)]
            assert matching, f"no step makes {pattern}"
            chosen.update(steps_of([Target(Path(), tuple(matching))]))
        for step in steps:
            planned = PlannedStep(step)
            self.steps |= dict.fromkeys(planned.outputs, planned)
            if step in chosen:
                quick = {"iterations": 4} if planned.command in ("train-mono", "train-tri") else {}
                call = replace(step.call, settings=quick | step.call.settings)
                run_with(load_command(call.command), call.args(JobOptions()))
            elif planned.command in self.planters:
                self.planters[planned.command](planned)

    def behind(self, path, command):
        """The step that writes this dir, or the dir of this file. It has to be one of `command`."""
        step = self.steps.get(path) or self.steps[path.parent]
        assert step.command == command
        return step

    def score_with_rate(self, rate):
        """The planted score step with this test error rate, as a number or a cell."""
        return self._scores[round(float(rate), 2)]

    def _plant_score(self, step):
        count = self._unused_error_counts.pop()
        dev = self._errors(count + 400)
        test = self._errors(count)
        step.output.mkdir(parents=True, exist_ok=True)
        Score("gmm", step["arm"], "phone", Setting(1.0), dev, test).write(step.output)
        step.test_rate = 100 * count / _PHONES
        step.dev_rate = step.test_rate + 40
        step.insertion_rate = 100 * sum(row[2] for row in test.by_utterance.values()) / _PHONES
        self._scores[round(step.test_rate, 2)] = step

    def _errors(self, count):
        """So many errors, spread at random over the three kinds and the utterances that real scores have too."""
        utterances = list(rows(TEST / "text"))
        lengths = [len(part) for part in np.array_split(np.arange(_PHONES), len(utterances))]
        cells = 3 * len(utterances)
        edits = self._rng.multinomial(count, np.full(cells, 1 / cells)).reshape(-1, 3)
        return Errors(dict(zip(utterances, np.column_stack([lengths, edits]).tolist(), strict=True)))
