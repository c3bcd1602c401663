"""augment with the splice generator, and with the plans from text."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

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
from utils_py.ali.timed import read_ctm


def said(name):
    return [text for utterance, text in rows(f"data/{name}/text").items() if utterance.startswith("syn")]


def phones_of(name, start="syn"):
    tracks = read_ctm(Path(f"data/{name}/phones.ctm"))
    return [[interval.label for interval in track.intervals] for utt, track in tracks.items() if utt.startswith(start)]


def diphones_in(name, start):
    return {pair for phones in phones_of(name, start) for pair in pairwise(phones)}


def test_the_dose_is_met_and_the_triphones_are_as_reported(in_made):
    run("validate", "--read-feats", "data/spliced")
    real = sum(map(len, matrices("data/spliced", "all").values()))
    synthetic = sum(map(len, matrices("data/spliced", "syn").values()))
    assert synthetic / real == pytest.approx(4, rel=0.1)
    assert set(rows("data/spliced/utt2origin").values()) == {"real", "splice"}
    claimed = claimed_triphones("data/spliced")
    assert len(claimed) > 200
    assert claimed.keys() <= aligned_triphones("exp/spliced_ali").keys()


def test_without_a_text_the_training_words_are_recombined(in_made):
    sentences = list(rows(TRAIN / "text").values())
    assert {word for text in said("spliced") for word in text.split()} <= set(" ".join(sentences).split())
    assert len(set(said("spliced")) - set(sentences)) > 0.9 * len(said("spliced"))


def test_the_speech_has_the_spread_and_pace_of_real_speech_and_no_steps_at_joins(in_made):
    def step_sizes(utterances):
        steps = np.concatenate([np.linalg.norm(np.diff(frames, axis=0), axis=1) for frames in utterances])
        return np.percentile(steps, [50, 99])

    real = list(matrices("data/spliced", "all").values())
    synthetic = list(matrices("data/spliced", "syn").values())
    assert np.concatenate(synthetic).std(axis=0) == pytest.approx(np.concatenate(real).std(axis=0), rel=0.25)
    assert step_sizes(synthetic) == pytest.approx(step_sizes(real), rel=0.3)


def test_audio_and_a_fresh_alignment_agree_with_what_is_stored(in_made, tmp_path):
    run("make-feats", "--like=data/train", "data/spliced", tmp_path / "again")
    assert mean_correlation(matrices("data/spliced", "syn"), matrices(tmp_path / "again", "syn")) > 0.9
    run("align", tmp_path / "again", "data/lang", "exp/tri1_ali", tmp_path / "ali")
    ours = AliDir.read(Path("exp/spliced_ali"))
    fresh = AliDir.read(tmp_path / "ali")
    phone = ours.transitions.ids.phone
    same = [phone[ids] == phone[ours.alignments[utt]] for utt, ids in fresh.alignments.items() if utt.startswith("syn")]
    assert np.concatenate(same).mean() > 0.85


def test_half_phones_stand_in_for_unseen_diphones(in_made):
    assert len(diphones_in("spliced", "syn") - diphones_in("spliced", "all")) > 50


def test_every_speaker_says_every_diphone_in_their_own_voice(recipe):
    deal_to(["a", "b"])
    replace_features(TRAIN, {utt: frames + 500 * utt.startswith("b") for utt, frames in matrices(TRAIN).items()})
    run(*SPLICE, "--dose=4", "--audio=false", "data/aug")
    assert len(diphones_in("aug", "syn1-a") & (diphones_in("aug", "b") - diphones_in("aug", "a"))) > 30
    for speaker, real in (("syn1-a", "a"), ("syn2-b", "b")):
        assert all(
            (frames.mean(axis=1) > 250).tolist() == [real == "b"] * len(frames)
            for frames in matrices("data/aug", speaker).values()
        )


def test_target_sentences_come_by_need_with_pauses_at_commas_and_missing_words_listed(recipe):
    known = rows(TRAIN / "text")["allison-agent-loggedoff"]
    new = "conference key please call agent"
    Path("target").write_text(f"{known}\nConference key please, call agent.\nzzyzx call key zzyzx\n")
    run(*SPLICE, "--dose=0.01", "--target-text=target", "data/first")
    assert said("first") == [new]
    assert Path("data/first/missing_words.tsv").read_text().splitlines()[1:] == ["zzyzx\t2\tnot in the lexicon"]
    Path("target").write_text("Conference key please, call agent.\n" * 30)
    run(*SPLICE, "--dose=5", "--audio=false", "--target-text=target", "data/many")
    before_pauses = Counter(a for phones in phones_of("many") for a, b in pairwise(phones[:-1]) if b == "SIL")
    readings = Counter(said("many"))[new]
    assert readings > 60
    assert before_pauses["Z"] > 0.5 * readings > 2 * before_pauses["IY"]


def test_a_short_text_is_not_repeated_without_end(recipe):
    Path("target").write_text("conference key please\n")
    run(*SPLICE, "--target-text=target", "data/aug")
    assert Counter(said("aug"))["conference key please"] == 4 < len(said("aug")) / 2


def test_any_plan_works_with_any_generator(recipe, fails):
    deal_to(["a", "b"])
    run(*SPLICE, "--generator=trajectory", "--out-ali=exp/text", "data/text")
    assert load_json("data/text/synthesis.json")["minutes"] == pytest.approx(0.8, rel=0.2)
    assert AliDir.read(Path("exp/text")).alignments.keys() == rows("data/text/text").keys()
    made = {}
    for generator in ("splice", "trajectory"):
        run("augment", "--plan=triphones", f"--generator={generator}", "--audio=false", *INPUTS, "data/aug")
        made[generator] = load_json("data/aug/synthesis.json")["made"]["unseen"]
    assert made["splice"] > made["trajectory"] > 0
    assert "--dose" in fails(*SPLICE, "--plan=text", "--unseen=2", "data/bad")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--plan=triphones --dose=1", "--dose"),
        ("--unseen=2 --max-hours=1", "--max-hours"),
        ("--generator=trajectory --real-audio=true", "--real-audio"),
        ("--generator=formant --phone-features=conf/mfcc.conf", "--technique transform"),
    ],
)
def test_an_option_that_would_have_no_effect_is_refused(in_made, tmp_path, fails, options, named):
    assert named in fails("augment", *options.split(), *INPUTS, tmp_path / "bad")


def test_features_that_the_gmm_cannot_read_still_get_alignments(recipe):
    run("make-feats", "--hires", "--like=data/train", "data/train", "data/hires")
    run("augment", "--dose=2", "--audio=false", "--out-ali=exp/aug", "data/hires", *INPUTS[1:], "data/aug")
    run("validate", "--no-wav", "data/aug")
    assert {frames.shape[1] for frames in matrices("data/aug").values()} == {40}
    source = AliDir.read(Path("exp/aug"))
    assert source.alignments.keys() == rows("data/aug/text").keys()

    def state_shares(start):
        ids = np.concatenate(
            [alignment for utterance, alignment in source.alignments.items() if utterance.startswith(start)]
        )
        return np.bincount(source.transitions.ids.hmm_state[ids])[:3] / len(ids)

    assert state_shares("syn") == pytest.approx(state_shares("all"), abs=0.05)
