#!/usr/bin/env python3
"""Find out on dev whether synthetic speech helps, and say which data to train on. No test set is read.

    trisynth select --dev data/dev --models gmm,ctc data/train data/lang exp/tri1_ali exp/select

It tries real speech alone, speed perturbation, SpecAugment, each generator and two doses. The choice is
written to exp/selection.json in the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.cli import run_command
from steps_py.libs.experiment.arms import BASELINE
from steps_py.libs.experiment.guard import search, write_selection
from steps_py.libs.experiment.steps import Step, Target, run_steps, with_needs
from steps_py.libs.experiment.study import Study, StudyOptions
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Tuning
from utils_py.errors import log
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of real speech, with features and text")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    dev: Path | None = option(None, "data dir to judge on; else one is held out of <data>")
    minutes: float = option(30.0, "start no further training after this long; the baseline always runs", minimum=0)
    study: StudyOptions = group(StudyOptions)


def _open_study(args: Args) -> Study:
    train, dev = args.data, args.dev
    if dev is None:
        train, dev = args.work_dir / "data/held_in", args.work_dir / "data/held_out"
        run_command("hold-out", ["--", *map(str, (args.data, train, dev))])
    return Study(Target(train), Target(dev), Target(args.lang), Target(args.ali_dir), args.work_dir, args.study)


def run(args: Args) -> None:
    deadline, models = time.monotonic() + 60 * args.minutes, args.study.model_names
    study, done, untried = _open_study(args), set[Step](), set[tuple[str, str]]()

    def attempt(pairs: Sequence[tuple[str, str]], every_seed: bool) -> dict[tuple[str, str], list[Errors]]:
        tunings = {
            pair: [study.tuning(*pair, seed) for seed in study.seeds(*pair)[: None if every_seed else 1]]
            for pair in pairs
            if not study.obstacle(*pair)
        }
        steps = with_needs(step for own in tunings.values() for made in own for step in made.steps)
        is_first = not every_seed and all(arm == BASELINE for _, arm in pairs)
        left = [step for step in steps if step not in done]
        done.update(run_steps(left, args.study.engine.jobs, math.inf if is_first else deadline))
        found = {pair: [Tuning.read(m.path).dev for m in own if m.steps[0] in done] for pair, own in tunings.items()}
        untried.update(pair for pair, runs in found.items() if not runs)
        return {pair: runs for pair, runs in found.items() if runs}

    selection = {}
    for model, choice in search(models, attempt).items():
        data, ali = study.training_data(model, choice.arm)
        places = {"data": data, "ali": ali, "model": study.model(model, choice.arm, args.study.seed)}
        selection[model] = asdict(choice) | {name: str(made.path) for name, made in places.items()}
        selection[model]["untried"] = sorted(arm for name, arm in untried if name == model)
        print(f"{model}: {choice.sentence} The data is {data.path}, and the model {places['model'].path}.")
    write_selection(args.work_dir / "exp/selection.json", selection)
    if untried:
        log.info("no time for %s. Run again to go on", ", ".join(map(" on ".join, sorted(untried))))
