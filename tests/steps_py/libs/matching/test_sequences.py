import numpy as np
import pytest

from steps_py.libs.matching.sequences import IN_GAP, align_sequences

SENTENCE = 30


def misheard(phones, rng):
    """A fifth of the phones are wrong, and some are lost."""
    changed = np.where(rng.random(len(phones)) < 0.2, rng.integers(1, 30, len(phones)), phones)
    return changed[rng.random(len(phones)) > 0.05]


def gap_costs(text):
    return np.where(np.arange(len(text) + 1) % SENTENCE, np.inf, 1.0)


@pytest.mark.parametrize("seed", range(3))
def test_sentences_are_found_though_each_side_lacks_some(seed):
    rng = np.random.default_rng(seed)
    sentences = rng.integers(1, 30, (300, SENTENCE))
    is_written, is_said = rng.random((2, len(sentences))) > 0.1
    is_written[:20] = is_said[100:150] = is_said[-5:] = False
    said = [misheard(sentence, rng) for sentence in sentences[is_said]]
    starts = dict(zip(np.flatnonzero(is_said), np.cumsum([0, *map(len, said)]), strict=False))
    text = sentences[is_written].ravel()

    places, _ = align_sequences(text, np.concatenate(said), gap_costs(text))
    found = dict(zip(np.flatnonzero(is_written), places.reshape(-1, SENTENCE), strict=True))
    near = [abs(own[own >= 0].min(initial=10**6) - starts[n]) <= 3 for n, own in found.items() if is_said[n]]
    assert np.mean(near) > 0.97
    assert np.mean([(own == IN_GAP).all() for number, own in found.items() if not is_said[number]]) > 0.9


@pytest.mark.parametrize(("num_written", "num_heard"), [(0, 0), (60, 0), (0, 60), (6000, 6000)])
def test_nothing_is_found_where_nothing_is_shared(num_written, num_heard):
    text, heard = np.arange(num_written) % 7, 10 + np.arange(num_heard) % 7
    places, _ = align_sequences(text, heard, gap_costs(text))
    assert (places == IN_GAP).all() and len(places) == num_written
