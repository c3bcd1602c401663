import numpy as np
import pytest

from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.guard import decide, search
from steps_py.libs.scoring.errors import Errors


def runs(mean, seed=0):
    counts = np.random.default_rng(seed).poisson(mean, 100)
    return [Errors({f"u{n}": [50, int(count), 0, 0] for n, count in enumerate(counts)})]


@pytest.mark.parametrize(
    ("means", "arm", "words"),
    [
        ({"synthetic": 7}, "synthetic", "helps, and is kept"),
        ({"synthetic": 9.7}, "baseline", "does not clearly help"),
        ({"speed": 7, "synthetic": 8}, "speed", "Train on the arm speed"),
        ({"speed": 9.7}, "baseline", "no arm with it could be tried"),
    ],
)
def test_only_a_clear_gain_changes_the_arm(means, arm, words):
    trials = {Arm.named(name): runs(mean, seed) for seed, (name, mean) in enumerate({"baseline": 10, **means}.items())}
    found, sentence = decide(trials)
    assert str(found) == arm and words in sentence


def test_the_search_builds_on_speed_where_it_helps_and_confirms_with_every_seed():
    means, confirmed = {"a": {"speed": 8, "speed+synthetic+light": 5}, "b": {"speed": 12, "synthetic": 6}}, []

    def attempt(pairs, every_seed):
        confirmed.extend(pairs * every_seed)
        return {(model, arm): runs(means[model].get(str(arm), 10)) for model, arm in pairs}

    choices = search(["a", "b"], attempt)
    assert (str(choices["a"].arm), str(choices["b"].arm)) == ("speed+synthetic+light", "synthetic")
    assert Arm.named("speed+synthetic") in choices["a"].tried.keys() - choices["b"].tried.keys()
    assert [str(arm) for model, arm in confirmed if model == "b"] == ["baseline", "synthetic"]
