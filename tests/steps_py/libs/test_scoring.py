import numpy as np
import pytest

from steps_py.libs.scoring.errors import Errors, tune_lm_weight
from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.table import paired_interval, result_rows
from utils_py.errors import TrisynthError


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
    assert paired_interval(errors(base + extra), errors(base)) == pytest.approx(
        (middle - reach, middle + reach), abs=0.03
    )


def test_losses_are_shown_like_gains():
    base = np.full(30, 10)
    arms = {"baseline": base, "up": base + 2, "down": base - 1, "same": base + (-1) ** np.arange(30)}
    rows = result_rows([Score("gmm", arm, "phone", 1, errors(base), errors(own)) for arm, own in arms.items()])
    assert [(row["diff"], row["verdict"]) for row in rows] == [
        ("0.00", ""),
        ("4.00", "worse"),
        ("-2.00", "better"),
        ("0.00", "no clear difference"),
    ]
    with pytest.raises(TrisynthError, match="no arm 'baseline'"):
        result_rows([Score("gmm", "up", "phone", 1, errors(base), errors(base))])


@pytest.mark.parametrize("best", [1.0, 8.0, 25.0])
def test_tuning_walks_to_the_best_weight(best):
    class Recogniser:
        is_neural = False

        def transcribe(self, data, lm_weights):
            return [{"u": ["a"] * (1 + round(20 * abs(np.log(weight / best))))} for weight in lm_weights]

    tried = tune_lm_weight(Recogniser(), None, {"u": ["a"]}, "phone")
    assert min(tried, key=lambda weight: tried[weight].rate) == best
