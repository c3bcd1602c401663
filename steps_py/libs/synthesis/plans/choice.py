"""Choosing a plan, and setting its size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import RARE, Inventory, wanted_triphones
from steps_py.libs.synthesis.plans.garbage import plan_with_garbage
from steps_py.libs.synthesis.plans.text import TextPlanner, fill_dose
from steps_py.libs.synthesis.plans.triphones import plan_triphones
from steps_py.libs.synthesis.protocol import Generator, Outcome, Plan
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import option


@dataclass(frozen=True)
class PlanOptions:
    plan: str = option(
        "auto",
        "what is said; auto is triphones with --unseen, --rare or the trajectory generator",
        choices=("auto", "text", "triphones", "quinphones"),
    )
    dose: float = option(10.0, "text plan: minutes to make for each real minute", minimum=0, maximum=1000)
    max_hours: float = option(4.0, "text plan: make no more than this", minimum=0, maximum=10000)
    unseen: int | None = option(None, "other plans: examples of each unseen context; else 1", minimum=0, maximum=1000)
    rare: int | None = option(
        None, f"other plans: raise each seen context to this many examples; else {RARE}", minimum=0, maximum=1000
    )

    def is_text(self, generator: str) -> bool:
        counted = self.unseen is not None or self.rare is not None
        if self.plan == "text" and counted:
            raise TrisynthError("--unseen and --rare belong to --plan triphones. Size a text plan with --dose.")
        return self.plan == "text" or (self.plan == "auto" and not counted and generator != "trajectory")

    @property
    def counts(self) -> tuple[int, int]:
        """--unseen and --rare, with their defaults."""
        return 1 if self.unseen is None else self.unseen, RARE if self.rare is None else self.rare


def triphone_plan(
    corpus: AlignedCorpus,
    shared: bool,
    categories: Categories | None,
    target: TargetText | None,
    options: PlanOptions,
    rng: np.random.Generator,
) -> Plan:
    """With `shared`, each speaker can say the diphones of all."""
    inventory = Inventory.of(corpus.spoken(), corpus.lang)
    wanted = wanted_triphones(corpus.lang, inventory, target.sentences if target else None)
    planner = plan_with_garbage if corpus.lang.garbage else plan_triphones
    inventory = inventory.shared() if shared else inventory
    return planner(
        corpus.lang, inventory.borrowing(categories.halves) if categories else inventory, wanted, *options.counts, rng
    )


def text_plan(
    corpus: AlignedCorpus,
    generator: Generator,
    target: TargetText | None,
    options: PlanOptions,
    seed: int,
    jobs: Jobs,
) -> Plan:
    inventory = Inventory.of(corpus.spoken(), corpus.lang)
    frames = min(options.dose * corpus.stats.frames, options.max_hours * 3600 / corpus.config.seconds_per_frame)
    planner = TextPlanner(corpus, generator.repertoire(), target)
    specs, made = fill_dose(planner, corpus, inventory, frames, seed, jobs)
    outcomes = []
    for triphone in sorted(wanted_triphones(corpus.lang, inventory, target.sentences) if target else made):
        if (real := inventory.triphones[triphone]) < RARE:
            obstacle = inventory.unheard(triphone) or ("no sentence that was said contains it", "")
            outcomes.append(Outcome(triphone, real, 1, made[triphone], *(() if made[triphone] else obstacle)))
    return Plan(specs, outcomes)
