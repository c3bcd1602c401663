"""The guard: keep synthetic speech only if the dev set shows that it helps."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.arms import BASELINE, INGREDIENTS, arm_of, ingredients, is_control
from steps_py.libs.scoring.bootstrap import Estimate, mean_rate, paired_difference
from steps_py.libs.scoring.errors import Errors
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.outputs import replace_file

_FORMAT, _VERSION = "trisynth-selection", 1
# What is tried, in the order in which it deserves the time. With True, speed perturbation is added if it helps.
_ROUNDS = (
    (BASELINE, False),
    ("speed", False),
    ("synthetic", True),
    ("synthetic", False),
    ("specaugment", True),
    ("synthetic+light", True),
    ("formant", False),
    ("trajectory", False),
)

# The dev errors of each arm, one for each seed.
Trials = Mapping[str, Sequence[Errors]]
# Trains and tunes (model, arm) pairs with the first seed, or with all, and gives the errors of those that finished.
Trier = Callable[[Sequence[tuple[str, str]], bool], Mapping[tuple[str, str], Sequence[Errors]]]


@dataclass(frozen=True)
class Choice:
    arm: str
    sentence: str
    # The dev error rate of each arm that was tried, with the first seed.
    tried: dict[str, float]


def _best(trials: Trials, arms: Iterable[str]) -> str | None:
    return min(arms, key=lambda arm: mean_rate(trials[arm]), default=None)


def _best_control(trials: Trials) -> str:
    return _best(trials, filter(is_control, trials)) or BASELINE


def _best_synthetic(trials: Trials) -> str | None:
    return _best(trials, (arm for arm in trials if not is_control(arm)))


def _spell(change: Estimate) -> str:
    return f"{change.value:+.2f} points, 95% interval {change.low:+.2f} to {change.high:+.2f}"


def decide(trials: Trials) -> tuple[str, str]:
    """An arm, and why. Real speech alone gives way only to an arm whose whole interval lies below it."""
    control, synthetic = _best_control(trials), _best_synthetic(trials)
    kept = control if paired_difference(trials[control], trials[BASELINE]).high < 0 else BASELINE
    instead = "Train on the real speech alone." if kept == BASELINE else f"Train on the arm {kept}."
    if synthetic is None:
        return kept, f"Synthetic speech is left out, because there was no time to try it. {instead}"
    change = paired_difference(trials[synthetic], trials[kept])
    rates = f"{mean_rate(trials[synthetic]):.2f}% of dev phones wrong"
    evidence = f"the arm {synthetic} gets {rates}, against {mean_rate(trials[kept]):.2f}% for {kept} ({_spell(change)})"
    if change.high >= 0:
        return kept, f"Synthetic speech is left out, because it does not clearly help: {evidence}. {instead}"
    if _best(trials, (control, synthetic)) == control:
        return kept, f"Synthetic speech is left out, because {control} does as well without it. {instead}"
    return synthetic, f"Synthetic speech helps, and is kept: {evidence}."


def search(models: Sequence[str], attempt: Trier) -> dict[str, Choice]:
    """Screen the candidates with one seed each, then decide among the best of them with every seed."""
    screened: dict[str, Trials] = {model: {} for model in models}
    for name, on_speed in _ROUNDS:
        bases = {model: ingredients(_best_control(own)) & {"speed"} for model, own in screened.items() if on_speed}
        pairs = [(model, arm_of(ingredients(name).union(bases.get(model, ())))) for model in models]
        for (model, arm), runs in attempt(pairs, False).items():
            screened[model] = {**screened[model], arm: runs}
    finalists = {m: {BASELINE, _best_control(own), _best_synthetic(own) or BASELINE} for m, own in screened.items()}
    confirmed = attempt([(model, arm) for model in models for arm in sorted(finalists[model])], True)
    choices = {}
    for model, own in screened.items():
        trials = {arm: confirmed.get((model, arm), runs) for arm, runs in own.items() if arm in finalists[model]}
        choices[model] = Choice(*decide(trials), {arm: round(mean_rate(runs), 2) for arm, runs in own.items()})
    return choices


def write_selection(path: Path, models: Mapping[str, Mapping[str, object]]) -> None:
    text = json.dumps({"format": _FORMAT, "version": _VERSION, "models": models}, indent=1) + "\n"
    replace_file(path, text, ours_start_with=text[: text.index(",")])


def _read_field(path: Path, name: str) -> dict[str, str]:
    try:
        return {model: "".join(choice[name]) for model, choice in read_json(path, _FORMAT, _VERSION)["models"].items()}
    except (LookupError, TypeError, AttributeError):
        raise TrisynthError(f"{path}: damaged. Run trisynth select again.") from None


def read_selection(path: Path) -> dict[str, str]:
    """The arm of each model."""
    arms = _read_field(path, "arm")
    if not all(ingredients(arm) <= set(INGREDIENTS) for arm in arms.values()):
        raise TrisynthError(f"{path}: has an arm that this trisynth does not know. Run trisynth select again.")
    return {model: arm_of(ingredients(arm)) for model, arm in arms.items()}


def read_reasons(path: Path) -> dict[str, str]:
    return _read_field(path, "sentence")
