"""The splice generator, its voices, and the plans from text."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.splice import collection
from steps_py.libs.splice.voices import VoiceMap, warp_matrix
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from tests.helpers import (
    INPUTS,
    SPLICE,
    TRAIN,
    aligned_triphones,
    claimed_triphones,
    deal_to,
    load_json,
    matrices,
    mean_correlation,
    replace_features,
    rows,
    run,
)
from utils_py.ali.alidir import AliDir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.timed import read_ctm
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features
from utils_py.runtime.jobs import Jobs


def said(name):
    return [text for utterance, text in rows(f"data/{name}/text").items() if utterance.startswith("syn")]


def phones_of(name, start="syn"):
    tracks = read_ctm(Path(f"data/{name}/phones.ctm"))
    return [[each.label for each in track.intervals] for utt, track in tracks.items() if utt.startswith(start)]


def test_the_dose_is_met_and_the_triphones_are_as_reported(in_made):
    run("validate", "--read-feats", "data/spliced")
    real, synthetic = (sum(map(len, matrices("data/spliced", start).values())) for start in ("all", "syn"))
    assert synthetic / real == pytest.approx(4, rel=0.1)
    assert set(rows("data/spliced/utt2origin").values()) == {"real", "splice"}
    claimed = claimed_triphones("data/spliced")
    assert len(claimed) > 300 and claimed.keys() <= aligned_triphones("exp/spliced_ali").keys()


def test_without_a_text_the_training_words_are_recombined(in_made):
    sentences = list(rows(TRAIN / "text").values())
    assert {word for text in said("spliced") for word in text.split()} <= set(" ".join(sentences).split())
    assert len(set(said("spliced")) - set(sentences)) > 0.9 * len(said("spliced"))


def test_the_speech_has_the_spread_and_pace_of_real_speech_and_no_steps_at_joins(in_made):
    real, synthetic = (list(matrices("data/spliced", start).values()) for start in ("all", "syn"))
    assert np.concatenate(synthetic).std(axis=0) == pytest.approx(np.concatenate(real).std(axis=0), rel=0.25)
    steps = [np.concatenate([np.linalg.norm(np.diff(m, axis=0), axis=1) for m in side]) for side in (real, synthetic)]
    assert np.percentile(steps[1], [50, 99]) == pytest.approx(np.percentile(steps[0], [50, 99]), rel=0.3)


def test_audio_and_a_fresh_alignment_agree_with_what_is_stored(in_made, tmp_path):
    run("make-feats", "--like=data/train", "data/spliced", tmp_path / "again")
    assert mean_correlation(matrices("data/spliced", "syn"), matrices(tmp_path / "again", "syn")) > 0.9
    run("align", tmp_path / "again", "data/lang", "exp/tri1_ali", tmp_path / "ali")
    ours, fresh = AliDir.read(Path("exp/spliced_ali")), AliDir.read(tmp_path / "ali")
    phone = ours.transitions.ids.phone
    same = [phone[own] == phone[ours.alignments[utt]] for utt, own in fresh.alignments.items() if utt.startswith("syn")]
    assert np.concatenate(same).mean() > 0.85


def test_real_diphones_are_used_and_half_phones_stand_in_for_the_rest(in_made):
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    plain = SpliceGenerator.of(corpus, SpliceOptions(blend=0, shift=0, stretch=0, colour=0), Jobs())
    varied = SpliceGenerator.of(corpus, SpliceOptions(), Jobs())
    name, spoken = max(corpus.segmentations.items(), key=lambda item: len(item[1].phones))
    real, rng, shortest = matrices(TRAIN)[name], np.random.default_rng(0), np.ones(len(spoken.phones), int)

    def distance(generator):
        features = generator.generate("allison", spoken.phones, shortest, rng).features
        return np.median(np.linalg.norm(features[:, None] - real, axis=2).min(axis=1))

    assert distance(plain) < 0.6 * distance(varied)
    heard = {pair for phones in phones_of("spliced", "all") for pair in pairwise(phones)}
    assert len({pair for phones in phones_of("spliced") for pair in pairwise(phones)} - heard) > 50


def test_every_speaker_says_every_diphone_in_their_own_voice(recipe):
    deal_to(["a", "b"])
    replace_features(TRAIN, {utt: own + 500 * utt.startswith("b") for utt, own in matrices(TRAIN).items()})
    run(*SPLICE, "--dose=4", "--audio=false", "data/aug")
    pairs = lambda start: {pair for phones in phones_of("aug", start) for pair in pairwise(phones)}
    assert len(pairs("syn1-a") & (pairs("b") - pairs("a"))) > 30
    for speaker, real in (("syn1-a", "a"), ("syn2-b", "b")):
        assert all(
            (own.mean(axis=1) > 250).tolist() == [real == "b"] * len(own)
            for own in matrices("data/aug", speaker).values()
        )


def test_the_bank_of_a_large_corpus_is_a_sample_that_has_every_diphone(recipe, monkeypatch):
    deal_to(["a", "b", "c"])
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    whole = SpliceGenerator.of(corpus, SpliceOptions(), Jobs())
    monkeypatch.setattr(collection, "_WHOLE_FRAMES", 1)
    monkeypatch.setattr(collection, "_ENOUGH_EXAMPLES", 1)
    names = {f"{utterance}-{copy}": utterance for utterance in corpus.segmentations for copy in range(20)}
    tables = {
        name: {new: corpus.data.tables[name][old] for new, old in names.items()} for name in ("utt2spk", "feats.scp")
    }
    segmentations = {new: corpus.segmentations[old] for new, old in names.items()}
    large = replace(corpus, data=replace(corpus.data, tables=tables), segmentations=segmentations)
    sampled = SpliceGenerator.of(large, SpliceOptions(), Jobs())
    diphones = [set(zip(own.database.phones, own.database.after, strict=True)) for own in (whole, sampled)]
    assert diphones[0] <= diphones[1] and len(sampled.database.frames) < 4 * len(whole.database.frames)
    np.testing.assert_allclose(sampled.voices.means, whole.voices.means, atol=1e-3)


def test_the_voice_map_predicts_sounds_that_a_speaker_never_said():
    rng = np.random.default_rng(0)
    average, sounds, speakers = rng.normal(size=(60, 4)), rng.integers(60, size=60000), np.repeat([0, 1, 2], 20000)
    sounds[speakers == 2] %= 50
    frames = average[sounds] * np.array([0.5, 1.0, 1.5])[speakers, None] + speakers[:, None]
    counts, sums = np.bincount(60 * speakers + sounds, minlength=180), group_sums(frames, 60 * speakers + sounds, 180)
    voices = VoiceMap.fit(counts.reshape(3, 60), sums.reshape(3, 60, 4), np.sum(frames**2))
    from_second = average[50:] + 1 - voices.means[1] - voices.speaker_offsets[1, 50:]
    errors = [
        np.abs(from_second + speaker_offset + voices.means[2] - 1.5 * average[50:] - 2)
        for speaker_offset in (voices.speaker_offsets[2, 50:], 0)
    ]
    assert errors[0].mean() < 0.4 * errors[1].mean()


@pytest.mark.parametrize("factor", [0.85, 1.2])
def test_warping_moves_a_tone_as_a_change_of_frequency_does(factor):
    config, time = FeatureConfig.default("fbank", {"num-mel-bins": 60, "dither": 0.0}), np.arange(4000) / 16000
    low, moved = (
        compute_features(1000 * np.sin(2 * np.pi * hz * time), config, None)[5] for hz in (1500, 1500 * factor)
    )
    assert (low @ warp_matrix(config, factor)).argmax() == moved.argmax() != low.argmax()


def test_target_sentences_come_by_need_with_pauses_at_commas_and_missing_words_listed(recipe):
    known, new = rows(TRAIN / "text")["allison-agent-loggedoff"], "conference key please call agent"
    Path("target").write_text(f"{known}\nConference key please, call agent.\nzzyzx call key zzyzx\n")
    run(*SPLICE, "--dose=0.01", "--target-text=target", "data/first")
    assert said("first") == [new]
    assert Path("data/first/missing_words.tsv").read_text().splitlines()[1:] == ["zzyzx\t2\tnot in the lexicon"]
    Path("target").write_text("Conference key please, call agent.\n" * 30)
    run(*SPLICE, "--dose=5", "--audio=false", "--target-text=target", "data/many")
    before_pauses = Counter(a for phones in phones_of("many") for a, b in pairwise(phones[:-1]) if b == "SIL")
    readings = Counter(said("many"))[new]
    assert readings > 60 and before_pauses["Z"] > 0.5 * readings > 2 * before_pauses["IY"]


def test_a_short_text_is_not_repeated_without_end(recipe):
    Path("target").write_text("conference key please\n")
    run(*SPLICE, "--target-text=target", "data/aug")
    assert Counter(said("aug"))["conference key please"] == 4 < len(said("aug")) / 2


def test_any_plan_works_with_any_generator(recipe, fails):
    deal_to(["a", "b"])
    run(*SPLICE, "--generator=trajectory", "--plan=text", "--out-ali=exp/text", "data/text")
    assert load_json("data/text/synthesis.json")["minutes"] == pytest.approx(0.8, rel=0.2)
    assert AliDir.read(Path("exp/text")).alignments.keys() == rows("data/text/text").keys()
    made = {}
    for generator in ("splice", "trajectory"):
        run("augment", "--plan=triphones", f"--generator={generator}", "--audio=false", *INPUTS, "data/aug")
        made[generator] = load_json("data/aug/synthesis.json")["made"]["unseen"]
    assert made["splice"] > made["trajectory"] > 0
    assert "--dose" in fails(*SPLICE, "--plan=text", "--unseen=2", "data/bad")


def test_features_that_the_gmm_cannot_read_still_get_alignments(recipe):
    run("make-feats", "--hires", "--like=data/train", "data/train", "data/hires")
    run("augment", "--dose=2", "--audio=false", "--out-ali=exp/aug", "data/hires", *INPUTS[1:], "data/aug")
    run("validate", "--no-wav", "data/aug")
    assert {own.shape[1] for own in matrices("data/aug").values()} == {40}
    source = AliDir.read(Path("exp/aug"))
    assert source.alignments.keys() == rows("data/aug/text").keys()

    def state_shares(start):
        ids = np.concatenate([own for utterance, own in source.alignments.items() if utterance.startswith(start)])
        return np.bincount(source.transitions.ids.hmm_state[ids])[:3] / len(ids)

    assert state_shares("syn") == pytest.approx(state_shares("all"), abs=0.05)
