"""The guard: keep synthetic speech only if it does better on dev, and dev rules out that it does real harm.

For a recogniser the burden of proof is reversed, since its dev set is often too short to prove a gain that is there.
"""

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
# These help a recogniser in our measurements. It loses them only if dev shows harm with this probability.
_USUALLY_HELP = frozenset({"speed", "synthetic", "selftrain"})
_PROBABLE = 0.85
_NOT_TRIED = "Synthetic speech is left out, because no arm with it could be tried."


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
    # The dev error rate of each arm that was tried, as a table of results has it: the mean over its trained seeds.
    tried: dict[Arm, float]


def search(
    models: Sequence[str], train: Trainer, further: Sequence[System] = (), for_recogniser: bool = False
) -> dict[str, Choice]:
    """Screen the candidates and any `further` systems, then decide among the best of them with every seed.

    for_recogniser: whether the choice is of a recogniser, whose errors are in characters and not in phones.
    """
    screened = _screen(models, train, further)
    finalists = {
        model: {BASELINE, _best_control(trials), _best_synthetic(trials) or BASELINE}
        | ({_most_promising(trials, trials)} if for_recogniser else set())
        for model, trials in screened.items()
    }
    confirmed = train([(model, arm) for model in models for arm in sorted(finalists[model], key=str)], True)
    choices = {}
    for model, trials in screened.items():
        latest = {arm: confirmed.get((model, arm), runs) for arm, runs in trials.items()}
        final = {arm: latest[arm] for arm in latest if arm in finalists[model]}
        arm, sentence = decide_for_recogniser(final) if for_recogniser else decide(final, list(trials))
        rates = {tried: dev_rate(runs) for tried, runs in latest.items()}
        choices[model] = Choice(arm, sentence + _on_lower_rates(arm, rates), rates)
    return choices


def dev_rate(runs: Sequence[Errors]) -> float:
    """The figure that a table of results shows: that of dev as it was recorded, without speed copies."""
    return round(mean_rate([run.unperturbed or run for run in runs]), 2)


def decide(trials: Trials, screened: Sequence[Arm] = ()) -> tuple[Arm, str]:
    """An arm, and why. `screened` are all that were tried: the best of many must clear a higher bar than one alone."""
    rivals = [arm for arm in screened or trials if arm != BASELINE]
    num_controls = sum(arm.is_control for arm in rivals)
    control = _best_control(trials)
    synthetic = _best_synthetic(trials)
    kept = control if _beats(trials[control], trials[BASELINE], num_controls) else BASELINE
    instead = _advice(kept)
    if synthetic is None:
        return kept, f"{_NOT_TRIED} {instead}"

    subject = _subject(synthetic)
    estimate = DevGain.of(trials[synthetic], trials[kept]).estimate
    evidence = _evidence(trials, synthetic, kept, "phones")
    if not _beats(trials[synthetic], trials[kept], len(rivals) - num_controls):
        does_harm = estimate.high < 0 and dev_rate(trials[synthetic]) > dev_rate(trials[kept])
        finding = "does harm" if does_harm else "does not clearly help"
        return kept, f"{subject} is left out, because it {finding} on dev: {evidence}. {instead}"
    if _best(trials, (control, synthetic)) == control:
        evidence = _evidence(trials, synthetic, control, "phones")
        return kept, f"{subject} is left out, because it does not clearly beat {control} on dev: {evidence}. {instead}"
    finding = "helps" if estimate.low > 0 else "probably helps"
    return synthetic, f"On dev, {subject.lower()} {finding}, and is kept: {evidence}."


def decide_for_recogniser(trials: Trials) -> tuple[Arm, str]:
    """The arm that usually does best, of those that are not probably worse on dev than the best there. And why."""
    best = _best(trials, trials) or BASELINE
    unharmed = [arm for arm in trials if DevGain.of(trials[arm], trials[best]).quantile(_PROBABLE) >= 0]
    arm = _most_promising(trials, unharmed)
    if not arm.is_control:
        control = _best_control(trials)
        evidence = _evidence(trials, arm, control, "characters")
        if DevGain.of(trials[arm], trials[control]).estimate.low > 0:
            return arm, f"On dev, {_subject(arm).lower()} helps, and is kept: {evidence}."
        return arm, f"{_subject(arm)} is kept, since it seldom does harm, and dev shows none clearly: {evidence}."
    synthetic = _best_synthetic(trials)
    if synthetic is None:
        return arm, f"{_NOT_TRIED} {_advice(arm)}"
    evidence = _evidence(trials, synthetic, arm, "characters")
    return arm, f"{_subject(synthetic)} is left out, because it does not help on dev: {evidence}. {_advice(arm)}"


