from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.decoding.decoder import gmm_log_likes
from steps_py.libs.hmm.corpus import Corpus
from steps_py.libs.pseudo.shuffle import Distances
from tests.helpers import FIRST, INPUTS, PSEUDO, QUICK, log_posteriors, matrices, rows, run
from utils_py.ali.alidir import AliDir
from utils_py.ali.posteriors import read_soft_labels, write_soft_labels
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import speaker_stats
from utils_py.io.archive import read_object
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import DiagGmm
from utils_py.model.modeldir import GmmHmm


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


def test_the_default_amount_follows_the_real_speech_and_not_what_was_added_to_it(in_made, tmp_path):
    real_frames = sum(map(len, matrices("data/train").values()))
    quick = ("sample-pseudo", "--frames=50", "--components=4", "--audio=false")
    run(*quick, *INPUTS, tmp_path / "real")
    run(*quick, "data/spliced", "data/lang", "exp/spliced_ali", tmp_path / "mixed")
    assert len(matrices(tmp_path / "real")) == round(0.09 * real_frames / 50)
    assert rows(tmp_path / "mixed/text") == rows(tmp_path / "real/text")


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


@pytest.fixture
def soft(recipe):
    """data/pseudo with soft labels, and data/both with the real speech too. Each has its alignment dir."""
    run(*PSEUDO, "--soft-labels", "--audio=false", "--out-ali=exp/pseudo_ali", "data/pseudo")
    alignments = ("--ali=exp/tri1_ali", "--ali=exp/pseudo_ali", "--out-ali=exp/both_ali")
    run("combine", "--audio=false", *alignments, "data/train", "data/pseudo", "data/both")


def test_soft_labels_are_the_gmms_posteriors_and_survive_combining(soft):
    labels = dict(read_soft_labels(Path("exp/both_ali")))
    assert labels.keys() == rows("data/pseudo/text").keys()
    lang = Lang.read(Path("data/lang"))
    model = GmmHmm.read(Path("exp/tri1_ali"), lang)
    corpus = Corpus.of(DataDir.read(Path("data/pseudo")), lang)
    for utterance, (pdfs, weights) in labels.items():
        best = gmm_log_likes(model.gmms, corpus.model_features(utterance, model.pipeline)).argmax(axis=1)
        assert (pdfs == best[:, None]).any(axis=1).mean() > 0.9
        np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-5)


def test_soft_labels_of_an_lda_model_are_spread_over_its_states(recipe):
    run("train-tri", "--features=lda-mllt", *QUICK, *INPUTS, "exp/lda")
    run(*PSEUDO[:-1], "--soft-labels", "--audio=false", "--out-ali=exp/pseudo_ali", "exp/lda", "data/pseudo")
    likeliest = np.concatenate([labels.pdfs[:, 0] for _, labels in read_soft_labels(Path("exp/pseudo_ali"))])
    assert len(set(likeliest)) > 15 and np.bincount(likeliest).max() < 0.5 * len(likeliest)


def test_kaldi_reads_the_soft_labels(soft, kaldi_programs):
    first_line = kaldi_programs("copy-post ark:exp/both_ali/post.ark ark,t:-").splitlines()[0]
    utterance, labels = next(read_soft_labels(Path("exp/both_ali")))
    name, _bracket, pdf, weight = first_line.split()[:4]
    assert (name, int(pdf), float(weight)) == (utterance, labels.pdfs[0, 0], pytest.approx(labels.weights[0, 0]))


def test_a_network_learns_the_soft_labels_and_not_the_alignment(soft, fails):
    def relabel(pdf):
        labels = list(read_soft_labels(Path("exp/both_ali")))
        write_soft_labels(
            Path("exp/both_ali"), [(name, each._replace(pdfs=0 * each.pdfs + pdf)) for name, each in labels]
        )

    relabel(17)
    training = ("train-nnet", "--updates=100", "--layers=1", "data/both", "data/lang", "exp/both_ali", "exp/nnet")
    run(*training)
    posteriors = log_posteriors(Path("exp/nnet/nnet.npz"), normalised("data/pseudo")[0])
    assert (posteriors.argmax(axis=1) == 17).mean() > 0.9
    relabel(10**6)
    assert "does not fit its alignment or the tree" in fails(*training)
