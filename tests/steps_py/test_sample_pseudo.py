from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.pseudo.shuffle import Distances
from tests.helpers import FIRST, INPUTS, PSEUDO, matrices, rows, run
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_object
from utils_py.model.gmm import DiagGmm


def normalised(directory):
    """The features after CMVN, of a dir whose speakers all have the same statistics."""
    stats = next(iter(speaker_stats(DataDir.read(Path(directory))).values()))
    return [Pipeline().normalise(matrix, stats) for matrix in matrices(directory).values()]


def mean_step(directory):
    return Distances.measure(normalised(directory)).mean


def vocabulary(directory):
    return {word for line in rows(f"{directory}/text").values() for word in line.split()}


def model_input(data_dir, ali_dir):
    """The first real utterance, as training with these alignments would see it."""
    stats = speaker_stats(DataDir.read(Path(data_dir)))["allison"]
    return Pipeline.read(Path(ali_dir)).apply(matrices(data_dir)[FIRST], stats)


def test_the_output_is_complete_and_labelled_with_training_words(in_made):
    run("validate", "--read-feats", "data/pseudo")
    assert [matrix.shape for matrix in matrices("data/pseudo").values()] == [(150, 13)] * 20
    assert set() < vocabulary("data/pseudo") <= vocabulary("data/train")
    assert len(AliDir.read(Path("exp/pseudo_ali")).for_data(DataDir.read(Path("data/pseudo")), None)) == 20


def test_frames_match_a_loaded_ubm_and_shuffling_only_reorders_them(recipe):
    command = ("sample-pseudo", "--ubm=exp/ubm/final.dubm", "--utterances=30")
    run(*command, "--shuffle", "true", *INPUTS, "data/shuffled")
    run(*command, "--shuffle", "false", *INPUTS, "data/plain")
    shuffled = np.concatenate(normalised("data/shuffled"))
    plain = np.concatenate(normalised("data/plain"))
    assert np.array_equal(np.unique(shuffled, axis=0), np.unique(plain, axis=0))

    ubm = read_object(Path("exp/ubm/final.dubm"), DiagGmm.read)
    mean = ubm.weights @ ubm.means
    deviation = np.sqrt(ubm.weights @ (ubm.variances + ubm.means**2) - mean**2)[:13]
    assert (np.abs(plain.mean(axis=0) - mean[:13]) < 0.04 * deviation).all()
    np.testing.assert_allclose(plain.std(axis=0), deviation, rtol=0.03)

    real = mean_step("data/train")
    assert abs(mean_step("data/shuffled") - real) < 0.25 * (mean_step("data/plain") - real)


def test_rastalp_smooths(recipe):
    run(*PSEUDO, "--shuffle=false", "data/plain")
    run(*PSEUDO, "--shuffle=false", "--rastalp", "data/smooth")
    assert mean_step("data/smooth") < 0.4 * mean_step("data/plain")


def test_stored_deltas_reach_training_unchanged(recipe, fails):
    run(*PSEUDO, "--deltas=store", "--out-ali=exp/pseudo", "data/pseudo")
    assert "add-deltas" in fails("combine", "data/train", "data/pseudo", "data/all")
    run("add-deltas", "--out-ali=exp/wide", "data/train", "exp/tri1_ali", "data/wide")
    run("combine", "--ali=exp/wide", "--ali=exp/pseudo", "--out-ali=exp/all", "data/wide", "data/pseudo", "data/all")
    assert Path("exp/all/delta_opts").read_text() == "--delta-order=0\n"
    np.testing.assert_allclose(model_input("data/all", "exp/all"), model_input("data/train", "exp/tri1_ali"), atol=1e-4)
    run("train-tri", "--iterations=2", "data/all", "data/lang", "exp/all", "exp/tri")


@pytest.mark.parametrize("path", ["exp/tri1_ali/tree", "missing"])
def test_a_bad_ubm_is_named(recipe, fails, path):
    assert path in fails(*PSEUDO, f"--ubm={path}", "data/pseudo")
