"""Sharing out the triphone plan among many speakers."""

from collections import Counter

import numpy as np

from steps_py.libs.context.triphones import Inventory, sentence_phones, wanted_triphones
from steps_py.libs.synthesis.plans.triphones import plan_triphones
from tests.helpers import FIXTURE
from utils_py.lang.langdir import Lang


def test_a_pooled_plan_is_that_of_speakers_who_each_said_everything():
    lang = Lang.read(FIXTURE / "data/lang")
    words = list(lang.lexicon)[:40]
    weights = {"a": 1.0, "b": 1.0, "c": 0.25}
    own = Inventory.of([("abc"[n % 3], sentence_phones([word], lang)) for n, word in enumerate(words)], lang)
    pooled = own.pooled_over_speakers()
    assert {len(names) for names in pooled.speakers.values()} == {1}

    spelt_out = Inventory(own.triphones, {diphone: set(weights) for diphone in own.speakers}, own.phones)
    plan, expected = (
        plan_triphones(lang, inventory, wanted_triphones(lang, own, None), 1, 5, weights, np.random.default_rng(0))
        for inventory in (pooled, spelt_out)
    )
    assert plan.specs == expected.specs
    phones = Counter(spec.speaker for spec in plan.specs.values() for _ in spec.phones)
    assert 3 < phones["a"] / phones["c"] < 5