def _most_promising(trials: Trials, arms: Iterable[Arm]) -> Arm:
    """The one with most of what usually helps, and least of anything else. Dev decides among equals."""

    def rank(arm: Arm) -> tuple[int, float]:
        return len(arm.ingredients - _USUALLY_HELP) - len(arm.ingredients & _USUALLY_HELP), mean_rate(trials[arm])

    return min(arms, key=rank)


def _subject(arm: Arm) -> str:
    return "Machine-labelled speech" if "selftrain" in arm else "Synthetic speech"


def _advice(arm: Arm) -> str:
    return "Train on the real speech alone." if arm == BASELINE else f"Train on the arm {arm}."


def _beats(ours: Sequence[Errors], theirs: Sequence[Errors], candidates: int) -> bool:
    """Speed copies can confirm a gain on dev as it was recorded, but cannot make up for a loss there."""
    return dev_rate(ours) < dev_rate(theirs) and is_worth_keeping(DevGain.of(ours, theirs), candidates)


def _evidence(trials: Trials, arm: Arm, other: Arm, counted: str) -> str:
    ours, theirs = trials[arm], trials[other]
    gain = DevGain.of(ours, theirs).estimate
    speeds = f"over {ours[0].speed_copies} speeds of dev, " if ours[0].speed_copies > 1 else ""
    return (
        f"the arm {arm} gets {dev_rate(ours):.2f}% of dev {counted} wrong, against {dev_rate(theirs):.2f}% "
        f"for {other} ({speeds}a gain of {gain.value:+.1f}%, 95% interval {gain.low:+.1f} to {gain.high:+.1f})"
    )


def _on_lower_rates(chosen: Arm, rates: Mapping[Arm, float]) -> str:
    """A sentence on the arms that make fewer errors on dev than the chosen one, if any do."""
    lower = [f"{arm} ({rate:.2f}%)" for arm, rate in rates.items() if rate < rates[chosen]]
    if not lower:
        return ""
    comparison = f"Dev has fewer errors with {' and '.join(lower)} than with {chosen} ({rates[chosen]:.2f}%)"
    return f" {comparison}, but the evidence is too weak for the guard."


def is_worth_keeping(gain: DevGain, candidates: int = 1) -> bool:
    """For the best of so many candidates, which share the risk."""
    rules_out_harm = gain.quantile(_RISK / max(candidates, 1)) > -_HARM
    return rules_out_harm and (gain.estimate.value >= _MIN_GAIN or gain.estimate.low > 0)


def _screen(models: Sequence[str], train: Trainer, further: Sequence[System]) -> dict[str, Trials]:
    """Each model's trials, for which the first seed is enough."""
    screened: dict[str, dict[Arm, Sequence[Errors]]] = {model: {} for model in models}
    for candidate in _CANDIDATES:
        systems = []
        for model in models:
            with_speed = candidate.builds_on_speed and "speed" in _best_control(screened[model])
            systems.append((model, candidate.arm.plus("speed") if with_speed else candidate.arm))
        for (model, arm), runs in train(systems, False).items():
            screened[model][arm] = runs
    for (model, arm), runs in train(further, False).items():
        screened[model][arm] = runs
    return dict(screened)


def _best(trials: Trials, arms: Iterable[Arm]) -> Arm | None:
    return min(arms, key=lambda arm: mean_rate(trials[arm]), default=None)


def _best_control(trials: Trials) -> Arm:
    return _best(trials, (arm for arm in trials if arm.is_control)) or BASELINE


def _best_synthetic(trials: Trials) -> Arm | None:
    return _best(trials, (arm for arm in trials if not arm.is_control))
