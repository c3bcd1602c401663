"""Where make-feats gets its options, and that it honours or refuses each."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.helpers import FIRST, INPUTS, TRAIN, edit, matrices, replace_features, rows, run


def test_the_recipes_option_file_is_taken_and_a_change_in_it_is_noticed(plain):
    run("make-feats", "--feat-config=conf/mfcc.conf", "data/few", "given")
    run("make-feats", "data/few", "plain")
    assert Path("plain/feats.ark").read_bytes() == Path("given/feats.ark").read_bytes()
    edit("conf/mfcc.conf", "--use-energy=false", "--num-ceps=12")
    run("make-feats", "data/few", "plain")
    assert {matrix.shape[1] for matrix in matrices("plain").values()} == {12}


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("mfcc.conf", "--sample-frequency=8000 --allow-downsample=false", "is at 16000 Hz"),
        ("mfcc.conf", "--sample-frequency=22050 --allow-upsample=false", "--allow-upsample=false"),
        ("mfcc.conf", "--output-format=htk", "--output-format=htk"),
        ("mfcc.conf", "--vtln-map=ark:warps --utt2spk=ark:utt2spk", "asks for VTLN"),
        ("mfcc.conf", "--min-duration=100", "--min-duration=100"),
        ("fbank.conf", "--num-mel-bins=128", "--num-mel-bins"),
        ("mfcc.conf", "--frame-length=25.1 --round-to-power-of-two=false", "an even number of samples"),
        ("PLP.conf", "", "PLP features"),
        ("pitch.conf", "--sample-frequency=16000", "pitch features"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(recipe, fails, name, options, cause):
    Path(name).write_text(options)
    assert cause in fails("make-feats", f"--feat-config={name}", TRAIN, "out")


def test_min_duration_skips_the_shorter_utterances(recipe):
    Path("long.conf").write_text("--min-duration=3")
    run("make-feats", "--feat-config=long.conf", TRAIN, "out")
    short = {name for name, seconds in rows(TRAIN / "utt2dur").items() if float(seconds) < 3}
    assert short and rows("out/skipped.txt").keys() == short == rows(TRAIN / "text").keys() - matrices("out").keys()


def test_speech_on_the_right_channel_gives_its_features_and_those_of_the_left_are_refused(recipe, fails):
    run("make-feats", TRAIN, "mono")
    for path in Path("wav").iterdir():
        speech, rate = soundfile.read(path, dtype="int16")
        hiss = np.random.default_rng(0).integers(-30, 30, len(speech), np.int16)
        soundfile.write(path, np.column_stack([hiss, speech]), rate)
    run("make-feats", TRAIN, "stereo")
    assert Path("stereo/feats.ark").read_bytes() == Path("mono/feats.ark").read_bytes()

    # As Kaldi computes them.
    Path("left.conf").write_text("--use-energy=false --dither=0 --channel=0")
    run("make-feats", "--feat-config=left.conf", TRAIN, "left")
    edit("left/conf/mfcc.conf", "--channel=0", "")
    assert "the speech is on channel 1" in fails("train-mono", "left", "data/lang", "exp/left")


@pytest.mark.parametrize("value", [1e30, -3e3])
def test_an_absurd_value_is_refused_as_a_nan_is(recipe, fails, value):
    features = {name: matrix.copy() for name, matrix in matrices(TRAIN).items()}
    features[FIRST][50, 3] = value
    replace_features(TRAIN, features)
    assert f"{FIRST} has the absurd value {value:.3g} in frame 50" in fails("sample-pseudo", *INPUTS, "out")


def test_linear_energies_are_not_absurd(plain):
    Path("fbank.conf").write_text("--use-log-fbank=false --use-energy=true")
    run("make-feats", "--feat-config=fbank.conf", "data/few", "linear")
    assert max(matrix.max() for matrix in matrices("linear").values()) > 1e9
