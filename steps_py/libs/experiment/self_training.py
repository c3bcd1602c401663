"""Self-training: a teacher labels recordings, and the next teacher is trained on them too, while dev improves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.study import Study
from steps_py.libs.labelling.writing import read_dev_rate
from utils_py.errors import NothingToLabel, TrisynthError, log
from utils_py.runtime.options import option

# Another round is worth its time if the last one lowered the errors by this share.
_MIN_GAIN = 0.02


@dataclass(frozen=True)
class SelfTrainingOptions:
    rounds: int = option(3, "most times that the recordings are labelled", minimum=1, maximum=20, main=True)
    exclude: tuple[Path, ...] = option((), "data dir whose speech to leave out, such as the test set", main=True)


def self_train(
    study: Study, recordings: Target, options: SelfTrainingOptions, scheduler: Scheduler, arm: Arm | None = None
) -> None:
    """Make data/labelled a link to the best round's labels. If the recordings add nothing, there is no such link.

    arm: what every teacher is trained on besides any labels, in place of the usual.
    """
    link = study.work.data("labelled")
    if link.exists() and not link.is_symlink():
        raise TrisynthError(f"{link}: exists, and is no link of trisynth's. Choose another work dir.")
    if not study.work.can_recompute_features:
        raise TrisynthError(
            f"{study.work.train.path}: self-training needs its audio, and features without pitch or VTLN."
        )
    best = None
    best_rate = math.inf
    for number in range(1, options.rounds + 1):
        labelled = _labels(study, recordings, options, number, best, arm)
        try:
            scheduler.make([labelled])
        except NothingToLabel as error:
            log.warning("%s", error)
            break
        rate = read_dev_rate(labelled.path)
        log.info("round %d: the teacher's labels get %.2f%% of dev phones wrong", number, rate)
        has_gained = rate < (1 - _MIN_GAIN) * best_rate
        if rate < best_rate:
            best, best_rate = labelled.path, rate
        if not has_gained:
            break
    link.unlink(missing_ok=True)
    if best:
        link.symlink_to(best.name)
        log.info("%s is %s", link, best)


def _labels(
    study: Study, recordings: Target, options: SelfTrainingOptions, number: int, earlier: Path | None, given: Arm | None
) -> Target:
    """One round's labels, from a teacher that is trained on the transcribed speech and any earlier labels."""
    work = study.work
    # The first teacher is an arm of a comparison in the same work dir, which so need not train it again.
    arm = Arm.named("selftrain" if earlier else "speed")
    if not work.has_encoder_features:
        arm = arm.plus("synthetic")
    if given:
        arm = given.plus("selftrain") if earlier else given
    teachers_work = work
    if earlier:
        teachers_work = replace(work, path=work.exp(f"round{number}"), options=replace(work.options, labelled=earlier))
    return step(
        "fit",
        work.data(f"labelled{number}"),
        "label",
        recordings,
        study.teachers_language_model(),
        replace(study, work=teachers_work).model("ctc", arm, work.options.seed),
        dev=study.dev,
        like=work.train,
        exclude=(work.train, *options.exclude),
        lexicon=work.options.lexicon,
    )
