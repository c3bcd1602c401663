"""Muted, synthetic and collapsed speech is no source of synthetic speech, and a little speech makes a small voice."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.hmm.screening import source_data, source_speech
from steps_py.libs.synthesis.plans.text import TextPlanner
from tests.helpers import INPUTS, TRAIN, deal_to, load_json, matrices, replace_features, rows, run
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features

SOUNDS = {
    "digital silence": lambda seconds, noise: 0 * seconds,
    "a constant": lambda seconds, noise: 0 * seconds + 500,
    "faint hiss": lambda seconds, noise: 3 * noise,
    "loud hiss": lambda seconds, noise: 3000 * noise,
    "hum": lambda seconds, noise: 300 * np.sin(2 * np.pi * 49.8 * seconds),
    "hiss after a click": lambda seconds, noise: np.where(seconds < 0.01, 20000, 3) * noise,
    "hiss that mostly rounds to zero": lambda seconds, noise: np.trunc(0.3 * noise),
}


def open_corpus(**options):
    return AlignedCorpus.open(*map(Path, INPUTS), **options)


def mute(utterances, sound):
    """Give the utterances the features of a sound, and take the dir's audio away."""
    config = FeatureConfig.read(Path("conf/mfcc.conf"))
    rng = np.random.default_rng(0)
    features = matrices(TRAIN)
    for utterance in utterances:
        seconds = np.arange(config.num_samples(len(features[utterance]))) / config.rate
        samples = np.round(SOUNDS[sound](seconds, rng.standard_normal(len(seconds))))
        features[utterance] = compute_features(samples.astype(np.float32), config, rng)
    replace_features(TRAIN, features)
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()


def longest_utterance():
    features = matrices(TRAIN)
    return max(features, key=lambda utterance: len(features[utterance]))


@pytest.mark.parametrize("sound", SOUNDS)
def test_a_muted_utterance_is_left_out_and_no_other(recipe, sound):
    muted = longest_utterance()
    mute([muted], sound)
    corpus = open_corpus()
    assert source_speech(corpus).segmentations.keys() == corpus.segmentations.keys() - {muted}
    assert corpus.skips.by_reason == {"only silence, hiss or hum": [muted]}
    if sound != "hiss after a click":
        assert source_data(corpus.data, corpus.config, Skips()).utt2spk.keys() == corpus.data.utt2spk.keys() - {muted}


def test_hiss_is_found_in_features_of_unknown_options(recipe):
    muted = longest_utterance()
    mute([muted], "faint hiss")
    replace_features(TRAIN, {utterance: features[:, :11] for utterance, features in matrices(TRAIN).items()})
    corpus = open_corpus(any_features=True)
    assert not corpus.config.type.has_spectrum
    assert source_speech(corpus).segmentations.keys() == corpus.segmentations.keys() - {muted}


def test_a_corpus_with_no_speech_is_refused(recipe):
    mute(rows(TRAIN / "text"), "faint hiss")
    with pytest.raises(TrisynthError, match="every utterance has only silence, hiss or hum"):
        source_speech(open_corpus(any_features=True))


@pytest.mark.parametrize("generator", ["splice", "trajectory", "formant"])
def test_a_muted_speaker_is_no_voice(recipe, generator):
    deal_to(["a", "a", "a", "zed"])
    mute([utterance for utterance in rows(TRAIN / "text") if utterance.startswith("zed")], "faint hiss")
    run("synthesise", f"--generator={generator}", "--dose=0.5", *INPUTS, "data/syn")
    assert set(rows("data/syn/utt2spk").values()) == {"syn1-a"}
    assert len(rows("data/syn/skipped.txt")) == 6


def test_synthetic_speech_is_neither_counted_nor_spliced(in_made, tmp_path, fails):
    def synthesised(data, ali_dir, name):
        run("synthesise", "--dose=1", "--audio=false", "--prefix=new", data, "data/lang", ali_dir, tmp_path / name)
        return (tmp_path / name / "feats.ark").read_bytes(), load_json(tmp_path / name / "synthesis.json")["minutes"]

    assert synthesised("data/spliced", "exp/spliced_ali", "again") == synthesised("data/train", "exp/tri1_ali", "once")
    message = fails("fit", "data/pseudo", "data/lang", "exp/pseudo_ali", tmp_path / "bad")
    assert "data/pseudo: has only synthetic speech" in message


def test_a_speaker_whose_phones_are_squeezed_is_left_out(recipe):
    def squeezed(segmentation):
        lengths = np.minimum(segmentation.lengths, 3)
        lengths[0] += segmentation.lengths.sum() - lengths.sum()
        return replace(segmentation, lengths=lengths)

    corpus = open_corpus()
    bad = longest_utterance()
    data = corpus.data.with_tables({"utt2spk": corpus.data.utt2spk | {bad: "zed"}})
    segmentations = {**corpus.segmentations, bad: squeezed(corpus.segmentations[bad])}
    sound = source_speech(replace(corpus, data=data, segmentations=segmentations))
    assert list(sound.by_speaker()) == ["allison"] and corpus.skips.by_reason == {"a collapsed alignment": [bad]}


def test_a_speaker_of_one_utterance_gets_a_small_share(recipe):
    deal_to(["a"] * 23 + ["b"])
    corpus = open_corpus()
    real_share = len(matrices(TRAIN)["b_23"]) / corpus.stats.frames
    planner = TextPlanner(corpus, dict.fromkeys("ab", frozenset(corpus.stats.counts)), None)
    speakers = Counter(spec.speaker for spec in islice(planner.recombined(np.random.default_rng(0)), 1000))
    assert real_share < speakers["b"] / 1000 < 3 * real_share

    run("synthesise", "--plan=triphones", "--audio=false", *INPUTS, "data/syn")
    frames = {start: sum(map(len, matrices("data/syn", start).values())) for start in ("syn", "syn2-b")}
    assert real_share < frames["syn2-b"] / frames["syn"] < 3 * real_share
