import logging
from pathlib import Path

import pytest

from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Target, step
from tests.helpers import TRAIN, load_json
from utils_py.errors import TrisynthError, log
from utils_py.runtime.jobs import JobOptions

JOBS = JobOptions(nj=2)


def subset(name, source, **settings):
    return step("features", Path(name), "subset", source, **settings)


def test_settings_go_over_option_files_and_are_checked(tmp_path):
    (tmp_path / "subset.conf").write_text("--minutes=5\n--seed=3\n")
    (planned,) = subset("out", Target(TRAIN), minutes=1, narrow=None, config=[tmp_path / "subset.conf"]).steps
    args = planned.call.args(JOBS)
    assert (args.data, args.out_data, args.minutes, args.seed) == (TRAIN, Path("out"), 1.0, 3)
    for settings, message in (({"minuets": 1}, "Did you mean --minutes"), ({"seed": 0.5}, "a whole number")):
        with pytest.raises(TrisynthError, match=message):
            subset("out", Target(TRAIN), **settings).steps[0].call.args(JOBS)


def test_steps_run_after_their_needs_and_a_failure_costs_only_what_needs_it(recipe, monkeypatch, caplog):
    monkeypatch.setattr(log, "propagate", True)
    caplog.set_level(logging.INFO, log.name)
    # A user's script must not take the place of one of Python's modules.
    Path("random.py").write_text("raise SystemExit(3)\n")
    second = subset("second", subset("first", Target(TRAIN), minutes=0.3), minutes=0.1)
    broken = subset("broken", Target(Path("absent")), minutes=0.1)
    with Scheduler(JOBS) as scheduler:
        scheduler.make([second, subset("never", broken, minutes=0.1)], optional=True)
    assert load_json("second/trisynth.json")["settings"]["data"] == "first"
    assert scheduler.failed == set(broken.steps) and not Path("never").exists()

    with Scheduler(JOBS) as scheduler:
        scheduler.make([second])
        with pytest.raises(TrisynthError, match="subset failed: absent: no such directory"):
            scheduler.make([broken])
    assert caplog.messages[-1] == "kept 2 dir(s) that were up to date"


def test_a_stage_makes_the_inputs_that_it_lacks_and_leaves_those_that_are_there(recipe):
    for minutes in (0.3, 0.2):
        first = subset("first", Target(TRAIN), minutes=minutes)
        Scheduler(JOBS).make([step("gmm", Path("second"), "subset", first, minutes=0.1)], "gmm")
        assert load_json("first/trisynth.json")["settings"]["minutes"] == 0.3
