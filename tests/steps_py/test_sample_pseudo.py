from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.pseudo.sampler import Sampler, SamplerOptions
from steps_py.libs.pseudo.shuffle import Distances
from tests.helpers import (
    FIRST,
    INPUTS,
    PSEUDO,
    matrices,
    mean_correlation,
    rows,
    run,
)
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_object
from utils_py.model.gmm import DiagGmm


def normalised(directory):
    stats = next(iter(speaker_stats(DataDir.read(Path(directory))).values()))
    return [Pipeline().normalise(matrix, stats) for matrix in matrices(directory).values()]


def test_the_output_is_complete_and_labelled_with_training_words(in_made):
    run("validate", "--read-feats", "data/pseudo")
    assert [matrix.shape for matrix in matrices("data/pseudo").values()] == [(150, 13)] * 20
    words = [{w for line in rows(f"data/{name}/text").values() for w in line.split()} for name in ("pseudo", "train")]
    assert set() < words[0] <= words[1]
    assert len(AliDir.read(Path("exp/pseudo_ali")).for_data(DataDir.read(Path("data/pseudo")), None)) == 20


def test_frames_match_a_loaded_ubm_and_shuffling_only_reorders_them(recipe):
    for name in ("true", "false"):
        run("sample-pseudo", "--ubm=exp/ubm/final.dubm", "--utterances=30", "--shuffle", name, *INPUTS, f"data/{name}")
    shuffled, plain = normalised("data/true"), normalised("data/false")
    assert np.array_equal(*(np.unique(np.concatenate(own), axis=0) for own in (shuffled, plain)))
    ubm, frames = read_object(Path("exp/ubm/final.dubm"), DiagGmm.read), np.concatenate(plain)
    mean = ubm.weights @ ubm.means
    deviation = np.sqrt(ubm.weights @ (ubm.variances + ubm.means**2) - mean**2)[:13]
    assert (np.abs(frames.mean(axis=0) - mean[:13]) < 0.04 * deviation).all()
    np.testing.assert_allclose(frames.std(axis=0), deviation, rtol=0.03)
    real, after, before = (Distances.measure(own).mean for own in (normalised("data/train"), shuffled, plain))
    assert abs(after - real) < 0.25 * (before - real)


def test_rastalp_smooths(recipe):
    run(*PSEUDO, "--shuffle=false", "data/plain")
    run(*PSEUDO, "--shuffle=false", "--rastalp", "data/smooth")
    assert Distances.measure(normalised("data/smooth")).mean < 0.4 * Distances.measure(normalised("data/plain")).mean


def test_solved_statics_carry_the_sampled_deltas(recipe):
    data, pipeline = DataDir.read(Path("data/train")), Pipeline()
    pools = {
        deltas: next(Sampler.fit(data, pipeline, SamplerOptions(utterances=5, shuffle=False, deltas=deltas)).pools())
        for deltas in ("store", "solve", "drop")
    }
    sampled = {n: own[:, 13:] for n, own in enumerate(pools["store"])}
    kept = {
        name: mean_correlation(sampled, {n: pipeline.deltas(own)[:, 13:] for n, own in enumerate(pools[name])})
        for name in ("solve", "drop")
    }
    assert kept["solve"] > 0.4 and abs(kept["drop"]) < 0.1


def test_stored_deltas_reach_training_unchanged(recipe, fails):
    run(*PSEUDO, "--deltas=store", "--out-ali=exp/pseudo", "data/pseudo")
    assert "add-deltas" in fails("combine", "data/train", "data/pseudo", "data/all")
    run("add-deltas", "--out-ali=exp/wide", "data/train", "exp/tri1_ali", "data/wide")
    run("combine", "--ali=exp/wide", "--ali=exp/pseudo", "--out-ali=exp/all", "data/wide", "data/pseudo", "data/all")
    assert Path("exp/all/delta_opts").read_text() == "--delta-order=0\n"
    seen = [
        Pipeline.read(Path(ali)).apply(matrices(data)[FIRST], speaker_stats(DataDir.read(Path(data)))["allison"])
        for data, ali in (("data/all", "exp/all"), ("data/train", "exp/tri1_ali"))
    ]
    np.testing.assert_allclose(*seen, atol=1e-4)
    run("train-tri", "--iterations=2", "data/all", "data/lang", "exp/all", "exp/tri")


@pytest.mark.parametrize("option", ["--ubm=exp/tri1_ali/tree", "--ubm=missing"])
def test_a_bad_ubm_is_named(recipe, fails, option):
    assert option[6:] in fails(*PSEUDO, option, "data/pseudo")
