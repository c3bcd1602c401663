"""The triphone paper's front end and garbage phone, and the quinphone plan."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.synthesis.plans.quinphones import quinphones_of
from steps_py.libs.trajectory.frontend import JOINS, arma, trajectories
from tests.helpers import FIRST, INPUTS, PLAIN, QUICK, claimed_triphones, error_rate, load_json, matrices, rows, run
from utils_py.ali.aligned import Segmentation
from utils_py.ali.timed import read_ctm
from utils_py.feat.config import FeatureConfig
from utils_py.feat.pipeline import Pipeline
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm


def test_arma_feeds_its_own_results_back():
    frames = np.array([[0.0], [3], [6], [0], [9]], np.float32)
    np.testing.assert_allclose(arma(frames, 1)[:, 0], [0, 3, 3, 4, 9])


def test_a_joint_fit_is_continuous_and_closer_than_averaging():
    spoken = Segmentation(tuple("abcab"), np.array([8, 14, 10, 12, 8]))
    frames = np.cumsum(np.random.default_rng(0).normal(size=(52, 20)), axis=0).astype(np.float32)
    segments, errors = cut_diphones([spoken], "abc", 0.01), {}
    for joins in JOINS:
        covered, fitted = trajectories(frames, segments, joins)
        errors[joins], seams = np.mean((fitted - frames[covered]) ** 2), np.cumsum(segments.lengths)[:-1]
        assert np.allclose(fitted[seams], fitted[seams - 1], atol=1e-4) == (joins != "separate")
    assert errors["separate"] < errors["joint"] < errors["averaged"]


def test_without_smoothing_the_front_end_gives_kaldis_cepstra(recipe):
    Path("mfcc.conf").write_text("--use-energy=false\n--dither=0\n--num-mel-bins=26\n")
    run("make-feats", "--feat-config=mfcc.conf", "data/train", "data/mfcc")
    run("make-feats", "--like=data/mfcc", "--spectra", "data/train", "spectra")
    run("make-cepstra", "spectra", "cepstra")
    ours, theirs = matrices("cepstra")[FIRST], matrices("data/mfcc")[FIRST]
    assert matrices("spectra")[FIRST].shape[1] == 26 and len(ours) == len(theirs)
    np.testing.assert_allclose(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0), atol=0.01)
    assert FeatureConfig.read(Path("cepstra/conf/mfcc.conf"))["frame-shift"] == 10


def test_trajectories_fit_arma_spectra_far_better_than_raw_ones(recipe, fails):
    run("make-feats", "--like=data/train", "--spectra", "data/train", "raw")
    run("smooth-feats", "raw", "arma")
    run("export-ctm", *INPUTS, "ctm")
    for name in ("raw", "arma"):
        run("make-cepstra", "--phones=ctm/phones.ctm", "--lang=data/lang", name, f"{name}_fitted")
    raw, smooth = (load_json(f"{name}_fitted/fit.json") for name in ("raw", "arma"))
    assert smooth["weighted_mse"] < 0.6 * raw["weighted_mse"] and smooth["correlation"] > 0.98
    assert "make-feats --spectra" in fails("make-cepstra", "data/train", "bad")
    assert "together" in fails("make-cepstra", "--lang=data/lang", "raw", "bad")


def test_the_semitied_transform_starts_from_the_deltas():
    frames = np.random.default_rng(0).normal(size=(30, 3)).astype(np.float32)
    np.testing.assert_allclose(Pipeline().deltas_as_lda(3).expand(frames), Pipeline().expand(frames), atol=1e-5)


def test_garbage_carries_exactly_the_wanted_triphones_and_leaves_the_model(plain, fails):
    run("add-garbage", "data/plain", "garbage")
    run("export-ctm", *PLAIN, "ctm")
    run("augment", "--unseen=2", "--rare=0", "--audio=false", "data/train", "garbage", "ctm/phones.ctm", "aug")
    lang, said = Lang.read(Path("garbage")), Counter()
    for name, track in read_ctm(Path("aug/phones.ctm")).items():
        if name.startswith("syn"):
            phones, words = [each.label for each in track.intervals], iter(rows("aug/text")[name].split())
            real = [at for at, phone in enumerate(phones) if phone != "SIL" and not next(words).endswith("_G>")]
            said.update(tuple(phones[at - 1 : at + 2]) for at in real)
    assert said == dict.fromkeys(claimed_triphones("aug"), 2) and len(said) > 20

    run("train-mono", "--gaussians=300", "--iterations=15", "data/train", "garbage", "mono")
    run("align", "aug", "garbage", "mono", "ali")
    run("train-tri", *QUICK, "--pool", "--features=semitied", "aug", "garbage", "ali", "with")
    run("remove-garbage", "data/plain", "garbage", "with", "without")
    before, after = GmmHmm.read(Path("with"), lang), GmmHmm.read(Path("without"), Lang.read(Path("data/plain")))
    left, centre, right = (lang.phones[name] for name in next(iter(said)))
    assert before.tree.pdf((lang.garbage[left], centre, right), 0) == before.tree.pdf((left, centre, right), 0)
    means = [own.gmms.pdfs[own.tree.pdf((left, centre, right), 1)].means for own in (before, after)]
    assert np.allclose(*means) and after.tree.num_pdfs == before.tree.num_pdfs - 1 and error_rate("without") < 30
    assert "--position-dependent-phones false" in fails("add-garbage", "data/lang", "bad")
    assert "already has" in fails("add-garbage", "garbage", "bad")
    assert "is not what add-garbage makes" in fails("remove-garbage", "data/lang", "garbage", "with", "bad")


@pytest.mark.parametrize("generator", ["splice", "trajectory"])
def test_quinphones_are_made_of_triphones_that_the_corpus_has(recipe, generator):
    run("synthesise", "--plan=quinphones", f"--generator={generator}", "--audio=false", *INPUTS, "syn")
    lang, said = Lang.read(Path("data/lang")), Counter()
    for track in read_ctm(Path("syn/phones.ctm")).values():
        said.update(own for _, own in quinphones_of([each.label for each in track.intervals], lang))
    listed = [line.split("\t") for line in Path("syn/quinphones.tsv").read_text().splitlines()[1:]]
    made = [row for row in listed if not row[8]]
    assert len(made) > 100 and all(said[tuple(row[:5])] >= int(row[6]) for row in made)
    assert any(row[8] == "a triphone has no real example" for row in listed)
