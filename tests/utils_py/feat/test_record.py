"""A model takes the features that it was trained on, and no others."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import INPUTS, PLAIN, TRAIN, matrices, replace_features, rows, run, write_rows
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig, encoder_config
from utils_py.feat.encoder.projection import spell_projection
from utils_py.feat.record import FEATURES_FILE, FeatureRecord, check_model_features, check_same_features

MODEL = Path(PLAIN[2])


def read(path):
    return DataDir.read(Path(path))


def with_options(name, options):
    """data/few, with the recipe's MFCCs but for these options."""
    Path("other.conf").write_text(f"--use-energy=false --dither=0 {options}")
    run("make-feats", "--feat-config=other.conf", "data/few", f"data/{name}")
    return Path("data", name)


def kaldis_copy(source, target, without=()):
    """As utils/copy_data_dir.sh makes one: without conf/, and with the archives where they were."""
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("conf", "*.ark", "*.json", *without))


def encoded(name, seed, encoder="/home/ana/whisper"):
    """data/few, as if its features were an encoder's with a random projection."""
    projection = spell_projection(np.random.default_rng(seed).standard_normal((20, 13)))
    options = {"version": 2, "encoder": encoder, "revision": "1", "layers": "1", "dim": 13, "projection": projection}
    path = Path("data", name)
    path.mkdir()
    FeatureConfig.default("encoder", options).attach_to(read("data/few")).write(path)
    replace_features(path, matrices("data/few"))
    return path


@pytest.mark.parametrize("option", ["--use-energy=true", "--low-freq=60.0", "--window-type=hamming"])
def test_other_options_are_named_with_or_without_conf_and_audio(plain, option):
    other = with_options("other", option)
    for path in (other, kaldis_copy(other, "data/copy"), kaldis_copy(other, "data/mute", ["wav.scp", "segments"])):
        with pytest.raises(TrisynthError, match=f"these have {option}. Compute .* --like data/train"):
            check_model_features(MODEL, read(path))


def test_options_that_keep_the_meaning_are_taken(plain):
    options = "--dither=1 --allow-downsample=true --snip-edges=false --high-freq=8000 --raw-energy=false --channel=0"
    other = with_options("other", options)
    check_model_features(MODEL, read(other), read(kaldis_copy(other, "data/copy")))
    check_same_features(read(TRAIN), read(other))


def test_the_audio_decides_where_no_option_file_lies_with_the_features(plain):
    for name, options in (("same", "--dither=1"), ("other", "--use-energy=true")):
        shutil.rmtree(with_options(name, options) / "conf")
    check_model_features(MODEL, read("data/same"))
    with pytest.raises(TrisynthError, match="these have --use-energy=true"):
        check_model_features(MODEL, read("data/other"))


def test_filtered_features_suit_only_a_model_of_filtered_ones(plain):
    run("smooth-feats", TRAIN, "data/smooth")
    run("smooth-feats", "data/few", "data/smooth_few")
    record = FeatureRecord.of(read("data/smooth"))
    assert record.mismatch(read("data/smooth_few")) is None and record.mismatch(read("data/few"))
    with pytest.raises(TrisynthError, match="has other features than the model"):
        check_model_features(MODEL, read("data/smooth_few"))


def test_a_projection_is_followed_through_kaldis_copies_and_never_mixed(plain, fails):
    first, second = encoded("first", 0), encoded("second", 1)
    FeatureRecord.of(read(first)).write(MODEL / FEATURES_FILE)
    assert "/home" not in (MODEL / FEATURES_FILE).read_text()
    copy = kaldis_copy(first, Path("data/first_copy"))
    assert encoder_config(copy) == encoder_config(first)
    check_model_features(MODEL, read(copy), read(encoded("moved", 0, encoder="/opt/whisper")))

    other_copy = kaldis_copy(second, Path("data/second_copy"))
    with pytest.raises(TrisynthError, match="these have --projection=sha256:"):
        check_model_features(MODEL, read(other_copy))
    assert "--projection" in fails("combine", copy, other_copy, "data/both")
    # As utils/combine_data.sh would leave it.
    write_rows(copy / "feats.scp", rows(copy / "feats.scp") | dict([rows(second / "feats.scp").popitem()]))
    assert "mixes two kinds of features" in fails("train-mono", copy, PLAIN[1], "exp/mixed")


def test_each_command_that_applies_a_model_refuses_other_features(plain, fails):
    other = with_options("other", "--use-energy=true")
    run("align", "data/few", *PLAIN[1:], "exp/ali")
    for words in (
        ("align", other, PLAIN[1], "exp/ali"),
        ("decode", other, "data/lm", MODEL),
        ("sample-pseudo", other, *PLAIN[1:]),
        ("combine", TRAIN, other),
    ):
        assert "--use-energy=true" in fails(*words, "out")


def test_training_may_start_from_the_alignments_of_other_features(plain):
    other = with_options("other", "--use-energy=true")
    run("train-tri", "--iterations=2", "--gaussians=300", other, *PLAIN[1:], "exp/other")
    assert json.loads(Path("exp/other", FEATURES_FILE).read_text())["options"]["use-energy"] is True


def test_a_model_without_a_record_takes_any_and_a_damaged_record_is_named(plain):
    other = read(with_options("other", "--use-energy=true"))
    check_model_features(Path(INPUTS[2]), other)
    record = json.loads((MODEL / FEATURES_FILE).read_text())
    (MODEL / FEATURES_FILE).write_text(json.dumps(record | {"options": {"low-freq": "high"}}))
    with pytest.raises(TrisynthError, match=r"features\.json: damaged"):
        check_model_features(MODEL, other)
