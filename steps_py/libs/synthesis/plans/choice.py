"""Choosing a plan, and setting its size."""

from __future__ import annotations

from dataclasses import dataclass, replace

from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import RARE_COUNT, Inventory, wanted_triphones
from steps_py.libs.synthesis.plans.garbage import plan_with_garbage
from steps_py.libs.synthesis.plans.quinphones import plan_quinphones
from steps_py.libs.synthesis.plans.speakers import speaker_weights
from steps_py.libs.synthesis.plans.text import TextPlanner, plan_dose
from steps_py.libs.synthesis.plans.triphones import plan_triphones, shortfalls
from steps_py.libs.synthesis.protocol import Generator, GeneratorSources, GeneratorType, Plan
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, log
from utils_py.runtime.jobs import seeded
from utils_py.runtime.options import option

_MAX_HOURS = 4.0
_NOT_SAID = ("too few of the sentences that were said contain it", "")


@dataclass(frozen=True)
class PlanOptions:
    """What is said, and how much of it."""

    plan: str = option(
        "auto",
        "what is said; auto follows the options below, and is else text, or triphones for the trajectory generator",
        choices=("auto", "text", "triphones", "quinphones"),
    )
    dose: float | None = option(
        None,
        "text plan: minutes to make for each real one; else set from the corpus",
        minimum=0,
        maximum=1000,
        main=True,
    )
    max_hours: float = option(_MAX_HOURS, "text plan: make no more than this", minimum=0, maximum=10000)
    unseen: int | None = option(None, "other plans: examples of each unseen context; else 1", minimum=0, maximum=1000)
    rare: int | None = option(
        None, f"other plans: raise each seen context to this many examples; else {RARE_COUNT}", minimum=0, maximum=1000
    )

    def resolved(self, generator_type: GeneratorType) -> str:
        """The plan, with `auto` replaced."""
        has_counts = self.unseen is not None or self.rare is not None
        if self.plan == "text" and has_counts:
            raise TrisynthError("--unseen and --rare belong to --plan triphones. Size a text plan with --dose.")
        if self.plan != "auto":
            return self.plan
        return "triphones" if has_counts else generator_type.default_plan

    def settled(self, generator_type: GeneratorType) -> PlanOptions:
        """The options as the user gave them, checked. A size in minutes or hours asks for a text plan."""
        is_text = self.resolved(generator_type) == "text"
        if is_text or self == self.without_text_size():
            return self
        if self.plan == "auto" and self.unseen is None and self.rare is None:
            return replace(self, plan="text")
        raise TrisynthError("--dose and --max-hours belong to --plan text. Size other plans with --unseen and --rare.")

    def without_text_size(self) -> PlanOptions:
        return replace(self, dose=None, max_hours=_MAX_HOURS)

    @property
    def counts(self) -> tuple[int, int]:
        """--unseen and --rare, with their defaults."""
        unseen = 1 if self.unseen is None else self.unseen
        rare = RARE_COUNT if self.rare is None else self.rare
        return unseen, rare


def make_plan(
    sources: GeneratorSources,
    generator_type: GeneratorType,
    generator: Generator,
    inventory: Inventory,
    target: TargetText | None,
    options: PlanOptions,
    seed: int,
) -> Plan:
    """The utterances for a generator to say, by the plan that the options choose. `inventory` is the corpus's."""
    corpus = sources.corpus
    plan = options.resolved(generator_type)
    sentences = target.sentences if target else None
    wanted = wanted_triphones(corpus.lang, inventory, sentences)
    if plan == "text":
        planner = TextPlanner(corpus, generator.repertoire(), target)
        specs = plan_dose(planner, corpus, inventory, _frames_to_make(corpus, options), seed, sources.jobs)
        asked = shortfalls(inventory.triphones, wanted, *options.counts)
        obstacles = {triphone: inventory.unseen_phone_obstacle(triphone) or _NOT_SAID for triphone in asked}
        return Plan(specs, asked, obstacles)

    weights = speaker_weights(corpus)
    rng = seeded(seed, "plan")
    if plan == "quinphones":
        return plan_quinphones(corpus, generator.repertoire(), sentences, *options.counts, weights, rng)
    if generator_type.shares_diphones:
        inventory = inventory.pooled_over_speakers()
    if sources.categories:
        inventory = inventory.with_backoff(sources.categories.halves)
    plan_contexts = plan_with_garbage if corpus.lang.garbage else plan_triphones
    return plan_contexts(corpus.lang, inventory, wanted, *options.counts, weights, rng)


def _frames_to_make(corpus: AlignedCorpus, options: PlanOptions) -> float:
    assert options.dose is not None
    frames = options.dose * corpus.stats.frames
    max_frames = options.max_hours * 3600 / corpus.config.seconds_per_frame
    if frames > max_frames:
        log.info(
            "--max-hours %g cuts the dose from %g to %.2g",
            options.max_hours,
            options.dose,
            max_frames / corpus.stats.frames,
        )
    return min(frames, max_frames)
