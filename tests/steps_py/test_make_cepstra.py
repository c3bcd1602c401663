"""make-cepstra, after make-feats --spectra and smooth-feats: the triphone paper's front end."""

from pathlib import Path

import numpy as np

from tests.helpers import FIRST, INPUTS, load_json, matrices, run
from utils_py.feat.config import FeatureConfig


def test_without_smoothing_the_front_end_gives_kaldis_cepstra(recipe):
    Path("mfcc.conf").write_text("--use-energy=false\n--dither=0\n--num-mel-bins=26\n")
    run("make-feats", "--feat-config=mfcc.conf", "data/train", "data/mfcc")
    run("make-feats", "--like=data/mfcc", "--spectra", "data/train", "spectra")
    run("make-cepstra", "spectra", "cepstra")
    ours = matrices("cepstra")[FIRST]
    theirs = matrices("data/mfcc")[FIRST]
    assert matrices("spectra")[FIRST].shape[1] == 26
    assert len(ours) == len(theirs)
    np.testing.assert_allclose(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0), atol=0.01)
    assert FeatureConfig.read(Path("cepstra/conf/mfcc.conf"))["frame-shift"] == 10


def test_trajectories_fit_arma_spectra_far_better_than_raw_ones(recipe, fails):
    run("make-feats", "--like=data/train", "--spectra", "data/train", "raw")
    run("smooth-feats", "raw", "arma")
    run("export-ctm", *INPUTS, "ctm")
    for name in ("raw", "arma"):
        run("make-cepstra", "--phones=ctm/phones.ctm", "--lang=data/lang", name, f"{name}_fitted")
    raw = load_json("raw_fitted/fit.json")
    smooth = load_json("arma_fitted/fit.json")
    assert smooth["weighted_mse"] < 0.6 * raw["weighted_mse"]
    assert smooth["correlation"] > 0.98
    assert "make-feats --spectra" in fails("make-cepstra", "data/train", "bad")
    assert "together" in fails("make-cepstra", "--lang=data/lang", "raw", "bad")
