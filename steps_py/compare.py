#!/usr/bin/env python3
"""Train each model on each arm, tune on dev, score on test, and print the table.

    trisynth compare --arms speed,synthetic data/train data/dev data/test data/lang exp/tri1_ali exp/compare

The table is also written to exp/results.csv in the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.arms import parse_arms
from steps_py.libs.experiment.comparison import Comparison
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.overlap import without_overlap
from steps_py.libs.experiment.results import format_table
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.selection import read_selection
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from utils_py.runtime.options import argument, convert_list, group, option

_STAGES = ("features", "fit", "synthesise", "pseudo", "combine", "gmm", "nnet")


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of real speech, with features and text")
    dev: Path = argument("data dir to tune on")
    test: Path = argument("data dir to measure on")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    arms: str = option("speed,specaugment,synthetic", "the arms besides baseline, with commas between them", main=True)
    more: Path | None = option(None, "data dir of further real speech, for the arm more")
    selection: Path | None = option(None, "selection.json from trisynth select, for the arm selected")
    wer: bool = option(False, "also measure word error rates, with each arm's first model", main=True)
    doses: str = option("", "further doses of the first arm with synthetic, for the report; one seed each")
    only: str | None = option(None, "run only this stage's steps, and those that they lack", choices=_STAGES)
    also: tuple[Path, ...] = option((), "a dir from trisynth score to add to the table")
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    work = WorkDir(args.work_dir, Target(args.data), Target(args.lang), Target(args.ali_dir), args.study, args.more)
    doses = convert_list(args.doses, float, "--doses")
    chosen = read_selection(args.selection) if args.selection else {}
    arms = parse_arms(args.arms)
    parse_models(args.study.models)
    with Scheduler(args.study.engine.jobs) as scheduler:
        study = without_overlap(Study(work, Target(args.dev)), [args.test], scheduler)
        comparison = Comparison(study, Target(args.test), arms, args.wer, doses, chosen)
        if args.only:
            scheduler.make(comparison.targets, args.only)
        else:
            rows = comparison.tabulate(scheduler, [Target(path) for path in args.also])
            print(*format_table(rows), sep="\n")
