"""From an aligned corpus to a data dir of synthetic speech."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import HELP, open_categories
from steps_py.libs.context.target import read_target_text
from steps_py.libs.features.rendering import Renderer
from steps_py.libs.formant.techniques import open_predictor
from steps_py.libs.synthesis.generators.formant import FormantGenerator, FormantOptions
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.synthesis.generators.trajectory import TrajectoryGenerator, TrajectoryOptions
from steps_py.libs.synthesis.plans.choice import PlanOptions, text_plan, triphone_plan
from steps_py.libs.synthesis.plans.quinphones import plan_quinphones
from steps_py.libs.synthesis.protocol import Generator, UtteranceSpec
from steps_py.libs.synthesis.state_aligner import StateAligner
from steps_py.libs.synthesis.summary import write_missing_words, write_summary
from steps_py.libs.trajectory.model import MODEL_FILE, TrajectoryModel, fit_trajectories
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.ali.datawriter import NewData, NewSpeaker, NewUtterance, free_prefix, write_new_data
from utils_py.feat.stored import speaker_stats
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import group, option
from utils_py.runtime.outputs import Output

# A shorter pause is easily lost when Kaldi aligns the utterance again.
_SHORTEST_PAUSE_SECONDS = 0.12


@dataclass(frozen=True)
class SynthesisOptions:
    generator: str = option("splice", "how phones become frames", choices=("splice", "trajectory", "formant"))
    target_text: Path | None = option(None, "sentences that the recogniser is meant for, one a line", "file")
    categories: Path | None = option(
        None, f"missing diphones borrow within context categories: {HELP}", "file", alone="auto"
    )
    plan: PlanOptions = group(PlanOptions)
    splice: SpliceOptions = group(SpliceOptions)
    trajectory: TrajectoryOptions = group(TrajectoryOptions)
    formant: FormantOptions = group(FormantOptions)
    audio: bool = option(True, "render audio if the source has some; false gives a dir without wav.scp")
    prefix: str = option("syn", "start of the new speaker and utterance ids")
    seed: int = option(0, "seed of every random choice", minimum=0)


@dataclass(frozen=True)
class UtteranceSynthesiser:
    """Turns (utterance id, speaker id, script) into an utterance."""

    generator: Generator
    lang: Lang
    shortest: dict[int, int]
    renderer: Renderer | None
    labeller: StateAligner | None
    seed: int

    @classmethod
    def of(
        cls, corpus: AlignedCorpus, generator: Generator, audio: bool, labeller: StateAligner | None, seed: int
    ) -> UtteranceSynthesiser:
        lang = corpus.lang
        shortest = {phone: lang.topology.min_frames(phone) for phone in lang.phone_names}
        pause = round(_SHORTEST_PAUSE_SECONDS / corpus.config.seconds_per_frame)
        shortest[lang.optional_silence] = max(shortest[lang.optional_silence], pause)
        return cls(generator, lang, shortest, Renderer(corpus.config) if audio else None, labeller, seed)

    def __call__(self, item: tuple[str, str, UtteranceSpec]) -> NewUtterance:
        name, speaker, spec = item
        rng, phones = seeded(self.seed, name), self.lang.spell(spec.phones)
        shortest = np.array([self.shortest[phone] for phone in spec.phones])
        features, lengths, sound = self.generator.generate(spec.speaker, phones, shortest, rng)
        audio = self.renderer.render(features, rng, sound(rng) if sound else None) if self.renderer else None
        alignment = self.labeller.align(spec, features, lengths) if self.labeller else None
        return NewUtterance(name, speaker, spec.words, features, Segmentation(phones, lengths), audio, alignment)


def synthesise(
    corpus: AlignedCorpus,
    options: SynthesisOptions,
    labelled: bool,
    out: Output,
    jobs: Jobs,
    model: TrajectoryModel | None = None,
) -> NewData:
    """Write the archives, audio and reports into `out`. If `labelled`, the result has alignments too."""
    source, from_text = corpus.data, options.plan.is_text(options.generator)
    prefix, labeller = free_prefix(source, options.prefix), StateAligner.open(corpus) if labelled else None
    target = read_target_text(options.target_text, corpus.lang) if options.target_text else None
    categories = open_categories(options.categories, corpus.lang, corpus) if options.categories else None
    generator: Generator
    if options.generator == "trajectory":
        model = model or fit_trajectories(corpus, out.scratch() / MODEL_FILE, jobs)
        generator = TrajectoryGenerator(model, options.trajectory, categories)
    elif options.generator == "formant":
        predictor = open_predictor(corpus, options.formant.library, jobs, categories)
        generator = FormantGenerator.of(predictor, options.formant, source.tables.get("spk2gender", {}))
    else:
        generator = SpliceGenerator.of(corpus, options.splice, jobs, categories)
    if from_text:
        plan = text_plan(corpus, generator, target, options.plan, options.seed, jobs)
    elif options.plan.plan == "quinphones":
        sentences, rng = target.sentences if target else None, seeded(options.seed, "plan")
        plan = plan_quinphones(corpus, generator.repertoire(), sentences, *options.plan.counts, rng)
    else:
        plan = triphone_plan(
            corpus, options.generator != "trajectory", categories, target, options.plan, seeded(options.seed, "plan")
        )
    # Each voice becomes one new speaker, who keeps its CMVN statistics and its fMLLR transform.
    owners = sorted((spec.speaker, index) for index, spec in plan.specs.items())
    voices = sorted({speaker for speaker, _ in owners})
    names = {real: f"{prefix}{number:0{len(str(len(voices)))}d}-{real}" for number, real in enumerate(voices, 1)}
    numbers: Counter[str] = Counter()
    items = []
    for speaker, index in owners:
        numbers[speaker] += 1
        items.append((f"{names[speaker]}-{numbers[speaker]:06d}", names[speaker], index))
    maker = UtteranceSynthesiser.of(
        corpus, generator, options.audio and "wav.scp" in source.tables, labeller, options.seed
    )
    stats = speaker_stats(source)
    speakers = {names[real]: NewSpeaker(real, stats[real]) for real in voices}
    utterances = jobs.map(maker, items, "synthesising", lambda item: (item[0], item[1], plan.specs[item[2]]))
    data, alignments = write_new_data(utterances, speakers, source, corpus.config, options.generator, out)
    if labeller:
        for name in data.tables.get("utt2spk", {}).keys() - alignments.keys():
            corpus.skips.add(name, "phone lengths that the model's HMMs do not allow")
    write_summary(out.staging, plan, data, model.quality if model else None)
    if target:
        write_missing_words(out.staging, target, corpus)
    transforms = labeller.transforms if labeller else {}
    return NewData(data, alignments, {names[real]: transforms[real] for real in voices if real in transforms})
