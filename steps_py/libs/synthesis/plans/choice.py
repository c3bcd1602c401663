"""Choosing a plan, and setting its size."""

from __future__ import annotations

from dataclasses import dataclass

from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import RARE_COUNT, Inventory, wanted_triphones
from steps_py.libs.synthesis.plans.garbage import plan_with_garbage
from steps_py.libs.synthesis.plans.quinphones import plan_quinphones
from steps_py.libs.synthesis.plans.text import TextPlanner, plan_dose
from steps_py.libs.synthesis.plans.triphones import plan_triphones
from steps_py.libs.synthesis.protocol import Generator, GeneratorSources, GeneratorType, Outcome, Plan
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import option


@dataclass(frozen=True)
class PlanOptions:
    """What is said, and how much of it."""

    plan: str = option(
        "auto",
        "what is said; auto is triphones with --unseen, --rare or the trajectory generator",
        choices=("auto", "text", "triphones", "quinphones"),
    )
    dose: float | None = option(
        None,
        "text plan: minutes to make for each real one; else 10, or less to suit the corpus",
        minimum=0,
        maximum=1000,
        main=True,
    )
    max_hours: float = option(4.0, "text plan: make no more than this", minimum=0, maximum=10000)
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
    target: TargetText | None,
    options: PlanOptions,
    seed: int,
) -> Plan:
    """The utterances for a generator to say, by the plan that the options choose."""
    corpus = sources.corpus
    plan = options.resolved(generator_type)
    if plan == "text":
        return _text_plan(corpus, generator, target, options, seed, sources.jobs)
    sentences = target.sentences if target else None
    rng = seeded(seed, "plan")
    if plan == "quinphones":
        return plan_quinphones(corpus, generator.repertoire(), sentences, *options.counts, rng)

    inventory = Inventory.of_corpus(corpus)
    triphones = wanted_triphones(corpus.lang, inventory, sentences)
    if generator_type.shares_diphones:
        inventory = inventory.pooled_over_speakers()
    if sources.categories:
        inventory = inventory.with_backoff(sources.categories.halves)
    planner = plan_with_garbage if corpus.lang.garbage else plan_triphones
    return planner(corpus.lang, inventory, triphones, *options.counts, rng)


def _text_plan(
    corpus: AlignedCorpus, generator: Generator, target: TargetText | None, options: PlanOptions, seed: int, jobs: Jobs
) -> Plan:
    inventory = Inventory.of_corpus(corpus)
    max_frames = options.max_hours * 3600 / corpus.config.seconds_per_frame
    assert options.dose is not None
    frames = min(options.dose * corpus.stats.frames, max_frames)
    planner = TextPlanner(corpus, generator.repertoire(), target)
    specs, planned = plan_dose(planner, corpus, inventory, frames, seed, jobs)

    outcomes = []
    for triphone in sorted(wanted_triphones(corpus.lang, inventory, target.sentences) if target else planned):
        real = inventory.triphones[triphone]
        if real >= RARE_COUNT:
            continue
        if planned[triphone]:
            outcomes.append(Outcome(triphone, real, asked=1, made=planned[triphone]))
        else:
            reason, detail = inventory.unseen_phone_obstacle(triphone) or ("no sentence that was said contains it", "")
            outcomes.append(Outcome(triphone, real, asked=1, made=0, reason=reason, detail=detail))
    return Plan(specs, outcomes)
