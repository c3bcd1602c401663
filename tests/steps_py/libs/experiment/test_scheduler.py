import logging
import subprocess
import sys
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


PROGRAM = """
import os, signal, sys, time
from pathlib import Path
{prelude}
from steps_py.cli import exit_status

def recipe():
    from steps_py import subset
    from steps_py.libs.experiment.scheduler import Scheduler
    from steps_py.libs.experiment.steps import Target, step
    from utils_py.runtime.jobs import JobOptions
    from utils_py.runtime.tally import logging_to

    def build(args, outputs):
        if args.out_data.name == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if args.out_data.name == "endless":
            time.sleep(3600)
        print("nltk" in sys.modules)
        import nltk

    subset.build = build
    steps = [step("features", Path(name), "subset", Target(Path("data/train")), minutes=0.1) for name in sys.argv[2:]]
    with logging_to(Path("log"), "recipe"):
        Scheduler(JobOptions(nj=int(sys.argv[1]))).make(steps)

sys.exit(exit_status("recipe", recipe))
"""


def run_program(*words, prelude=""):
    """A recipe whose subset is patched, which only a forked step can see. The patch says whether it finds NLTK."""
    command = [sys.executable, "-c", PROGRAM.format(prelude=prelude), *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)


def test_our_own_program_forks_its_steps_and_imports_their_slow_libraries_once(recipe):
    assert run_program("1", "first", "second").stdout.split() == ["False", "True"]
    assert Path("log").read_text().splitlines() == ["subset: wrote first", "subset: wrote second"]


def test_a_program_that_had_numpy_before_us_starts_its_steps_afresh(recipe):
    assert not run_program("1", "first", prelude="import numpy").stdout
    assert Path("first/feats.scp").is_file()


def test_a_fork_that_is_killed_is_named_and_the_others_are_stopped(recipe):
    assert "subset was ended by signal 9" in run_program("2", "endless", "killed").stderr
    assert not Path("endless").exists()
