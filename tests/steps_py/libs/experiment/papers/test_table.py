"""What holds for every paper's plan, at its full size."""

from pathlib import Path

import pytest

from steps_py.cli import COMMANDS, load_command
from steps_py.libs.experiment.papers.recipe import PaperRecipe
from steps_py.libs.experiment.papers.table import PAPERS
from steps_py.libs.experiment.steps import Target, steps_of
from tests.steps_py.libs.experiment.papers.planned import ARGUMENTS, TEST, PlannedStep
from utils_py.runtime.commandline import parse

# For each paper, the field of its command's arguments that has its options, and what turns on all of its systems.
FULL_SIZE = {
    "triphones": ("triphones", []),
    "pseudo": ("sweeps", ["--other-data=other/train", "--other-dev=other/dev", "--other-test=other/test"]),
    "formant": ("rescoring", []),
    "units": ("units", []),
    "merging": ("merging", ["--glottal-dict=data/local/dict", "--other-test=other/test"]),
}


def test_each_paper_has_a_command_and_a_directory_of_its_own():
    commands = {name for group in COMMANDS.values() for name in group if name.startswith("replicate-")}
    assert commands == {f"replicate-{name}" for name in PAPERS}
    assert len({paper.directory for paper in PAPERS.values()}) == len(PAPERS)


def plan_every_table(name):
    """Each table's steps. Those that several tables share are there several times."""
    field, options = FULL_SIZE[name]
    args = parse(load_command(f"replicate-{name}").Args, [*options, *ARGUMENTS])
    recipe = PaperRecipe(PAPERS[name].directory, args)
    steps = []
    for plan in PAPERS[name].tables.values():
        for target in plan(recipe, vars(args)[field]).needs:
            steps += steps_of([target])
    return steps


@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_steps_are_consistent(name, planned):
    steps = plan_every_table(name)
    calls = {}
    for step in steps:
        assert calls.setdefault(step.output, step.call) == step.call, "two commands write one dir"

    parsed = {step: PlannedStep(step) for step in set(steps)}
    writers = {path: step for step in parsed for path in parsed[step].outputs}
    homes = {Path(top, PAPERS[name].directory) for top in ("data", "exp")}
    assert {path.parent for path in writers} == homes
    for step in parsed:
        earlier = steps_of([Target(step.output, step.needs)])
        for path in parsed[step].inputs:
            writer = writers.get(path) or writers.get(path.parent)
            assert writer is None or writer in earlier, f"{step.output} does not wait for {path}"
        if parsed[step].command.startswith("train-"):
            assert not any(TEST in parsed[need].inputs for need in [*earlier, step]), "trained on test data"
