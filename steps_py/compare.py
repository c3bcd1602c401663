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

from steps_py.libs.experiment.arms import ingredients, parse_arms
from steps_py.libs.experiment.guard import read_selection
from steps_py.libs.experiment.results import format_table, result_rows, write_csv
from steps_py.libs.experiment.steps import STAGES, Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study, StudyOptions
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
    arms: str = option("speed,specaugment,synthetic", "the arms besides baseline, with commas between them")
    more: Path | None = option(None, "data dir of further real speech, for the arm more")
    selection: Path | None = option(None, "selection.json from trisynth select, for the arm selected")
    wer: bool = option(False, "also measure word error rates, with each arm's first model")
    doses: str = option("", "further doses of the first arm with synthetic, for the report; one seed each")
    only: str | None = option(None, "run this stage's steps alone, and print nothing", choices=STAGES[:-1])
    also: tuple[Path, ...] = option((), "a dir from trisynth score to add to the table")
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    dirs = (Target(args.data), Target(args.dev), Target(args.lang), Target(args.ali_dir))
    study, arms = Study(*dirs, args.work_dir, args.study, args.more), parse_arms(args.arms)
    chosen = read_selection(args.selection) if args.selection else {}
    scores = []
    for model in args.study.model_names:
        for arm in dict.fromkeys([*arms, chosen.get(model, arms[0])]):
            if obstacle := study.obstacle(model, arm):
                if not args.only:
                    log.info("no %s model for the arm %s, since %s", model, arm, obstacle)
                continue
            scores += [study.score(args.test, model, arm, seed, "phone") for seed in study.seeds(model, arm)]
            scores += [study.score(args.test, model, arm, args.study.seed, "word")] * args.wer
    dosed = [
        replace(study, dose=dose).score(args.test, model, arm, args.study.seed, "phone")
        for dose in convert_list(args.doses, float, "--doses")
        for arm in [arm for arm in arms if "synthetic" in ingredients(arm)][:1]
        for model in args.study.model_names
        if not study.obstacle(model, arm)
    ]
    steps = with_needs(step for made in scores + dosed for step in made.steps)
    run_steps((step for step in steps if args.only in (None, step.stage)), args.study.engine.jobs)
    if not args.only:
        rows = result_rows([Score.read(path) for path in (*args.also, *(made.path for made in scores))], chosen)
        write_csv(args.work_dir / "exp/results.csv", rows)
        print("\n".join(format_table(rows)))
