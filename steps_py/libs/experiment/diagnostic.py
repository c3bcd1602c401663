"""The diagnostic: hide triphones that the corpus has, predict them in every way, and measure the spectral error.

A hidden example gets the name of a phone that does not exist, so nothing that is built from the corpus can use it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import HELP, open_categories
from steps_py.libs.context.triphones import Triphone, triphones_of
from steps_py.libs.features.channels import DECIBELS, ChannelMap
from steps_py.libs.formant.techniques import TECHNIQUES, Predictor, open_predictor
from steps_py.libs.formant.tokens import CENTRE, PARTS, part_weights, sample_of
from steps_py.libs.hmm.clustering import ContextStats, context_tree, phone_questions
from steps_py.libs.numeric.moments import group_means, group_sums
from steps_py.libs.scoring.bootstrap import Estimate
from steps_py.libs.scoring.sheets import Sheet, spell_change
from steps_py.libs.synthesis.generators.formant import FormantGenerator, FormantOptions
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.synthesis.generators.trajectory import TrajectoryGenerator, TrajectoryOptions
from steps_py.libs.synthesis.protocol import Generator
from steps_py.libs.trajectory.model import MODEL_FILE, fit_trajectories
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.feat.frontend import mel_cosines
from utils_py.feat.stored import load_features
from utils_py.lang.prepare import SPEECH_HMM
from utils_py.lang.topology import Topology
from utils_py.runtime.jobs import Jobs, progress, seeded
from utils_py.runtime.options import group, option

_HIDDEN = "<hidden>"
# No phone loses more than this share of its examples.
_MOST_HIDDEN = 0.15
_STATES, _TREE_CEPSTRA = 3, 13
_MONOPHONE = "Monophone mean"


@dataclass(frozen=True)
class DiagnosticOptions:
    triphones: int = option(300, "most triphones to hold out", minimum=2)
    draws: int = option(12, "draws from each generator for each triphone", minimum=1, maximum=1000)
    leaves: int = option(300, "most tied states of the decision tree", minimum=1, maximum=1e5)
    seed: int = option(0, "seed of every random choice", minimum=0)
    categories: Path | None = option(
        None, f"missing diphones borrow within context categories: {HELP}", "file", alone="auto"
    )
    splice: SpliceOptions = group(SpliceOptions)
    trajectory: TrajectoryOptions = group(TrajectoryOptions)
    formant: FormantOptions = group(FormantOptions)


@dataclass(frozen=True)
class _Example:
    utterance: str
    place: int
    speaker: str
    # Five phones, with "" beyond the ends of the utterance.
    context: tuple[str, ...]
    length: int
    # Log mel energies in each part of the phone, less the speaker's mean.
    parts: np.ndarray


def _examples(corpus: AlignedCorpus) -> tuple[list[_Example], dict[str, np.ndarray]]:
    """Also each speaker's mean."""
    channels, found, means = ChannelMap(corpus.config), [], {}
    for speaker, names in corpus.by_speaker().items():
        log_mels = [channels.log_mel(load_features(corpus.data, name)) for name in names]
        mean = means[speaker] = np.concatenate(log_mels).mean(axis=0, dtype=float)
        for name, frames in zip(names, log_mels, strict=True):
            spoken = corpus.segmentations[name]
            padded = ("", "", *spoken.phones, "", "")
            for at, own in enumerate(np.split(frames - mean, np.cumsum(spoken.lengths)[:-1])):
                found.append(_Example(name, at, speaker, padded[at : at + 5], len(own), part_weights(len(own)) @ own))
    return found, means


def _hold_out(examples: list[_Example], corpus: AlignedCorpus, options: DiagnosticOptions) -> list[list[_Example]]:
    """All the examples of some triphones that have two or more, each in random order."""
    by_triphone: defaultdict[Triphone, list[_Example]] = defaultdict(list)
    for example in examples:
        for triphone in triphones_of(example.context[1:4], corpus.lang):
            by_triphone[triphone].append(example)
    totals, hidden = Counter(example.context[CENTRE] for example in examples), Counter[str]()
    groups, chosen, rng = list(by_triphone.items()), list[list[_Example]](), seeded(options.seed, "hold-out")
    for (_, phone, _), own in (groups[index] for index in rng.permutation(len(groups))):
        if 1 < len(own) <= _MOST_HIDDEN * totals[phone] - hidden[phone] and len(chosen) < options.triphones:
            hidden[phone] += len(own)
            chosen.append([own[index] for index in rng.permutation(len(own))])
    return chosen


