"""The stages as someone with recordings sees them: a few steps in plain words, and about how long is left."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.workdir import seconds_of
from steps_py.libs.recipe.options import STAGES
from steps_py.libs.recipe.presets import is_whisper
from steps_py.libs.recipe.targets import Recipe
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.outputs import replace_json

# By the stage that starts each.
_STEPS = {
    "prepare": "reading the recordings",
    "features": "computing features",
    "baseline": "aligning and checking the transcripts",
    "fit": "making more speech to learn from",
    "nnet": "training",
    "score": "measuring the errors",
}
# It has the seconds that this run's stages took, and those that were expected of them.
_FILE = "log/pace.json"
_FORMAT = "trisynth-pace"
_VERSION = 1
# Until it has shown otherwise, the machine counts as one of the usual speed, as if for this many seconds.
_PRIOR_SECONDS = 20

# In seconds on one fast core.
_FOR_A_MINUTE_OF_FEATURES = {"none": 0.3, "whisper": 1.5, "other": 14}
_FOR_A_MINUTE_OF_GMMS = 4
_FOR_A_THOUSAND_UPDATES = {"chain": 65, "other": 14}
_FOR_SCORING_AN_ARM = 25
_FOR_STARTING = 8
_SYNTHETIC_MINUTES = 30


@contextmanager
def shown_as_step(recipe: Recipe, stage: int, scheduler: Scheduler) -> Iterator[None]:
    path = recipe.settings.exp / _FILE
    took, expected = (0.0, 0.0) if stage == recipe.settings.options.stage_numbers[0] else _read_pace(path)
    # Before the import, the amount of speech is not known.
    costs = _expected_seconds(recipe) if stage else {}
    if title := _STEPS.get(STAGES[stage]):
        ahead = sum(costs.get(STAGES[number], 0) for number in recipe.settings.options.stage_numbers if number >= stage)
        minutes = math.ceil(ahead * (took + _PRIOR_SECONDS) / (expected + _PRIOR_SECONDS) / 60)
        left = f" (about {minutes} minute{'s' if minutes > 1 else ''} left)" if costs else ""
        number = list(_STEPS).index(STAGES[stage]) + 1
        print(f"Step {number} of {len(_STEPS)}: {title}{left}", file=sys.stderr, flush=True)
    start = time.monotonic()
    yield
    if scheduler.has_worked and (cost := costs.get(STAGES[stage])):
        took, expected = took + time.monotonic() - start, expected + cost
    replace_json(path, _FORMAT, _VERSION, {"took": took, "expected": expected})


def _read_pace(path: Path) -> tuple[float, float]:
    with suppress(TrisynthError, LookupError, TypeError, ValueError):
        document = read_json(path, _FORMAT, _VERSION)
        return float(document["took"]), float(document["expected"])
    return 0.0, 0.0


def _expected_seconds(recipe: Recipe) -> dict[str, float]:
    """By stage."""
    settings, speech = recipe.settings, recipe.speech
    unlabelled = speech.untranscribed if settings.labels_own_audio else None
    train, dev, test, long, audio = (
        seconds_of(part.path) / 60 if part else 0 for part in (*speech.parts.values(), speech.long, unlabelled)
    )
    encoding = _seconds_to_encode(settings.encoder)
    teachers_encoding = _seconds_to_encode(settings.options.align_with or settings.encoder)
    training = settings.study.training
    pace = _FOR_A_THOUSAND_UPDATES["chain" if "chain" in settings.study.models else "other"]
    arm = training.networks * training.updates / 1000 * pace
    arms = len(settings.arms) * settings.study.seeds
    aligning = teachers_encoding * train if settings.options.align_with else 0
    costs = {
        "features": encoding * (train + dev + test),
        "baseline": _FOR_A_MINUTE_OF_GMMS * (train + long) + 2 * encoding * long + aligning,
        "fit": 2 * (encoding * (train + long) + aligning) + (teachers_encoding * audio + arm if audio else 0),
        "synthesise": sum((1 + encoding) * _SYNTHETIC_MINUTES for each in settings.arms if each.synthetic),
        "nnet": 0 if settings.study.models == "gmm" else arm * (arms - bool(audio and not settings.options.align_with)),
        "score": _FOR_SCORING_AN_ARM * arms,
    }
    return {stage: _FOR_STARTING + cost / settings.study.engine.jobs.nj for stage, cost in costs.items()}


def _seconds_to_encode(encoder: str | None) -> float:
    kind = "none" if not encoder else "whisper" if is_whisper(encoder) else "other"
    return _FOR_A_MINUTE_OF_FEATURES[kind]
