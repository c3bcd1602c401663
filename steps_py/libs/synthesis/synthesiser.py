"""From an aligned corpus to a data dir of synthetic speech."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steps_py.libs.context.categories import CATEGORIES_HELP, open_categories
from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import Inventory, Triphone, synthetic_triphones, triphones_of_ids, wanted_triphones
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.hmm.screening import source_speech
from steps_py.libs.synthesis.generators.table import DEFAULT_GENERATOR, DEFAULT_GENERATOR_FOR_ENCODER, GENERATORS
from steps_py.libs.synthesis.plans.choice import PlanOptions, make_plan
from steps_py.libs.synthesis.plans.dose import usual_dose
from steps_py.libs.synthesis.protocol import Generator, GeneratorSources, Plan, UtteranceSpec
from steps_py.libs.synthesis.provenance import left_out_rows, screened_out, unit_rows
from steps_py.libs.synthesis.spectral import with_spectrum
from steps_py.libs.synthesis.state_aligner import StateAligner
from steps_py.libs.synthesis.summary import Tally, write_missing_words, write_summary
from steps_py.libs.trajectory.model import MODEL_FILE, TrajectoryModel, fit_trajectories
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.ali.datawriter import (
    PreparedUtterance,
    SyntheticData,
    SyntheticSpeaker,
    SyntheticUtterance,
    free_prefix,
    write_new_data,
)
from utils_py.data import provenance
from utils_py.errors import TrisynthError, log
from utils_py.feat.config import FeatureConfig, encoder_config
from utils_py.feat.frontend import compute_features
from utils_py.feat.stored import speaker_stats
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import group, group_table, option, specs
from utils_py.runtime.outputs import Output

# A shorter pause is easily lost when Kaldi aligns the utterance again.
_SHORTEST_PAUSE_SECONDS = 0.12
# Utterances, in one job.
_COUNTED_AT_ONCE = 10_000


@dataclass(frozen=True)
class SynthesisOptions:
    """The options that augment and synthesise share."""

    generator: str = option(
        "auto",
        f"how phones become frames; auto is {DEFAULT_GENERATOR}, or {DEFAULT_GENERATOR_FOR_ENCODER} for an encoder",
        choices=("auto", *GENERATORS),
        main=True,
    )
    target_text: Path | None = option(None, "sentences that the recogniser is meant for, one a line", "file", main=True)
    categories: Path | None = option(
        None, f"missing diphones borrow within context categories: {CATEGORIES_HELP}", "file", alone="auto"
    )
    plan: PlanOptions = group(PlanOptions, "What is said")
    generator_options: Mapping[str, Any] = group_table(
        {name: generator_type.options for name, generator_type in GENERATORS.items()}, "The {} generator"
    )
    audio: bool = option(True, "render audio if the source has some; false gives a dir without wav.scp", main=True)
    real_audio: bool = option(
        False, "render spliced speech from its units' audio, not a buzz; always so for an encoder"
    )
    prefix: str = option("syn", "start of the new speaker and utterance ids")
    seed: int = option(0, "seed of every random choice", minimum=0)

    @property
    def takes_any_features(self) -> bool:
        return GENERATORS[self.generator].takes_any_features

    def for_data(self, data_dir: Path, max_usual_dose: float = math.inf) -> SynthesisOptions:
        """The options, checked, and with the generator and the dose settled so that the record of a run states them."""
        settled = replace(self, generator=self._generator_for(data_dir))
        settled._refuse_options_of_other_generators()
        plan = self.plan.settled(GENERATORS[settled.generator])
        if plan.dose is None:
            plan = replace(plan, dose=min(usual_dose(data_dir), max_usual_dose))
        return replace(settled, plan=plan)

    def from_record(self) -> SynthesisOptions:
        """The options without those that had no effect: a record has a dose whatever its plan."""
        generator_type = GENERATORS[self.generator]
        plan = self.plan if self.plan.resolved(generator_type) == "text" else self.plan.without_text_size()
        return replace(self, plan=plan, real_audio=self.real_audio and generator_type.takes_real_audio)

    def _generator_for(self, data_dir: Path) -> str:
        """With `auto`, options that only the splice generator takes ask for that one."""
        if self.generator != "auto":
            return self.generator
        asks_for_splice = self.categories or self._changed_options(DEFAULT_GENERATOR)
        return DEFAULT_GENERATOR if asks_for_splice or not encoder_config(data_dir) else DEFAULT_GENERATOR_FOR_ENCODER

    def _changed_options(self, generator: str) -> list[str]:
        options = self.generator_options[generator]
        return [spec.label for spec in specs(type(options)) if spec.get(options) != spec.default]

    def _refuse_options_of_other_generators(self) -> None:
        for name in self.generator_options:
            changed = self._changed_options(name)
            if changed and name != self.generator:
                raise TrisynthError(
                    f"{', '.join(changed)}: for the {name} generator alone, but the generator is {self.generator}. "
                    f"Pass --generator {name}, or none of its options."
                )
        if self.real_audio and not GENERATORS[self.generator].takes_real_audio:
            raise TrisynthError(
                f"--real-audio: the {self.generator} generator has no units of audio. Use --generator splice, or "
                "leave it out."
            )


class NamedSpec(NamedTuple):
    """An utterance of a plan, with its ids in the new data dir."""

    utterance: str
    speaker: str
    spec: UtteranceSpec


@dataclass(frozen=True)
class UtteranceSynthesiser:
    """Makes one utterance: its features and, if they are asked for, its audio and its alignment."""

    generator: Generator
    lang: Lang
    # The corpus's own. The generator must have been built on with_spectrum(corpus).
    config: FeatureConfig
    keeps_audio: bool
    state_aligner: StateAligner | None
    seed: int

    def __call__(self, named: NamedSpec, with_units: bool = False) -> SyntheticUtterance:
        spec = named.spec
        rng = seeded(self.seed, named.utterance)
        phones = self.lang.spell(spec.phones)
        shortest = np.array([self._min_frames[phone] for phone in spec.phones])
        speech = self.generator.generate(spec.speaker, phones, shortest, rng)
        features = speech.features
        feature_type = self.config.type
        audio = speech.audio
        if audio is None and (feature_type.is_made_from_audio or (self.keeps_audio and feature_type.can_compute)):
            first_guess = speech.sound(rng) if speech.sound else None
            audio = self._renderer.render(features, rng, first_guess)
        if audio is not None and feature_type.is_made_from_audio:
            features = compute_features(audio.astype(np.float32), self.config, rng)
        alignment = self.state_aligner.align(spec, features, speech.lengths) if self.state_aligner else None
        segmentation = Segmentation(phones, speech.lengths)
        kept_audio = audio if self.keeps_audio else None
        units = ""
        if with_units and speech.units:
            units = unit_rows(named.utterance, segmentation, speech.units(), self.config.seconds_per_frame)
        return SyntheticUtterance(
            named.utterance, named.speaker, spec.words, features, segmentation, kept_audio, alignment, units
        )

    def prepared(self, scratch: Path, named: NamedSpec) -> PreparedUtterance:
        return PreparedUtterance.of(self(named, with_units=True), self.config, scratch)

    @cached_property
    def _min_frames(self) -> dict[int, int]:
        """By phone id."""
        lang = self.lang
        min_frames = {phone: lang.topology.min_frames(phone) for phone in lang.phone_names}
        shortest_pause = round(_SHORTEST_PAUSE_SECONDS / self.config.seconds_per_frame)
        min_frames[lang.optional_silence] = max(min_frames[lang.optional_silence], shortest_pause)
        return min_frames

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.config if self.config.type.has_spectrum else self.config.hires())


def synthesise(
    whole: AlignedCorpus,
    options: SynthesisOptions,
    with_alignments: bool,
    out: Output,
    jobs: Jobs,
    trajectories: TrajectoryModel | None = None,
) -> SyntheticData:
    """Plan utterances, make them, and write their archives, audio and reports into `out`.

    Only the sound real speech of `whole` is drawn on. `trajectories` is a model of this corpus that was fitted earlier.
    """
    corpus = source_speech(whole)
    source = corpus.data
    generator_type = GENERATORS[options.generator]
    if trajectories:
        trajectories.check_corpus(corpus)
    prefix = free_prefix(source, options.prefix)
    state_aligner = StateAligner.open(corpus) if with_alignments else None
    target = read_target_text(options.target_text, corpus.lang) if options.target_text else None
    if corpus.doubt:
        log.warning("%s. So they are spliced as they are, with no audio and no new voices", corpus.doubt)
    with_audio = options.audio and "wav.scp" in source.tables and corpus.config.type.can_compute
    if options.real_audio and options.audio and not with_audio:
        raise TrisynthError(
            f"{source.path}: --real-audio needs a wav.scp, and features that an option file describes. "
            "Add what is missing, or leave it out."
        )
    real_audio = (options.real_audio and with_audio) or corpus.config.type.is_made_from_audio
    spectral = with_spectrum(corpus, out.scratch(), jobs)
    categories = open_categories(options.categories, corpus.lang, spectral) if options.categories else None
    if generator_type.needs_trajectories and trajectories is None:
        trajectories = fit_trajectories(spectral, out.scratch() / MODEL_FILE, jobs)

    sources = GeneratorSources(spectral, categories, jobs, trajectories, real_audio)
    generator = generator_type.build(sources, options.generator_options[options.generator])
    inventory = Inventory.of_corpus(corpus).with_synthetic(synthetic_triphones(whole))
    plan = make_plan(sources, generator_type, generator, inventory, target, options.plan, options.seed)
    speaker_ids, utterance_ids = _new_ids(plan, prefix)

    def named_spec(number: int) -> NamedSpec:
        spec = plan.specs[number]
        return NamedSpec(utterance_ids[number], speaker_ids[spec.speaker], spec)

    synthesiser = UtteranceSynthesiser(generator, corpus.lang, corpus.config, with_audio, state_aligner, options.seed)
    task = partial(synthesiser.prepared, out.scratch())
    utterances = jobs.map_in_runs(task, list(utterance_ids), "synthesising", named_spec)
    # A new speaker keeps the CMVN statistics and the fMLLR transform of the real one.
    stats = speaker_stats(source)
    speakers = {new: SyntheticSpeaker(real, stats[real]) for real, new in speaker_ids.items()}
    real_transforms = state_aligner.transforms if state_aligner else {}
    transforms = {new: real_transforms[real] for real, new in speaker_ids.items() if real in real_transforms}
    data, alignments = write_new_data(utterances, speakers, source, corpus.config, options.generator, out)
    unused = generator_type.left_out(generator, corpus) if generator_type.left_out else ()
    left_out = left_out_rows(whole, chain(screened_out(whole, corpus), unused), options.generator)
    left_out_table = provenance.table(provenance.LEFT_OUT, DiskBackedDict(enumerate(left_out)).values())
    data = replace(data, files=data.files | {provenance.LEFT_OUT: left_out_table})

    usable = [number for number, name in utterance_ids.items() if not state_aligner or name in alignments]
    for number in utterance_ids.keys() - set(usable):
        corpus.skips.add(utterance_ids[number], "phone lengths that the model's HMMs do not allow")
    wanted = wanted_triphones(corpus.lang, inventory, target.sentences if target else None)
    made = _count_triphones(plan, usable, corpus.lang, jobs)
    _, rare = options.plan.counts
    tally = Tally.of_triphones(plan, wanted, inventory, made, rare)
    write_summary(out.staging, plan, tally, data, trajectories.quality if trajectories else None)
    if target:
        write_missing_words(out.staging, target, corpus.lang, frozenset().union(*generator.repertoire().values()))
    return SyntheticData(data, alignments, transforms)


def _count_triphones(plan: Plan, numbers: list[int], lang: Lang, jobs: Jobs) -> Counter[Triphone]:
    """The triphones of these utterances of the plan."""

    def of_run(start: int) -> Counter[Triphone]:
        run = (plan.specs[number] for number in numbers[start : start + _COUNTED_AT_ONCE])
        return Counter(triphone for spec in run for triphone in triphones_of_ids(spec.phones, lang))

    counts = Counter[Triphone]()
    for part in jobs.local().map(of_run, range(0, len(numbers), _COUNTED_AT_ONCE), "counting triphones"):
        counts.update(part)
    return counts


def _new_ids(plan: Plan, prefix: str) -> tuple[dict[str, str], dict[int, str]]:
    """A new speaker id for each real speaker, and an id for each utterance by its number in the plan, both in order."""
    by_speaker = sorted((spec.speaker, number) for number, spec in plan.specs.items())
    real_speakers = sorted({speaker for speaker, _ in by_speaker})
    digits = len(str(len(real_speakers)))
    speaker_ids = {real: f"{prefix}{rank:0{digits}d}-{real}" for rank, real in enumerate(real_speakers, 1)}
    utterance_ids = {}
    counts: Counter[str] = Counter()
    for speaker, number in by_speaker:
        counts[speaker] += 1
        utterance_ids[number] = f"{speaker_ids[speaker]}-{counts[speaker]:06d}"
    return speaker_ids, utterance_ids
