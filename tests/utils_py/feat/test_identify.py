"""Which of a recipe's option files is taken for that of the features."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import TRAIN, matrices, replace_features, run
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.identify import identify

BROKEN = "--sample-frequency=8000 --high-freq=7600"


def identity(directory=TRAIN, **options):
    return identify(DataDir.read(Path(directory)), **options)


def test_a_broken_file_does_not_matter_where_another_fits(recipe):
    Path("conf/fbank.conf").write_text("--num-mel-bins=30")
    run("make-feats", "--feat-config=conf/fbank.conf", TRAIN, "data/fbank")
    shutil.rmtree("data/fbank/conf")
    Path("conf/mfcc.conf").write_text(BROKEN)
    assert identity("data/fbank").config.kind == "fbank"


def test_a_broken_file_is_a_doubt_in_the_recipe_and_an_error_in_the_dir(recipe):
    (TRAIN / "conf/mfcc.conf").write_text(BROKEN)
    with pytest.raises(TrisynthError, match=r"train/conf/mfcc\.conf: expected .*--high-freq"):
        identity()
    (TRAIN / "conf/mfcc.conf").replace("conf/mfcc.conf")
    assert identity().config.kind == "opaque" and "--high-freq" in identity().doubt


@pytest.mark.parametrize(("extra_columns", "bins"), [(3, 15), (26, 23)], ids=["pitch", "deltas"])
def test_an_unused_file_of_more_columns_does_not_hide_the_true_one(recipe, extra_columns, bins):
    shutil.rmtree(TRAIN / "conf")
    Path("conf/fbank.conf").write_text(f"--num-mel-bins={bins}")
    widened = {name: np.pad(matrix, ((0, 0), (0, extra_columns))) for name, matrix in matrices(TRAIN).items()}
    replace_features(TRAIN, widened)
    config = identity(allow_deltas=extra_columns > 4).config
    assert (config.kind, config.extra_columns) == ("mfcc", extra_columns)


@pytest.mark.parametrize(
    ("name", "options"), [("mfcc.conf", "--num-ceps=1"), ("fbank.conf", "--use-log-fbank=false --subtract-mean=true")]
)
def test_features_without_a_spectrum_are_opaque(recipe, name, options):
    Path(name).write_text(options)
    run("make-feats", f"--feat-config={name}", TRAIN, "data/new")
    assert identity("data/new").config.kind == "opaque" and "no spectrum" in identity("data/new").doubt
