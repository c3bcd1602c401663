import numpy as np
import pytest

from steps_py.libs.scoring.bootstrap import paired_difference
from steps_py.libs.scoring.contexts import errors_by_context
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.tuning import tune


def errors(counts):
    return Errors({f"u{n}": [50, int(count), 0, 0] for n, count in enumerate(counts)})


def test_counting():
    found = Errors.count({"a": list("abcd"), "b": [], "c": ["x"]}, {"a": list("axcde"), "b": ["y"]})
    assert found.by_utterance == {"a": [4, 1, 1, 0], "b": [0, 0, 1, 0], "c": [1, 0, 0, 1]}
    assert found.rate == 80


def test_the_interval_is_paired_and_has_the_width_that_theory_gives():
    rng = np.random.default_rng(0)
    base, extra = rng.integers(5, 40, 200), rng.integers(-2, 5, 200)
    middle, reach = 2 * extra.mean(), 2 * 1.96 * extra.std() / np.sqrt(200)
    found = paired_difference([errors(base + extra)], [errors(base)])
    assert (found.low, found.high) == pytest.approx((middle - reach, middle + reach), abs=0.03)


def test_seeds_that_disagree_widen_the_interval():
    base = np.full(30, 10)
    steady, erratic = ([errors(base + step) for step in steps] for steps in ((-1, -1, -1), (-4, -1, 2)))
    assert paired_difference(steady, [errors(base)]).high < 0 < paired_difference(erratic, [errors(base)]).high
    assert paired_difference(erratic, [errors(base)]).value == pytest.approx(-2)


def test_errors_are_split_by_how_often_training_saw_the_triphone():
    training = {"1": list("abc"), "2": list("abc"), "3": list("abcd")}
    # Frequent: -ab and abc. Rare: bcd. Unseen: cde and de-.
    found = errors_by_context(training, {"u": list("abcde"), "v": []}, {"u": list("abxcdy"), "v": ["z"]})
    assert found == {"unseen": (2, 1), "rare": (1, 0), "frequent": (2, 1)}


@pytest.mark.parametrize("best", [(1.0, 0.0), (8.0, -1.5), (25.0, 1.0)])
def test_tuning_walks_to_the_best_weight_and_penalty(best):
    class Recogniser:
        kind = "gmm"

        def transcribe(self, data, weight, penalty):
            distance = abs(np.log(weight / best[0])) + abs(penalty - best[1])
            return {"u": ["a"] * (1 + round(20 * distance))}

    assert tune(Recogniser(), None, {"u": ["a"]}, "word")[0] == best
    assert tune(Recogniser(), None, {"u": ["a"]}, "phone")[0] == (best[0], 0)


def test_character_errors_count_the_spaces():
    assert Errors.of_characters({"u": ["ab", "cd"]}, {"u": ["abcx"]}).by_utterance == {"u": [5, 1, 0, 1]}
