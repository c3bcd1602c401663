"""The diagnostic: hide triphones that the corpus has, predict them in every way, and measure the spectral error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import CATEGORIES_HELP, open_categories
from steps_py.libs.experiment.diagnostic_baselines import STATES, predict_by_monophone, predict_by_tree
from steps_py.libs.experiment.diagnostic_examples import Example, choose_triphones, collect_examples, hide_examples
from steps_py.libs.features.channels import DECIBELS, ChannelMap
from steps_py.libs.formant.library import Context
from steps_py.libs.formant.techniques import TECHNIQUES, Predictor, open_predictor
from steps_py.libs.formant.tokens import CENTRE, library_utterances, part_weights
from steps_py.libs.scoring.bootstrap import Estimate, resampling_weights
from steps_py.libs.scoring.sheets import Sheet, format_change
from steps_py.libs.synthesis.generators.formant import FormantGenerator, FormantOptions
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.synthesis.generators.trajectory import TrajectoryGenerator, TrajectoryOptions
from steps_py.libs.synthesis.protocol import Generator
from steps_py.libs.trajectory.model import MODEL_FILE, fit_trajectories
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import Jobs, progress, seeded
from utils_py.runtime.options import group, option

_MONOPHONE = "Monophone mean"
_HEADING = ["Prediction", "Error", "Change from the monophone", "One draw", "Uncompensated", "Applies to"]
_RESAMPLES = 10_000


@dataclass(frozen=True)
class DiagnosticOptions:
    """What is held out, and the options of everything that predicts it."""

    triphones: int = option(300, "most triphones to hold out", minimum=2, main=True)
    draws: int = option(12, "draws from each generator for each triphone", minimum=1, maximum=1000)
    leaves: int = option(300, "most tied states of the decision tree", minimum=1, maximum=1e5)
    seed: int = option(0, "seed of every random choice", minimum=0)
    categories: Path | None = option(
        None, f"missing diphones borrow within context categories: {CATEGORIES_HELP}", "file", alone="auto"
    )
    splice: SpliceOptions = group(SpliceOptions, "The splice generator")
    trajectory: TrajectoryOptions = group(TrajectoryOptions, "The trajectory generator")
    formant: FormantOptions = group(FormantOptions, "The formant generator")


@dataclass(frozen=True)
class _Result:
    """A row of the table, with None for an empty cell. Errors are in dB, and their last axis is the targets."""

    errors: np.ndarray | None = None
    one_draw: np.ndarray | None = None
    uncompensated: np.ndarray | None = None
    # The share of the targets that a technique predicts without its fallback.
    applies_to: float | None = None


def diagnose(corpus: AlignedCorpus, options: DiagnosticOptions, scratch: Path, jobs: Jobs) -> Sheet:
    """Tabulate how far each baseline, generator and technique lies from real examples of triphones that it never saw.

    An hour of the corpus is used. `scratch` is a dir for the trajectory model.
    """
    corpus = replace(corpus, segmentations=corpus.segmentations_of(library_utterances(corpus)))
    examples, speaker_means = collect_examples(corpus)
    held_out = choose_triphones(examples, corpus.lang, options.triphones, seeded(options.seed, "hold-out"))
    hidden = {example.location for triphone_examples in held_out for example in triphone_examples}
    training_examples = [example for example in examples if example.location not in hidden]
    training_corpus = hide_examples(corpus, hidden)

    categories = open_categories(options.categories, corpus.lang, training_corpus) if options.categories else None
    predictor = open_predictor(training_corpus, options.formant.library, jobs, categories)
    formant = FormantGenerator.of(predictor, options.formant, {})
    splice = SpliceGenerator.of(training_corpus, options.splice, jobs, categories)
    trajectories = fit_trajectories(training_corpus, scratch / MODEL_FILE, jobs)
    trajectory = TrajectoryGenerator(trajectories, options.trajectory, categories)
    generators: dict[str, Generator] = {"splice": splice, "trajectory": trajectory, "formant": formant}

    # A triphone's first example is the target, and its second shows how far real examples lie from each other.
    covered_phones = trajectory.repertoire()
    pairs = [(target, other) for target, other, *_ in held_out if _is_covered(target, covered_phones)]
    if len(pairs) < 2:
        raise TrisynthError(f"{corpus.data.path}: too few triphones occur twice to hold any out. Pass more speech.")
    targets = [target for target, _ in pairs]
    scorer = _Scorer(targets, speaker_means, ChannelMap(corpus.config))

    results = {
        _MONOPHONE: _Result(scorer.errors(predict_by_monophone(training_examples, targets))),
        "Decision tree": _Result(scorer.errors(predict_by_tree(training_examples, targets, corpus, options.leaves))),
        "Another real example": _Result(one_draw=scorer.errors(np.array([other.parts for _, other in pairs]))),
    }
    rng = seeded(options.seed, "draws")
    for name, generator in generators.items():
        results[f"Generator {name}"] = scorer.score_generator(name, generator, options.draws, rng)
    for technique in TECHNIQUES:
        results[f"Technique {technique}"] = scorer.score_technique(technique, formant)
    return _tabulate(results, len(targets))


def _is_covered(example: Example, covered_phones: Mapping[str, frozenset[str]]) -> bool:
    """Whether its speaker can still say all the phones of its context."""
    phones = set(example.context) - {""}
    return phones <= covered_phones.get(example.speaker, frozenset())


@dataclass(frozen=True)
class _Scorer:
    """Measures predictions against one real example of each held-out triphone."""

    targets: Sequence[Example]
    speaker_means: Mapping[str, np.ndarray]
    channels: ChannelMap

    @cached_property
    def _real_parts(self) -> np.ndarray:
        return np.array([target.parts for target in self.targets])

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        """The RMS errors in dB, (..., targets), of predictions of (..., targets, PARTS, bands)."""
        return DECIBELS * np.sqrt(((predicted - self._real_parts) ** 2).mean(axis=(-1, -2)))

    def score_generator(self, name: str, generator: Generator, draws: int, rng: np.random.Generator) -> _Result:
        """A generator's prediction is the mean of its draws."""
        rounds = progress(range(draws), name)
        drawn = np.array([[self._draw(generator, target, rng) for target in self.targets] for _ in rounds])
        return _Result(self.errors(drawn.mean(axis=0)), one_draw=self.errors(drawn))

    def score_technique(self, technique: str, formant: FormantGenerator) -> _Result:
        """A technique's prediction is rendered at the target's length, with no variation."""
        predictor = formant.predictor
        numbers = predictor.library.tokens.numbers
        contexts = [tuple(numbers.get(phone, 0) for phone in target.context) for target in self.targets]
        compensated = replace(predictor, options=replace(predictor.options, technique=technique, compensate=True))
        uncompensated = replace(compensated, options=replace(compensated.options, compensate=False))
        return _Result(
            self.errors(self._render(compensated, formant, contexts)),
            uncompensated=self.errors(self._render(uncompensated, formant, contexts)),
            applies_to=float(np.mean([compensated.attempt(technique, context) is not None for context in contexts])),
        )

    def _draw(self, generator: Generator, target: Example, rng: np.random.Generator) -> np.ndarray:
        """Generate the target's context, and cut the target's parts out of it."""
        phones = [phone for phone in target.context if phone]
        index = CENTRE - target.context[:CENTRE].count("")
        speech = generator.generate(target.speaker, phones, np.full(len(phones), STATES), rng)
        start = speech.lengths[:index].sum()
        return self._parts(speech.features[start : start + speech.lengths[index]], target.speaker)

    def _render(self, predictor: Predictor, formant: FormantGenerator, contexts: Sequence[Context]) -> np.ndarray:
        parts = []
        for target, context in zip(self.targets, contexts, strict=True):
            params, residuals = predictor.render(predictor.predict(context), target.length)
            _, frames = formant.in_voice(params, residuals, target.speaker)
            parts.append(self._parts(self.channels.to_features(frames), target.speaker))
        return np.array(parts)

    def _parts(self, features: np.ndarray, speaker: str) -> np.ndarray:
        """The features of one phone, in the form of Example.parts."""
        return part_weights(len(features)) @ self.channels.log_mel(features) - self.speaker_means[speaker]


