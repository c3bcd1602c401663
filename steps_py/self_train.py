#!/usr/bin/env python3
"""Train a CTC teacher, label recordings with it, and train the next teacher on them too, while dev improves.

    trisynth self-train data/train data/dev data/lang exp/tri1_ali recordings exp/selftrain

data/labelled in the work dir becomes a link to the best round's labels, for the option --labelled of compare and
select. If the recordings add nothing, there is no such link.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import math
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.cli import run_command
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study
from steps_py.libs.experiment.workdir import WorkDir
from steps_py.libs.labelling.writing import read_dev_rate
from utils_py.errors import NothingToLabel, TrisynthError, log
from utils_py.runtime.options import argument, group, option

# Another round is worth its time if the last one lowered the errors by this share.
_MIN_GAIN = 0.02


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of transcribed speech, with audio and features")
    dev: Path = argument("data dir to judge the teachers on, with the same features")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data")
    recordings: Path = argument("folder of audio, or data dir with wav.scp")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    rounds: int = option(3, "most times that the recordings are labelled", minimum=1, maximum=20, main=True)
    exclude: tuple[Path, ...] = option((), "data dir whose speech to leave out, such as the test set", main=True)
    study: StudyOptions = group(StudyOptions)


def run(args: Args) -> None:
    link = args.work_dir / "data/labelled"
    if link.exists() and not link.is_symlink():
        raise TrisynthError(f"{link}: exists, and is no link of trisynth's. Choose another work dir.")
    best = None
    best_rate = math.inf
    for number in range(1, args.rounds + 1):
        try:
            labelled = _label(args, number, best)
        except NothingToLabel as error:
            log.warning("%s", error)
            break
        rate = read_dev_rate(labelled)
        log.info("round %d: the teacher's labels get %.2f%% of dev phones wrong", number, rate)
        has_gained = rate < (1 - _MIN_GAIN) * best_rate
        if rate < best_rate:
            best, best_rate = labelled, rate
        if not has_gained:
            break
    link.unlink(missing_ok=True)
    if best:
        link.symlink_to(best.name)
        log.info("%s is %s", link, best)


def _label(args: Args, number: int, earlier: Path | None) -> Path:
    """Train a teacher on the transcribed speech and any earlier labels, and return the dir that it labels."""
    work = WorkDir(args.work_dir, Target(args.data), Target(args.lang), Target(args.ali_dir), args.study)
    if not work.can_recompute_features:
        raise TrisynthError(f"{args.data}: self-training needs its audio, and features without pitch or VTLN.")
    lm = Study(work, Target(args.dev)).teachers_language_model()
    # The first teacher is an arm of a comparison in the same work dir, which so need not train it again.
    arm = Arm.named("selftrain" if earlier else "speed")
    if earlier:
        work = replace(work, path=work.exp(f"round{number}"), options=replace(args.study, labelled=earlier))
    if not work.has_encoder_features:
        arm = arm.plus("synthetic")
    teacher = Study(work, Target(args.dev)).model("ctc", arm, args.study.seed)
    jobs = args.study.engine.jobs
    run_steps(with_needs([*lm.steps, *teacher.steps]), jobs)

    labelled = args.work_dir / f"data/labelled{number}"
    options = [f"--nj={jobs.nj}", f"--cmd={jobs.cmd}", f"--dev={args.dev}", f"--like={args.data}"]
    options += [f"--exclude={path}" for path in (args.data, *args.exclude)]
    paths = (args.recordings, lm.path, teacher.path, labelled)
    run_command("label", [*options, *args.study.lexicon_option, "--", *map(str, paths)])
    return labelled
