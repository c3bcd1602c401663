import pytest
from hypothesis import given
from hypothesis import strategies as st

from steps_py.libs.text.ngrams import kneser_ney


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=6), max_size=8), st.integers(2, 5))
def test_the_words_after_any_history_sum_to_one(sentences, order):
    model = kneser_ney(sentences, order, dict.fromkeys("abcd", 1.0))
    for history in [(), ("d", "d"), *model.backoffs]:
        assert sum(model.probability(history, word) for word in [*"abcd", "</s>"]) == pytest.approx(1)


def test_a_word_that_only_ever_follows_one_other_is_unlikely_elsewhere():
    model = kneser_ney([["san", "francisco"]] * 10 + [[word, "glasses"] for word in ("my", "new", "two")], 3)
    assert model.probability((), "glasses") > 2 * model.probability((), "francisco")
    assert model.probability(("<s>", "san"), "francisco") > model.probability(("<s>", "san"), "glasses")