def _tree_means(kept: Sequence[_Example], corpus: AlignedCorpus, leaves: int) -> Callable[[_Example], np.ndarray]:
    """The means of the tied states of a tree that is built from `kept`. Each third of a phone is a state."""
    numbers = {name: number for number, name in enumerate(["", *sorted(corpus.stats.counts)])}
    windows = np.array([[numbers[phone] for phone in own.context[1:4]] for own in kept])
    events = np.column_stack([np.repeat(windows, _STATES, axis=0), np.tile(range(_STATES), len(kept))])
    events, which = np.unique(events, axis=0, return_inverse=True)
    thirds = np.array([own.parts for own in kept]).reshape(len(kept) * _STATES, PARTS // _STATES, -1)
    cepstra = thirds @ mel_cosines(corpus.config)[:, :_TREE_CEPSTRA]
    terms = np.column_stack([cepstra.mean(axis=1), (cepstra**2).mean(axis=1), np.ones(len(cepstra))])
    frames = np.repeat([own.length / _STATES for own in kept], _STATES)[:, None]
    seen, sets = (
        ContextStats(events, group_sums(terms * frames, which.ravel(), len(events)), 1),
        [[n] for n in range(1, len(numbers))],
    )
    topology = Topology(dict.fromkeys(range(1, len(numbers)), SPEECH_HMM))
    tree, _ = context_tree(
        seen,
        topology,
        [(False, True, own) for own in sets],
        dict.fromkeys(range(3), phone_questions(seen, sets)),
        leaves,
    )
    pdfs = np.array([tree.pdf(event[:-1], event[-1]) for event in events.tolist()])
    means = group_means(thirds.reshape(len(thirds), -1), pdfs[which.ravel()], tree.num_pdfs)

    def predict(example: _Example) -> np.ndarray:
        window = [numbers[phone] for phone in example.context[1:4]]
        return means[np.array([tree.pdf(window, state) for state in range(_STATES)])].reshape(PARTS, -1)

    return predict


def _drawn(generator: Generator, example: _Example, channels: ChannelMap, rng: np.random.Generator) -> np.ndarray:
    phones, at = list(filter(None, example.context)), CENTRE - example.context[:CENTRE].count("")
    features, lengths, _ = generator.generate(example.speaker, phones, np.full(len(phones), _STATES), rng)
    return part_weights(int(lengths[at])) @ channels.log_mel(features[lengths[:at].sum() :][: lengths[at]])


def diagnose(corpus: AlignedCorpus, options: DiagnosticOptions, scratch: Path, jobs: Jobs) -> Sheet:
    corpus, channels = (
        replace(corpus, segmentations=corpus.segmentations_of(sample_of(corpus))),
        ChannelMap(corpus.config),
    )
    examples, means = _examples(corpus)
    groups = _hold_out(examples, corpus, options)
    hidden = {(own.utterance, own.place) for group in groups for own in group}
    rest = replace(
        corpus,
        segmentations={
            name: replace(own, phones=tuple(_HIDDEN if (name, at) in hidden else p for at, p in enumerate(own.phones)))
            for name, own in corpus.segmentations.items()
        },
    )
    categories = open_categories(options.categories, corpus.lang, rest) if options.categories else None
    predictor = open_predictor(rest, options.formant.library, jobs, categories)
    formant = FormantGenerator.of(predictor, options.formant, {})
    generators: dict[str, Generator] = {
        "splice": SpliceGenerator.of(rest, options.splice, jobs, categories),
        "trajectory": TrajectoryGenerator(
            fit_trajectories(rest, scratch / MODEL_FILE, jobs), options.trajectory, categories
        ),
        "formant": formant,
    }
    covered_phones = generators["trajectory"].repertoire()
    groups = [own for own in groups if covered_phones.get(own[0].speaker, frozenset()) | {""} >= set(own[0].context)]
    if len(groups) < 2:
        raise TrisynthError(f"{corpus.data.path}: too few triphones occur twice to hold any out. Pass more speech.")

    targets, kept = (
        [group[0] for group in groups],
        [own for own in examples if (own.utterance, own.place) not in hidden],
    )
    real, rng = np.array([own.parts for own in targets]), seeded(options.seed, "draws")

    def errors(predicted: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        return DECIBELS * np.sqrt(((np.array(predicted) - real) ** 2).mean(axis=(-1, -2)))

    def by_library(own: Predictor, example: _Example) -> np.ndarray:
        course = own.course(own.predict(numbered(example)), example.length)
        frames = channels.log_mel(channels.to_features(formant.voiced(*course, example.speaker)[1]))
        return part_weights(example.length) @ frames - means[example.speaker]

    def numbered(example: _Example) -> tuple[int, ...]:
        return tuple(predictor.library.tokens.numbers.get(phone, 0) for phone in example.context)

    centres = {own.context[CENTRE] for own in targets}
    monophones = {p: np.mean([own.parts for own in kept if own.context[CENTRE] == p], axis=0) for p in centres}
    # By row: the errors of the prediction, those of a single draw, and those without compensation.
    found: dict[str, tuple[np.ndarray | None, ...]] = {
        _MONOPHONE: (errors([monophones[own.context[CENTRE]] for own in targets]), None, None),
        "Decision tree": (errors(list(map(_tree_means(kept, corpus, options.leaves), targets))), None, None),
        "Another real example": (None, errors([group[1].parts for group in groups]), None),
    }
    for name, generator in generators.items():
        rounds = progress(range(options.draws), name)
        draws = np.array(
            [[_drawn(generator, own, channels, rng) - means[own.speaker] for own in targets] for _ in rounds]
        )
        found[f"Generator {name}"] = (errors(draws.mean(axis=0)), errors(draws), None)
    applies = {}
    for name in TECHNIQUES:
        sides = [
            replace(predictor, options=replace(predictor.options, technique=name, compensate=on))
            for on in (True, False)
        ]
        full, bare = (errors([by_library(side, own) for own in targets]) for side in sides)
        found[f"Technique {name}"] = (full, None, bare)
        applies[f"Technique {name}"] = np.mean([bool(sides[0].attempt(name, numbered(own))) for own in targets])
    return _sheet(found, applies, len(targets))


def _sheet(found: dict[str, tuple[np.ndarray | None, ...]], applies: dict[str, np.floating], count: int) -> Sheet:
    resampled = seeded(0, "bootstrap").multinomial(count, np.full(count, 1 / count), 10_000) / count
    means = {name: own[0] for name, own in found.items() if own[0] is not None}

    def change(name: str, other: str) -> Estimate:
        return Estimate.of((means[name] - means[other]).mean(), resampled @ (means[name] - means[other]))

    rows = [["Prediction", "Error", "Change from the monophone", "One draw", "Uncompensated", "Applies to"]]
    for name, own in found.items():
        mean, single, bare = ("" if errors is None else f"{errors.mean():.2f}" for errors in own)
        gain = spell_change(change(name, _MONOPHONE)) if mean and name != _MONOPHONE else ""
        rows.append([name, mean, gain, single, bare, f"{applies[name]:.0%}" if name in applies else ""])
    best, second, *_ = sorted((name for name in means if name.startswith("Generator")), key=lambda n: means[n].mean())
    lead = "clearly" if change(best, second).high < 0 else "but not clearly"
    note = (
        f"The {best.split()[1]} generator predicts best, {lead} ahead of {second.split()[1]}. Errors are the RMS "
        f"difference in dB from one real example each of {count} held-out triphones, with 95% intervals."
    )
    return Sheet("Held-out triphones", rows, note)
