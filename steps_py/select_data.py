#!/usr/bin/env python3
"""Find out on dev whether synthetic speech helps, and say which data to train on. No test set is read.

    trisynth select --dev data/dev --models gmm,ctc data/train data/lang exp/tri1_ali exp/select

It tries real speech alone, speed perturbation, SpecAugment, each generator and two doses. The choice is
written to exp/selection.json in the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.overlap import without_overlap
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.trials import select_arms
from steps_py.libs.experiment.workdir import WorkDir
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
    recogniser: bool = option(False, "also write exp/recogniser, from the selected arm")
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    parse_models(args.study.models)
    with Scheduler(args.study.engine.jobs) as scheduler:
        train, dev = _train_and_dev(args)
        work = WorkDir(args.work_dir, train, Target(args.lang), Target(args.ali_dir), args.study)
        selection = select_arms(without_overlap(Study(work, dev), [], scheduler), args.minutes, scheduler)
        print(*selection.verdicts, sep="\n", flush=True)
        if args.recogniser:
            print(selection.make_recogniser(scheduler))


def _train_and_dev(args: Args) -> tuple[Target, Target]:
    if args.dev:
        return Target(args.data), Target(args.dev)
    held_in = args.work_dir / "data/held_in"
    held_out = step("prepare", args.work_dir / "data/held_out", "hold-out", Target(args.data), Target(held_in))
    return held_out.twin(held_in), held_out
