"""What a paper has to provide, and running its experiments to tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from steps_py.libs.experiment.papers.recipe import PaperArgs, PaperRecipe
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.sheets import Sheet

Options = TypeVar("Options")


@dataclass(frozen=True)
class Experiment:
    """The plan for one table.

    needs: the dirs that the table is read from. A table that only counts what is in the corpus needs none.
    sheet: reads those dirs and lays out the table. It is called once they have all been made.
    """

    needs: Iterable[Target]
    sheet: Callable[[], Sheet]


@dataclass(frozen=True)
class Paper(Generic[Options]):
    """A paper's experiments. `Options` is the dataclass of the options that only this paper has.

    directory: its dirs go into data/<directory> and exp/<directory> of the work dir, and its tables into
               exp/tables/<directory>_<table>.json.
    tables:    by the name that --table takes, a function that plans the table. It runs no step, so that bad options
               are reported before any training. Tables share a step by planning the same output dir, and must then
               give it the same command.
    """

    directory: str
    tables: Mapping[str, Callable[[PaperRecipe, Options], Experiment]]

    def replicate(self, args: PaperArgs, options: Options, names: Sequence[str] = ()) -> None:
        """Make what the named tables need, then write and print them. Without names, do so for every table."""
        other_sets = [getattr(options, name, None) for name in ("other_dev", "other_test")]
        with Scheduler(args.engine.jobs) as scheduler:
            recipe = PaperRecipe(self.directory, args).without_overlap(list(filter(None, other_sets)), scheduler)
            experiments = {name: self.tables[name](recipe, options) for name in names or self.tables}
            scheduler.make([target for experiment in experiments.values() for target in experiment.needs])
        for name, experiment in experiments.items():
            sheet = experiment.sheet()
            sheet.write(args.work_dir / f"exp/tables/{self.directory}_{name}.json")
            print(sheet, end="\n\n")
