#!/usr/bin/env python3
"""Train a CTC teacher, label recordings with it, and train the next teacher on them too, while dev improves.

    trisynth self-train data/train data/dev data/lang exp/tri1_ali recordings exp/selftrain

data/labelled in the work dir becomes a link to the best round's labels, for the option --labelled of compare and
select. If the recordings add nothing, there is no such link.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.overlap import without_overlap
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.self_training import SelfTrainingOptions, self_train
from steps_py.libs.experiment.settings import ModelOptions, StudyOptions
from steps_py.libs.experiment.steps import Target
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of transcribed speech, with audio and features")
    dev: Path = argument("data dir to judge the teachers on, with the same features")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data")
    recordings: Path = argument("folder of audio, or data dir with wav.scp")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    self_training: SelfTrainingOptions = group(SelfTrainingOptions)
    teachers: ModelOptions = group(ModelOptions)


def run(args: Args) -> None:
    options = StudyOptions(**vars(args.teachers))
    work = WorkDir(args.work_dir, Target(args.data), Target(args.lang), Target(args.ali_dir), options)
    with Scheduler(options.engine.jobs) as scheduler:
        study = without_overlap(Study(work, Target(args.dev)), _test_sets(args), scheduler)
        self_train(study, Target(args.recordings), args.self_training, scheduler)


def _test_sets(args: Args) -> list[Path]:
    """The data dirs of --exclude, which the teachers must not be trained on either. It may also name mere audio."""
    data_dirs = (path for path in args.self_training.exclude if (path / "text").is_file())
    return [path for path in data_dirs if path.resolve() != args.data.resolve()]
