from pathlib import Path

from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import rows, run


def test_lists_start_with_the_best_path_and_have_different_words(plain):
    run("decode", "data/train", "data/lm", "exp/plain", "best")
    run("decode", "--nbest=5", "data/train", "data/lm", "exp/plain", "five")
    assert rows("five/text") == rows("best/text")
    lists = read_lists(Path("five/nbest.txt"), Path("five/nbest_cost.txt"))
    assert max(map(len, lists.values())) == 5
    for hypotheses in lists.values():
        assert len({tuple(hypothesis.words) for hypothesis in hypotheses}) == len(hypotheses)
        assert list(hypotheses) == sorted(hypotheses, key=lambda hypothesis: hypothesis.cost)
