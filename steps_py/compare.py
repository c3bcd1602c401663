#!/usr/bin/env python3
"""Train each model on each arm, tune on dev, score on test, and print the table.

    trisynth compare --arms speed,synthetic data/train data/dev data/test data/lang exp/tri1_ali exp/compare

The table is also written to exp/results.csv in the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.experiment.arms import BASELINE, Arm, parse_arms
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.results import format_table, result_rows, write_csv
from steps_py.libs.experiment.selection import read_selection
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import STAGES, Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from steps_py.libs.scoring.scores import Score
from utils_py.errors import log
from utils_py.runtime.options import argument, convert_list, group, option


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
    only: str | None = option(None, "run this stage's steps alone, and print nothing", choices=STAGES[:-1])
    also: tuple[Path, ...] = option((), "a dir from trisynth score to add to the table")
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    work = WorkDir(args.work_dir, Target(args.data), Target(args.lang), Target(args.ali_dir), args.study, args.more)
    study = Study(work, Target(args.dev))
    arms = parse_arms(args.arms)
    models = parse_models(args.study.models)
    chosen = read_selection(args.selection) if args.selection else {}

    scores = []
    impossible: dict[str, list[str]] = {}
    for model in models:
        for arm in dict.fromkeys([*arms, chosen.get(model, BASELINE)]):
            obstacle = study.obstacle(model, arm)
            if obstacle:
                impossible.setdefault(obstacle, []).append(f"{model} model for the arm {arm}")
            else:
                scores += _scores(study, model, arm, args)
    if impossible and not args.only:
        log.info("; ".join(f"no {' or '.join(systems)}, since {reason}" for reason, systems in impossible.items()))

    targets = scores + _dose_scores(study, models, arms, args)
    steps = with_needs(step for target in targets for step in target.steps)
    run_steps((step for step in steps if args.only in (None, step.stage)), args.study.engine.jobs)
    if not args.only:
        score_dirs = [*args.also, *(target.path for target in scores)]
        rows = result_rows([Score.read(path) for path in score_dirs], chosen)
        write_csv(args.work_dir / "exp/results.csv", rows)
        print("\n".join(format_table(rows)))


def _scores(study: Study, model: str, arm: Arm, args: Args) -> list[Target]:
    """The score dirs behind one row of the table."""
    scores = [study.score(args.test, model, arm, seed, "phone") for seed in study.seeds(model)]
    if args.wer:
        scores.append(study.score(args.test, model, arm, args.study.seed, "word"))
    return scores


def _dose_scores(study: Study, models: list[str], arms: list[Arm], args: Args) -> list[Target]:
    """The score dirs behind the report's curve of doses."""
    doses = convert_list(args.doses, float, "--doses")
    arm = next((arm for arm in arms if "synthetic" in arm), None)
    if arm is None:
        return []
    return [
        replace(study, dose=dose).score(args.test, model, arm, args.study.seed, "phone")
        for dose in doses
        for model in models
        if not study.obstacle(model, arm)
    ]
