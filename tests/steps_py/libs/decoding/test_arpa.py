"""The language models that are written in ARPA format."""

import pytest

from steps_py.libs.decoding.arpa import witten_bell


@pytest.mark.parametrize("sentences", [[["a", "b", "a"], ["b"]], []])
def test_the_bigram_sums_to_one_after_every_word(sentences):
    lines = witten_bell(sentences, ["a", "b", "c"]).arpa_lines()
    rows = [line.split("\t") for line in lines if "\t" in line]
    listed = {row[1]: 10 ** float(row[0]) for row in rows}
    backoffs = {row[1]: 10 ** float(row[2]) for row in rows if len(row) > 2}

    def probability(history, word):
        return listed.get(f"{history} {word}", backoffs.get(history, 1) * listed[word])

    for history in ("<s>", "a", "b", "c"):
        probabilities = [probability(history, word) for word in ("a", "b", "c", "</s>")]
        assert sum(probabilities) == pytest.approx(1, abs=1e-4)
        assert min(probabilities) > 0
