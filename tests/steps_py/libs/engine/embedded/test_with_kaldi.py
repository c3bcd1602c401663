"""Kaldi's programs go on from the embedded engine's models, and align and decode as it does."""

from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.decoding.nbest import read_lists
from tests.helpers import PLAIN, QUICK, TRAIN, rows, run
from tests.kaldi import read_words

LANG = PLAIN[1]
TRAINING = {
    "monophones": ("train-mono", "--gaussians=300", "--iterations=12", "--norm-vars", TRAIN, LANG),
    "deltas": ("train-tri", *QUICK, *PLAIN),
    "semitied": ("train-tri", *QUICK, "--features=semitied", *PLAIN),
    "lda-mllt": ("train-tri", *QUICK, "--features=lda-mllt", *PLAIN),
    "left context": ("train-tri", *QUICK, "--context=left", *PLAIN),
    "quinphones": ("train-tri", *QUICK, "--context=quinphone", *PLAIN),
}


@pytest.mark.parametrize("kind", TRAINING)
def test_kaldi_aligns_reestimates_and_decodes_with_our_model(plain, kaldi_programs, kind):
    run(*TRAINING[kind], "model")
    run("align", TRAIN, LANG, "model", "ours")
    kaldi_programs.align(TRAIN, LANG, "model", "theirs")
    assert kaldi_programs.phone_agreement("ours", "theirs") > 0.99

    log_likelihood = kaldi_programs.reestimate(TRAIN, "ours")
    assert log_likelihood == pytest.approx(kaldi_programs.accumulate(TRAIN, "theirs"), abs=0.05)
    assert kaldi_programs.accumulate(TRAIN, "ours") > log_likelihood

    # Kaldi takes longer over a quinphone graph than over all the other cases together.
    if kind != "quinphones":
        run("make-lm", "--unit=word", TRAIN, LANG, "words")
        assert kaldi_programs.word_error_rate(TRAIN, "words", "model") < 10


def test_both_align_alike_with_word_positions(recipe, kaldi_programs):
    run("align", TRAIN, "data/lang", "exp/tri1_ali", "ours")
    kaldi_programs.align(TRAIN, "data/lang", "exp/tri1_ali", "theirs")
    assert kaldi_programs.phone_agreement("ours", "theirs") > 0.99


def test_both_decoders_list_the_same_phones_at_the_same_costs(plain, kaldi_programs):
    run("decode", "--lm-weight=10", "--nbest=3", TRAIN, "data/lm", "exp/plain", "ours")
    ours = read_lists(Path("ours/nbest.txt"), Path("ours/nbest_cost.txt"))

    kaldi_programs.decode(TRAIN, "data/lm", "exp/plain")
    kaldi_programs(
        "lattice-to-nbest --n=3 --acoustic-scale=0.1 ark:lattices.ark ark:- "
        "| nbest-to-linear ark:- ark:/dev/null ark,t:nbest.int ark,t:graph.txt ark,t:acoustic.txt"
    )
    graph_costs = rows("graph.txt")
    acoustic_costs = rows("acoustic.txt")
    same_phones = []
    cost_gaps = []
    for key, phones in read_words("data/lm", "nbest.int").items():
        utterance, _, rank = key.rpartition("-")
        hypothesis = ours[utterance][int(rank) - 1]
        same_phones.append(hypothesis.words == phones.split())
        cost_gaps.append(abs(hypothesis.cost - float(graph_costs[key]) - float(acoustic_costs[key]) / 10))
    assert len(same_phones) > 2 * len(ours)
    assert np.mean(same_phones) > 0.9
    assert np.median(cost_gaps) < 0.5
