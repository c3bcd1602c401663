import numpy as np
import pytest

from local.measure_guard import share_kept
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.guard import decide, decide_for_recogniser, is_worth_keeping, search
from steps_py.libs.scoring.dev_gain import DevGain
from steps_py.libs.scoring.errors import Errors


def runs(mean, seed=0):
    counts = np.random.default_rng(seed).poisson(mean, 100)
    return [Errors({f"u{n}": [50, int(count), 0, 0] for n, count in enumerate(counts)})]


@pytest.mark.parametrize(
    ("means", "arm", "words"),
    [
        ({"synthetic": 7}, "synthetic", "helps, and is kept"),
        ({"synthetic": 9.8}, "synthetic", "probably helps"),
        ({"synthetic": 10.6}, "baseline", "does not clearly help"),
        ({"synthetic": 12}, "baseline", "does harm"),
        ({"speed": 7, "synthetic": 8}, "speed", "Train on the arm speed"),
        ({"speed": 10.6}, "baseline", "no arm with it could be tried"),
    ],
)
def test_only_a_likely_gain_changes_the_arm(means, arm, words):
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


def search_among(trials, further=()):
    def attempt(systems, every_seed):
        return {(model, arm): trials[str(arm)] for model, arm in systems if str(arm) in trials}

    return search(["gmm"], attempt, [("gmm", Arm.named(name)) for name in further])["gmm"]


def test_the_verdict_has_the_rates_of_the_table_and_speed_copies_cannot_overturn_them():
    def with_copies(recorded, all_speeds):
        (unperturbed,) = runs(recorded)
        return [Errors({key: [250, all_speeds, 0, 0] for key in unperturbed.by_utterance}, 5, unperturbed)]

    choice = search_among({"baseline": with_copies(10, 50), "synthetic": with_copies(11, 30)})
    rates = [round(runs(mean)[0].rate, 2) for mean in (10, 11)]
    assert str(choice.arm) == "baseline" and list(choice.tried.values()) == rates
    assert f"{rates[1]:.2f}% of dev phones wrong, against {rates[0]:.2f}%" in choice.sentence

    choice = search_among({"baseline": with_copies(11, 30), "synthetic": with_copies(10, 50)})
    assert "does not clearly help" in choice.sentence
    assert f"errors with synthetic ({rates[0]:.2f}%) than with baseline ({rates[1]:.2f}%)" in choice.sentence


def test_every_arm_of_the_table_is_weighed():
    trials = {"baseline": runs(10), "speed+pseudo": runs(7, seed=1)}
    assert str(search_among(trials, further=["speed+pseudo"]).arm) == "speed+pseudo"


def test_a_few_utterances_that_agree_prove_nothing():
    trials = {
        Arm.named(name): [Errors({key: [30, count, 0, 0] for key in "abc"})]
        for name, count in (("baseline", 5), ("synthetic", 4))
    }
    assert str(decide(trials)[0]) == "baseline"


def test_the_best_of_many_arms_must_clear_a_higher_bar():
    gain = DevGain(log_ratio=0.05, deviation=0.045, degrees_of_freedom=60)
    assert is_worth_keeping(gain) and not is_worth_keeping(gain, candidates=4)


def test_a_gain_is_mostly_kept_and_a_harm_seldom():
    """Utterances have errors that both systems make, and errors of each one's own, in about our corpora's shares."""
    rng = np.random.default_rng(0)
    errors = rng.poisson(5, 2000) + rng.poisson(1.2, (2, 2000))
    assert share_kept(errors, 1, gain=10, size=40, draws=300, rng=rng) > 0.8
    assert share_kept(errors, 1, gain=-5, size=40, draws=2000, rng=rng) < 0.05


@pytest.mark.parametrize(
    ("means", "arm", "words"),
    [
        ({"speed": 9, "speed+synthetic": 7}, "speed+synthetic", "helps, and is kept"),
        ({"speed": 10, "speed+synthetic": 10.2}, "speed+synthetic", "dev shows none clearly"),
        ({"speed": 10, "speed+synthetic": 11.5}, "speed", "does not help on dev"),
        ({"speed": 12, "speed+synthetic": 12}, "baseline", "real speech alone"),
        ({"speed": 10.2}, "speed", "no arm with it could be tried"),
        ({"speed": 9, "speed+trajectory": 8.9}, "speed", "does not help on dev"),
        ({"speed": 9, "speed+trajectory": 7}, "speed+trajectory", "helps, and is kept"),
        ({"synthetic": 7, "selftrain+synthetic": 7.1}, "selftrain+synthetic", "labelled speech helps"),
    ],
)
def test_a_recogniser_keeps_what_usually_helps_unless_dev_shows_harm(means, arm, words):
    def with_errors(mean):
        counts = np.random.default_rng(round(10 * mean)).multinomial(round(100 * mean), np.full(100, 0.01))
        return [Errors({f"u{n}": [50, int(count), 0, 0] for n, count in enumerate(counts)})]

    trials = {Arm.named(name): with_errors(mean) for name, mean in {"baseline": 10, **means}.items()}
    found, sentence = decide_for_recogniser(trials)
    assert str(found) == arm and words in sentence


def test_the_search_for_a_recogniser_weighs_the_usual_winner_though_another_is_lower():
    trials = {
        "baseline": runs(10),
        "synthetic": runs(8, 1),
        "speed+synthetic": [Errors(runs(8, 1)[0].by_utterance | {"u0": [50, 20, 0, 0]})],
    }

    def attempt(systems, every_seed):
        return {(model, arm): trials[str(arm)] for model, arm in systems if str(arm) in trials}

    choice = search(["ctc"], attempt, [("ctc", Arm.named("speed+synthetic"))], for_recogniser=True)["ctc"]
    assert str(choice.arm) == "speed+synthetic" and "Dev has fewer errors with synthetic" in choice.sentence