def _tabulate(results: Mapping[str, _Result], num_targets: int) -> Sheet:
    """The table, with intervals from a paired bootstrap over the targets."""
    weights = resampling_weights(num_targets, _RESAMPLES, seeded(0, "bootstrap"))
    errors = {name: result.errors for name, result in results.items() if result.errors is not None}

    def change(name: str, baseline: str) -> Estimate:
        differences = errors[name] - errors[baseline]
        return Estimate.of(differences.mean(), weights @ differences)

    rows = [_HEADING]
    for name, result in results.items():
        has_change = name in errors and name != _MONOPHONE
        rows.append(
            [
                name,
                _mean_cell(result.errors),
                format_change(change(name, _MONOPHONE)) if has_change else "",
                _mean_cell(result.one_draw),
                _mean_cell(result.uncompensated),
                "" if result.applies_to is None else f"{result.applies_to:.0%}",
            ]
        )

    generators = [name for name in errors if name.startswith("Generator")]
    best, second, *_ = sorted(generators, key=lambda name: errors[name].mean())
    lead = "clearly" if change(best, second).high < 0 else "but not clearly"
    note = (
        f"The {best.split()[1]} generator predicts best, {lead} ahead of {second.split()[1]}. Errors are the RMS "
        f"difference in dB from one real example each of {num_targets} held-out triphones, with 95% intervals."
    )
    return Sheet("Held-out triphones", rows, note)


def _mean_cell(errors: np.ndarray | None) -> str:
    return "" if errors is None else f"{errors.mean():.2f}"
