"""From a corpus and its trajectory model to a data dir of synthetic triphones."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import Inventory, wanted_triphones
from steps_py.libs.engine.embedded.aligner import Aligner, timed_graph
from steps_py.libs.engine.embedded.hmm import ContextHmms
from steps_py.libs.synthesis.audio import Renderer
from steps_py.libs.synthesis.protocol import Generator, Script
from steps_py.libs.synthesis.summary import write_summary
from steps_py.libs.synthesis.trajectory_generator import TrajectoryGenerator, TrajectoryOptions
from steps_py.libs.synthesis.triphone_plan import Plan, PlanOptions, plan_triphones
from steps_py.libs.trajectory.model import TrajectoryModel
from utils_py.aligned import AlignedCorpus, Segmentation
from utils_py.datawriter import NewData, NewSpeaker, NewUtterance, free_prefix, write_new_data
from utils_py.errors import TrisynthError
from utils_py.features import speaker_stats
from utils_py.jobs import Jobs, seeded
from utils_py.lang import Lang
from utils_py.modeldir import GmmHmm
from utils_py.options import group, option
from utils_py.outputs import Output

# A shorter pause is easily lost when Kaldi aligns the utterance again.
_SHORTEST_PAUSE_SECONDS = 0.12


@dataclass(frozen=True)
class SynthesisOptions:
    generator: str = option("trajectory", "how phones become frames", choices=("trajectory",))
    plan: PlanOptions = group(PlanOptions)
    target_text: Path | None = option(None, "want the triphones of these sentences, not the lexicon's", "file")
    trajectory: TrajectoryOptions = group(TrajectoryOptions)
    prefix: str = option("syn", "start of the new speaker and utterance ids")
    seed: int = option(0, "seed of every random choice", least=0)


@dataclass(frozen=True)
class _Labeller:
    """Finds the HMM states within phones whose boundaries are known."""

    model: GmmHmm
    stats: dict[str, np.ndarray]
    transforms: dict[str, np.ndarray]

    @cached_property
    def _tools(self) -> tuple[ContextHmms, Aligner]:
        return ContextHmms(self.model.tree, self.model.transitions), Aligner(self.model.transitions, self.model.gmms)

    def align(self, script: Script, features: np.ndarray, lengths: np.ndarray) -> np.ndarray | None:
        hmms, aligner = self._tools
        frames = self.model.pipeline.apply(features, self.stats[script.speaker], self.transforms.get(script.speaker))
        return aligner.align(timed_graph(hmms, list(script.phones), lengths), frames, [np.inf])


@dataclass(frozen=True)
class _Maker:
    generator: Generator
    lang: Lang
    shortest: dict[int, int]
    renderer: Renderer | None
    labeller: _Labeller | None
    seed: int

    def __call__(self, item: tuple[str, str, Script]) -> NewUtterance:
        name, speaker, script = item
        rng, phones = seeded(self.seed, name), self.lang.spell(script.phones)
        shortest = np.array([self.shortest[phone] for phone in script.phones])
        features, lengths = self.generator.generate(script.speaker, phones, shortest, rng)
        audio = self.renderer.render(features, rng) if self.renderer else None
        alignment = self.labeller.align(script, features, lengths) if self.labeller else None
        return NewUtterance(name, speaker, script.words, features, Segmentation(phones, lengths), audio, alignment)


def open_labelling_model(corpus: AlignedCorpus) -> GmmHmm:
    """The model behind the corpus's alignments, which --out-ali needs."""
    if corpus.ali_dir is None:
        raise TrisynthError(
            "--out-ali needs a Kaldi alignment dir, whose model gives the new alignments their meaning. "
            "Leave it out, and align the output with steps/align_si.sh or trisynth align."
        )
    model = GmmHmm.read(corpus.ali_dir.path, corpus.lang)
    model.check_features(corpus.data, corpus.ali_dir.path)
    return model


def make_plan(corpus: AlignedCorpus, options: SynthesisOptions) -> Plan:
    lang = corpus.lang
    inventory = Inventory.of(corpus.spoken(), lang)
    sentences = read_target_text(options.target_text, lang).sentences if options.target_text else None
    return plan_triphones(
        lang,
        inventory,
        wanted_triphones(lang, inventory, sentences),
        options.plan,
        seeded(options.seed, "plan"),
    )


def synthesise(
    corpus: AlignedCorpus,
    model: TrajectoryModel,
    gmm: GmmHmm | None,
    options: SynthesisOptions,
    out: Output,
    jobs: Jobs,
) -> NewData:
    """Write the archives, audio and reports into `out`. With `gmm`, the result has alignments too."""
    lang, source, plan = corpus.lang, corpus.data, make_plan(corpus, options)
    # Each voice becomes one new speaker, who keeps its CMVN statistics and its fMLLR transform.
    prefix, voices = free_prefix(source, options.prefix), sorted({script.speaker for script in plan.scripts})
    names = {real: f"{prefix}{number:0{len(str(len(voices)))}d}-{real}" for number, real in enumerate(voices, 1)}
    stats = speaker_stats(source)
    transforms = corpus.ali_dir.transforms_for(voices, gmm.gmms.dim) if gmm and corpus.ali_dir else {}
    numbers: Counter[str] = Counter()
    items = []
    for script in sorted(plan.scripts, key=lambda script: script.speaker):
        numbers[script.speaker] += 1
        items.append((f"{names[script.speaker]}-{numbers[script.speaker]:06d}", names[script.speaker], script))
    shortest = {phone: lang.topology.min_frames(phone) for phone in lang.phone_names}
    pause = round(_SHORTEST_PAUSE_SECONDS / corpus.config.seconds_per_frame)
    shortest[lang.optional_silence] = max(shortest[lang.optional_silence], pause)
    maker = _Maker(
        TrajectoryGenerator(model, options.trajectory),
        lang,
        shortest,
        Renderer(corpus.config) if "wav.scp" in source.tables else None,
        _Labeller(gmm, stats, transforms) if gmm else None,
        options.seed,
    )
    speakers = {names[real]: NewSpeaker(real, stats[real]) for real in voices}
    data, alignments = write_new_data(
        jobs.map(maker, items, "synthesising"), speakers, source, corpus.config, options.generator, out
    )
    if gmm:
        for name in data.tables.get("utt2spk", {}).keys() - alignments.keys():
            corpus.skips.add(name, "phone lengths that the model's HMMs do not allow")
    write_summary(out.staging, plan, data, model.quality)
    return NewData(data, alignments, {names[real]: matrix for real, matrix in transforms.items()})
