"""Kaldi's programs as the judges of what our commands write."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    INPUTS,
    PLAIN,
    PSEUDO,
    QUICK,
    TRAIN,
    WORD_BIGRAM,
    aligned_triphones,
    assert_contexts_are_merged,
    claimed_triphones,
    matrices,
    mean_correlation,
    rows,
    run,
)

SYNTHESIS = {
    "splice": ("synthesise", "--dose=2", *INPUTS),
    "trajectory": ("synthesise", "--generator=trajectory", "--unseen=1", "--rare=0", *INPUTS),
    "formant": ("synthesise", "--generator=formant", "--dose=1", *INPUTS),
}


def assert_features_come_back_from_audio(data, kaldi_programs):
    stored = matrices(data)
    computed = kaldi_programs.compute_features(data, "conf/mfcc.conf")
    assert computed.keys() == stored.keys()
    assert all(computed[utterance].shape == stored[utterance].shape for utterance in stored)
    assert mean_correlation(stored, computed) > 0.9


@pytest.mark.parametrize("generator", SYNTHESIS)
def test_kaldi_hears_in_synthetic_speech_what_we_say_is_there(recipe, kaldi_programs, generator):
    run(*SYNTHESIS[generator], "--out-ali=ours", "syn")
    assert_features_come_back_from_audio("syn", kaldi_programs)
    kaldi_programs.accumulate("syn", "ours")

    kaldi_programs.align("syn", "data/lang", "exp/tri1_ali", "theirs")
    assert len(kaldi_programs.frame_phones("theirs")) >= 0.99 * len(rows("syn/text"))
    assert kaldi_programs.phone_agreement("theirs", "ours") > 0.8
    aligned = aligned_triphones("theirs")
    assert np.mean([triphone in aligned for triphone in claimed_triphones("syn")]) >= 0.9


def test_a_model_that_kaldi_trains_on_spliced_speech_alone_recognises_real_speech(plain, kaldi_programs):
    run("synthesise", "--dose=4", "--audio=false", "--out-ali=ali", *PLAIN, "syn")
    kaldi_programs.train("syn", PLAIN[1], "ali", "model")
    run(*WORD_BIGRAM, *PLAIN[:2], "words")
    assert kaldi_programs.word_error_rate(TRAIN, "words", "model") < 20


def test_kaldi_aligns_pseudo_utterances_to_our_labels(recipe, kaldi_programs):
    run(*PSEUDO, "--out-ali=ours", "pseudo")
    assert_features_come_back_from_audio("pseudo", kaldi_programs)
    kaldi_programs.accumulate("pseudo", "ours")
    kaldi_programs.align("pseudo", "data/lang", "exp/tri1_ali", "theirs")
    assert kaldi_programs.phone_agreement("ours", "theirs") > 0.9


def test_kaldi_trains_on_real_and_pseudo_speech_with_stored_deltas(recipe, kaldi_programs):
    run(*PSEUDO, "--deltas=store", "--out-ali=exp/pseudo", "data/pseudo")
    run("add-deltas", "--out-ali=exp/wide", TRAIN, "exp/tri1_ali", "data/wide")
    from_statics = kaldi_programs.accumulate(TRAIN, "exp/tri1_ali")
    assert kaldi_programs.accumulate("data/wide", "exp/wide") == pytest.approx(from_statics, abs=0.01)
    run("combine", "--ali=exp/wide", "--ali=exp/pseudo", "--out-ali=exp/all", "data/wide", "data/pseudo", "data/all")
    kaldi_programs.train("data/all", "data/lang", "exp/all", "model")
    assert "feature dimension 39" in kaldi_programs("gmm-info model/final.mdl")


@pytest.mark.parametrize("kind", ["right-biphone", "diphone", "bi-diphone"])
def test_kaldi_trains_other_units_and_decodes_ordinary_words(plain, kaldi_programs, kind):
    run("convert-units", f"--kind={kind}", *PLAIN, "lang", "ali")
    kaldi_programs.train(TRAIN, "lang", "ali", "model", context=Path("lang/context_opts").read_text().strip())
    run(*WORD_BIGRAM, *PLAIN[:2], "words")
    assert kaldi_programs.word_error_rate(TRAIN, "words", "model") < 10


def test_kaldi_builds_a_tree_from_our_questions_about_merged_contexts(plain, kaldi_programs):
    run("merge-contexts", *PLAIN, "merged")
    kaldi_programs.train(TRAIN, "merged", "exp/plain", "model", questions="merged/questions.qst")
    assert_contexts_are_merged("model", "merged")
    run(*WORD_BIGRAM, *PLAIN[:2], "words")
    assert kaldi_programs.word_error_rate(TRAIN, "words", "model") < 10


def test_kaldi_trains_with_the_garbage_phone_and_decodes_without_it(plain, kaldi_programs):
    run("add-garbage", "data/plain", "garbage")
    run("export-ctm", *PLAIN, "ctm")
    run("augment", "--unseen=1", "--rare=0", "--audio=false", TRAIN, "garbage", "ctm/phones.ctm", "aug")
    run("train-mono", *QUICK, TRAIN, "garbage", "mono")
    kaldi_programs.align("aug", "garbage", "mono", "ali")
    kaldi_programs.train("aug", "garbage", "ali", "with")
    run("remove-garbage", "data/plain", "garbage", "with", "without")
    run(*WORD_BIGRAM, *PLAIN[:2], "words")
    assert kaldi_programs.word_error_rate(TRAIN, "words", "without") < 10
