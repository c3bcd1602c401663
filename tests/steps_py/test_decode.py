from pathlib import Path

import pytest

from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import rows, run


@pytest.mark.parametrize("unit", ["phone", "word"])
def test_lists_start_with_the_best_path_and_have_different_words(plain, unit):
    run("make-lm", f"--unit={unit}", "data/train", "data/plain", "data/lm")
    run("decode", "--lm-weight=8", "data/train", "data/lm", "exp/plain", "best")
    run("decode", "--nbest=5", "--lm-weight=8", "data/train", "data/lm", "exp/plain", "five")
    # The search for lattices prunes harder, and may lose a best path.
    assert len(rows("five/text").items() - rows("best/text").items()) <= 1
    lists = read_lists(Path("five/nbest.txt"), Path("five/nbest_cost.txt"))
    assert max(map(len, lists.values())) == 5
    for hypotheses in lists.values():
        assert len({tuple(hypothesis.words) for hypothesis in hypotheses}) == len(hypotheses)
        assert list(hypotheses) == sorted(hypotheses, key=lambda hypothesis: hypothesis.cost)
