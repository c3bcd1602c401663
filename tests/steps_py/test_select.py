"""The guard, and the data dirs that it is built from."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from steps_py.libs.experiment.guard import decide, search
from steps_py.libs.scoring.errors import Errors
from tests.helpers import FIRST, INPUTS, PLAIN, TRAIN, deal_to, load_json, matrices, rows, run, snapshot, write_rows
from utils_py.ali.alidir import AliDir

NOISE = """
from steps_py.libs.synthesis.generators.splice import SpliceGenerator

def generate(self, speaker, phones, shortest, rng, real=SpliceGenerator.generate):
    speech = real(self, speaker, phones, shortest, rng)
    speech.features[:] = rng.normal(speech.features.mean(axis=0), speech.features.std(axis=0), speech.features.shape)
    return speech

SpliceGenerator.generate = generate
"""


def runs(mean, seed=0):
    counts = np.random.default_rng(seed).poisson(mean, 100)
    return [Errors({f"u{n}": [50, int(count), 0, 0] for n, count in enumerate(counts)})]


@pytest.mark.parametrize(
    ("means", "arm", "words"),
    [
        ({"synthetic": 7}, "synthetic", "helps, and is kept"),
        ({"synthetic": 9.7}, "baseline", "does not clearly help"),
        ({"speed": 7, "synthetic": 8}, "speed", "Train on the arm speed"),
        ({"speed": 9.7}, "baseline", "no time to try it"),
    ],
)
def test_only_a_clear_gain_changes_the_arm(means, arm, words):
    trials = {name: runs(mean, seed) for seed, (name, mean) in enumerate({"baseline": 10, **means}.items())}
    found, sentence = decide(trials)
    assert found == arm and words in sentence


def test_the_search_builds_on_speed_where_it_helps_and_confirms_with_every_seed():
    means, confirmed = {"a": {"speed": 8, "speed+synthetic+light": 5}, "b": {"speed": 12, "synthetic": 6}}, []

    def attempt(pairs, every_seed):
        confirmed.extend(pairs * every_seed)
        return {(model, arm): runs(means[model].get(arm, 10)) for model, arm in pairs}

    choices = search(["a", "b"], attempt)
    assert (choices["a"].arm, choices["b"].arm) == ("speed+synthetic+light", "synthetic")
    assert "speed+synthetic" in choices["a"].tried.keys() - choices["b"].tried.keys()
    assert [arm for model, arm in confirmed if model == "b"] == ["baseline", "synthetic"]


def test_the_guard_rejects_a_generator_that_emits_noise(plain, monkeypatch, capfd):
    for name in ("wav.scp", "segments"):
        (TRAIN / name).unlink()
    Path("options").mkdir()
    # By default a GMM is shielded from synthetic speech, so noise would do it little harm.
    Path("options/gmm.conf").write_text("--iterations=8\n--pool=true\n")
    Path("options/synthesis.conf").write_text("--dose=4\n")
    Path("options/formant.conf").write_text("--dose=1\n")
    Path("options/sitecustomize.py").write_text(NOISE)
    monkeypatch.setenv("PYTHONPATH", str(plain / "options"), prepend=os.pathsep)
    before = snapshot("data")
    run("select", "--models=gmm", "--conf=options", "--gaussians=400", "--nj=2", *PLAIN, "work")
    choice = load_json("work/exp/selection.json")["models"]["gmm"]
    noise = np.concatenate(list(matrices("work/data/synthetic").values()))[:, 0]
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] < 0.3
    assert choice["tried"].keys() == {"baseline", "synthetic", "synthetic+light", "formant", "trajectory"}
    assert choice["tried"]["synthetic"] > choice["tried"]["baseline"]
    assert (choice["arm"], choice["data"]) == ("baseline", "work/data/held_in")
    assert "gmm: Synthetic speech is left out" in capfd.readouterr().out and snapshot("data") == before


def test_without_time_the_guard_keeps_the_real_speech_and_says_what_it_did_not_try(recipe, fails):
    options = ("--models=gmm", "--minutes=0", "--gaussians=300", "--dev=data/train")
    run("select", *options, *INPUTS, "work")
    choice = load_json("work/exp/selection.json")["models"]["gmm"]
    assert list(choice["tried"]) == [choice["arm"]] == ["baseline"] and {"speed", "synthetic"} < set(choice["untried"])
    assert "train-tri failed" in fails("select", *options, *INPUTS[:2], "exp/absent", "other")


@pytest.mark.parametrize(("speakers", "apart"), [("abcdefgh", True), ("ab", False)])
def test_a_dev_set_is_held_out_by_speaker_where_that_can_be_done(recipe, speakers, apart):
    deal_to(speakers)
    run("hold-out", "data/train", "data/in", "data/out")
    kept, held = (rows(f"data/{name}/utt2spk") for name in ("in", "out"))
    assert kept | held == rows(TRAIN / "utt2spk") and len(kept) + len(held) == 24 and 2 <= len(held) <= 8
    assert set(kept.values()).isdisjoint(held.values()) == apart
    run("validate", "--read-feats", "data/out")


def test_nothing_made_from_dev_speech_stays_in_training(recipe, fails):
    run("perturb-speed", "data/train", "data/speed")
    run("hold-out", "data/speed", "data/in", "data/out")
    assert set(rows("data/in/utt2uniq").values()).isdisjoint(rows("data/out/utt2uniq").values())
    write_rows(TRAIN / "utt2origin", {FIRST: "splice"})
    assert "has synthetic speech" in fails("hold-out", "data/train", "data/in", "data/out")


def test_speed_copies_are_slower_and_lower_or_faster_and_higher(recipe):
    for name in ("rec1", "rec2"):
        time = np.arange(soundfile.info(f"wav/{name}.wav").frames) / 16000
        soundfile.write(f"wav/{name}.wav", 0.3 * np.sin(2 * np.pi * 1000 * time), 16000)
    write_rows(TRAIN / "spk2gender", {"allison": "f"})
    run("perturb-speed", "data/train", "data/speed")
    run("validate", "--no-feats", "data/speed")
    start, end = map(float, rows(TRAIN / "segments")[FIRST].split()[1:])
    for factor in (0.9, 1.1):
        samples, rate = soundfile.read(rows("data/speed/wav.scp")[f"sp{factor}-{FIRST}"])
        assert len(samples) / rate == pytest.approx((end - start) / factor, abs=0.001)
        assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(1000 * factor, abs=2)
    assert list(rows("data/speed/spk2gender")) == ["allison", "sp0.9-allison", "sp1.1-allison"]


def test_subsets_by_minutes_and_by_mix(in_made, tmp_path):
    def subset(name, *words):
        run("subset", *words, tmp_path / name)
        return {utterance: len(own) for utterance, own in matrices(tmp_path / name).items()}

    small, large = (subset(str(minutes), f"--minutes={minutes}", "data/train") for minutes in (0.2, 0.5))
    assert small.keys() < large.keys() and sum(large.values()) == pytest.approx(3100, abs=200)
    mixed = subset("mix", "--synthetic-share=0.5", "--ali=exp/spliced_ali", f"--out-ali={tmp_path}/ali", "data/spliced")
    real = sum(mixed[utterance] for utterance in rows(TRAIN / "text"))
    assert real / sum(mixed.values()) == pytest.approx(0.5, abs=0.06)
    assert AliDir.read(tmp_path / "ali").alignments.keys() == mixed.keys()


def test_a_narrow_subset_takes_the_sentences_that_repeat_each_other(recipe):
    text = rows(TRAIN / "text")
    same = list(text)[::2]
    write_rows(TRAIN / "text", text | dict.fromkeys(same, "call call call key"))
    run("subset", "--minutes=0.2", "--narrow=data/lang", "data/train", "data/narrow")
    assert set(rows("data/narrow/text").values()) == {"call call call key"}
