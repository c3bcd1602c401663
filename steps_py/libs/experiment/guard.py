"""The guard: keep synthetic speech only if it does better on dev, and dev rules out that it does real harm."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.scoring.bootstrap import mean_rate
from steps_py.libs.scoring.dev_gain import DevGain
from steps_py.libs.scoring.errors import Errors

# A harm of this many percent of the errors gets past the guard with about this probability.
_HARM = 5.0
_RISK = 0.04
# An unproven gain of fewer percent is not worth a change.
_MIN_GAIN = 2.0


class _Candidate(NamedTuple):
    arm: Arm
    # Whether speed perturbation is added to it, for a model that speed perturbation helps.
    builds_on_speed: bool = False


# In the order in which they deserve the time.
_CANDIDATES = (
    _Candidate(BASELINE),
    _Candidate(Arm.named("speed")),
    _Candidate(Arm.named("selftrain")),
    _Candidate(Arm.named("selftrain+synthetic")),
    _Candidate(Arm.named("synthetic"), builds_on_speed=True),
    _Candidate(Arm.named("synthetic")),
    _Candidate(Arm.named("specaugment"), builds_on_speed=True),
    _Candidate(Arm.named("synthetic+light"), builds_on_speed=True),
    _Candidate(Arm.named("formant")),
    _Candidate(Arm.named("trajectory")),
)

# A model's name, and an arm.
System = tuple[str, Arm]
# One model's dev errors on each arm, for each seed.
Trials = Mapping[Arm, Sequence[Errors]]
# Trains and tunes systems, with every seed or with the first alone. Gives the dev errors of those that finished.
Trainer = Callable[[Sequence[System], bool], Mapping[System, Sequence[Errors]]]


@dataclass(frozen=True)
class Choice:
    """What the guard chose for one model."""

    arm: Arm
    # Why, for the user.
    sentence: str
    # The dev error rate of each arm that was tried, with the first seed.
    tried: dict[Arm, float]


def search(models: Sequence[str], train: Trainer) -> dict[str, Choice]:
    """Screen the candidates with one seed each, then decide among the best of them with every seed."""
    screened = _screen(models, train)
    finalists = {
        model: {BASELINE, _best_control(trials), _best_synthetic(trials) or BASELINE}
        for model, trials in screened.items()
    }
    confirmed = train([(model, arm) for model in models for arm in sorted(finalists[model], key=str)], True)
    choices = {}
    for model, trials in screened.items():
        final = {arm: confirmed.get((model, arm), runs) for arm, runs in trials.items() if arm in finalists[model]}
        arm, sentence = decide(final, screened=list(trials))
        choices[model] = Choice(arm, sentence, {tried: round(mean_rate(runs), 2) for tried, runs in trials.items()})
    return choices


def decide(trials: Trials, screened: Sequence[Arm] = ()) -> tuple[Arm, str]:
    """An arm, and why. `screened` are all that were tried: the best of many must clear a higher bar than one alone."""
    rivals = [arm for arm in screened or trials if arm != BASELINE]
    num_controls = sum(arm.is_control for arm in rivals)
    control = _best_control(trials)
    synthetic = _best_synthetic(trials)
    kept = control if is_worth_keeping(DevGain.of(trials[control], trials[BASELINE]), num_controls) else BASELINE
    instead = "Train on the real speech alone." if kept == BASELINE else f"Train on the arm {kept}."
    if synthetic is None:
        return kept, f"Synthetic speech is left out, because no arm with it could be tried. {instead}"

    subject = "Machine-labelled speech" if "selftrain" in synthetic else "Synthetic speech"
    gain = DevGain.of(trials[synthetic], trials[kept])
    estimate = gain.estimate
    evidence = (
        f"the arm {synthetic} gets {mean_rate(trials[synthetic]):.2f}% of dev phones wrong, against "
        f"{mean_rate(trials[kept]):.2f}% for {kept} "
        f"(a gain of {estimate.value:+.1f}%, 95% interval {estimate.low:+.1f} to {estimate.high:+.1f})"
    )
    if not is_worth_keeping(gain, len(rivals) - num_controls):
        finding = "does harm" if estimate.high < 0 else "does not clearly help"
        return kept, f"{subject} is left out, because it {finding}: {evidence}. {instead}"
    if _best(trials, (control, synthetic)) == control:
        return kept, f"{subject} is left out, because {control} does as well without it. {instead}"
    finding = "helps" if estimate.low > 0 else "probably helps"
    return synthetic, f"{subject} {finding}, and is kept: {evidence}."


def is_worth_keeping(gain: DevGain, candidates: int = 1) -> bool:
    """For the best of so many candidates, which share the risk."""
    rules_out_harm = gain.quantile(_RISK / max(candidates, 1)) > -_HARM
    return rules_out_harm and (gain.estimate.value >= _MIN_GAIN or gain.estimate.low > 0)


def _screen(models: Sequence[str], train: Trainer) -> dict[str, dict[Arm, Sequence[Errors]]]:
    """Each model's trials with the first seed."""
    screened: dict[str, dict[Arm, Sequence[Errors]]] = {model: {} for model in models}
    for candidate in _CANDIDATES:
        systems = []
        for model in models:
            with_speed = candidate.builds_on_speed and "speed" in _best_control(screened[model])
            systems.append((model, candidate.arm.plus("speed") if with_speed else candidate.arm))
        for (model, arm), runs in train(systems, False).items():
            screened[model][arm] = runs
    return screened


def _best(trials: Trials, arms: Iterable[Arm]) -> Arm | None:
    return min(arms, key=lambda arm: mean_rate(trials[arm]), default=None)


def _best_control(trials: Trials) -> Arm:
    return _best(trials, (arm for arm in trials if arm.is_control)) or BASELINE


def _best_synthetic(trials: Trials) -> Arm | None:
    return _best(trials, (arm for arm in trials if not arm.is_control))
