import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from steps_py.libs.formant.cascade import NOISE, VOICE
from steps_py.libs.formant.library import ANY
from steps_py.libs.formant.tokens import part_weights


def with_options(predictor, **options):
    return replace(predictor, options=replace(predictor.options, **options))


def unseen_context(predictor, technique):
    """A context whose triphone the library lacks, and that the technique can predict."""
    seen = predictor.library.tokens.contexts.tolist()
    triphones = {tuple(context[1:4]) for context in seen}
    for first, second in product(filter(all, seen), repeat=2):
        context = (*first[:3], *second[3:])
        if first[2] == second[2] and context[1:4] not in triphones and predictor.attempt(technique, context):
            return context
    pytest.fail(f"the fixture has no unseen triphone for {technique}")


def test_each_concatenation_takes_its_points_from_where_the_paper_says(predictor):
    context = unseen_context(predictor, "pentaphone")
    a, b, c, d, e = context
    unit = predictor.library.unit
    left = unit((ANY, b, c, ANY, ANY))
    right = unit((ANY, ANY, c, d, ANY))
    monophone = unit((ANY, ANY, c, ANY, ANY))

    def predict(technique):
        return with_options(predictor, technique=technique).predict(context)

    assert predict("backoff") == (max(left, right, key=lambda diphone: diphone.count),)
    assert predict("spectral") == (left, right)
    halves = {
        "formant": (left, right),
        "diphone-monophone": (left, monophone) if left.count >= right.count else (monophone, right),
        "pentaphone": (unit((a, b, c, ANY, ANY)), unit((ANY, ANY, c, d, e))),
    }
    for technique, (first, second) in halves.items():
        np.testing.assert_array_equal(predict(technique)[0].values, [*first.values[:2], *second.values[2:]])


def test_a_transformation_takes_its_points_from_where_the_paper_says(predictor):
    library = predictor.library
    context = unseen_context(predictor, "transform")
    _, left, phone, right, _ = context
    trained = {tuple(phones): library.triphone(phones).values for phones in library.triphones.phones.tolist()}
    same_neighbours = [values for phones, values in trained.items() if phones[::2] == (left, right)]
    same_phone = [values for phones, values in trained.items() if phones[1] == phone]

    (predicted,) = with_options(predictor, technique="transform").predict(context)
    assert any((values[[0, 3]] == predicted.values[[0, 3]]).all() for values in same_neighbours)
    assert any((values[1:3] == predicted.values[1:3]).all() for values in same_phone)


def test_trifeatures_carry_the_voicing_of_a_neighbour(predictor):
    numbers = predictor.library.tokens.numbers

    def voicing_after(left):
        (unit,) = predictor.attempt("trifeature", (0, numbers[left], numbers["IY"], numbers["N"], 0))
        return unit.values[0, VOICE] - unit.values[0, NOISE]

    assert voicing_after("M") > voicing_after("S") + 2


def test_compensation_brings_a_unit_to_its_examples(predictor):
    library = predictor.library
    phone = library.tokens.numbers["S"]
    unit = library.monophone(phone)
    real = library.tokens.parts[library.tokens_by_phone[phone]].mean(axis=0)

    def error(compensate):
        params, residuals = with_options(predictor, compensate=compensate).render((unit,), unit.length)
        frames = library.cascade.channels(params) + residuals
        return np.abs(part_weights(unit.length) @ frames - real).mean()

    assert error(compensate=True) < 0.3 * error(compensate=False)


def test_a_predictor_can_be_sent_to_a_job_on_another_machine(predictor):
    context = unseen_context(predictor, "transform")
    original = with_options(predictor, technique="transform")
    copy = pickle.loads(pickle.dumps(original))
    np.testing.assert_array_equal(copy.predict(context)[0].values, original.predict(context)[0].values)
