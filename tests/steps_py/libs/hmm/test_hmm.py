"""The embedded engine's parts, each against Kaldi's output or a planted answer."""

from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.decoding.decoder import Decoder, gmm_log_likes
from steps_py.libs.decoding.lm import LanguageModel, witten_bell
from steps_py.libs.hmm import clustering
from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms, convert_alignment
from steps_py.libs.hmm.estimate import gather_stats
from steps_py.libs.hmm.graphs import timed_graph, transcript_graph
from steps_py.libs.hmm.transforms import LdaStats, estimate_fmllr, estimate_mllt, mllt_scatters
from tests.helpers import FIRST, FIXTURE, matrices, run
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.feat.pipeline import transform
from utils_py.feat.stored import speaker_stats
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import DiagGmm, GmmSet, quadratic_terms
from utils_py.model.modeldir import GmmHmm


@pytest.fixture(scope="module")
def system():
    lang, data = Lang.read(FIXTURE / "data/lang"), DataDir.read(FIXTURE / "data/train")
    model = GmmHmm.read(FIXTURE / "exp/tri1_ali", lang)
    frames = model.pipeline.apply(matrices(data.path)[FIRST], speaker_stats(data)["allison"])
    return lang, model, frames, AliDir.read(FIXTURE / "exp/tri1_ali").alignments[FIRST]


def agreement(ours, theirs):
    ours, theirs = AliDir.read(Path(ours)).alignments, AliDir.read(Path(theirs)).alignments
    return np.concatenate([ours[utterance] == alignment for utterance, alignment in theirs.items()]).mean()


def test_alignments_are_kaldis(recipe):
    run("align", "data/train", "data/lang", "exp/tri1_ali", "exp/ours")
    assert agreement("exp/ours", "exp/tri1_ali") > 0.99


@pytest.mark.parametrize(("name", "least"), [("tri2_ali", 0.99), ("tri3_ali", 0.95)])
def test_alignments_with_lda_and_fmllr_are_kaldis(libri, name, least):
    run("align", "--nj=2", "data/train", "data/lang", f"exp/{name}", "exp/ours")
    assert agreement("exp/ours", f"exp/{name}") > least


def test_fast_likelihoods_are_exact(system):
    _, model, frames, _ = system
    expected = np.column_stack([gmm.log_likes(frames) for gmm in model.gmms.pdfs])
    np.testing.assert_allclose(gmm_log_likes(model.gmms, frames), expected, rtol=1e-4, atol=0.02)


def test_fast_statistics_are_exact(system):
    _, model, frames, alignment = system
    gmms, pdfs = model.gmms, model.transitions.ids.pdf[alignment]
    expected, likelihood = np.zeros(gmms.coefficients.shape), 0
    for frame, pdf in zip(frames[:-5, None], pdfs, strict=False):
        expected[gmms.offsets[pdf] : gmms.offsets[pdf + 1]] += gmms.pdfs[pdf].posteriors(frame).T @ quadratic_terms(
            frame
        )
        likelihood += gmms.pdfs[pdf].log_likes(frame)[0]
    pdfs[-5:] = -1
    # Enough copies for the sums to be carried over from single precision more than once.
    stats, total = gather_stats(gmms, [(np.tile(frames, (500, 1)), np.tile(pdfs, 500))])
    np.testing.assert_allclose(stats / 500, expected, rtol=2e-3, atol=0.02)
    assert total / 500 == pytest.approx(likelihood, rel=1e-5)


def test_a_timed_graph_keeps_its_boundaries(system):
    _, model, frames, alignment = system
    hmms = ContextHmms(model.tree, model.transitions)
    phones, lengths = model.transitions.phone_runs(alignment)
    lengths = lengths[::-1].copy()
    found = Aligner(model.transitions, model.gmms).align(timed_graph(hmms, phones.tolist(), lengths), frames, [np.inf])
    assert np.array_equal(model.transitions.phone_runs(found), (phones, lengths))
    assert np.array_equal(convert_alignment(alignment, model.transitions, hmms), alignment)


def test_too_few_frames_give_no_alignment_and_no_words_give_silence(system):
    lang, model, frames, _ = system
    hmms, aligner = ContextHmms(model.tree, model.transitions), Aligner(model.transitions, model.gmms)
    assert aligner.align(transcript_graph(hmms, ["agent"], lang), frames[:14]) is None
    assert aligner.align(transcript_graph(hmms, ["agent"], lang), frames[:15]) is not None
    silent = aligner.align(transcript_graph(hmms, [], lang), frames)
    assert model.transitions.phone_runs(silent)[0].tolist() == [lang.optional_silence]


def test_the_tree_finds_a_planted_context_effect(system):
    rng, topology, phones = np.random.default_rng(0), system[0].topology, [11, 12, 13, 14]
    events = np.array([(left, 11, right, state) for left in phones for right in phones for state in range(3)])
    shifts = 8.0 * ((events[:, 0] >= 13) & (events[:, 3] == 0))
    stats = np.array([quadratic_terms(rng.normal(shift, size=(100, 2))).sum(axis=0) for shift in shifts])
    questions = [frozenset(members) for members in ([11], [11, 13], [13, 14])]
    tree, _ = clustering.context_tree(
        clustering.ContextStats(events, stats, 1), topology, [(True, True, [11])], dict.fromkeys(range(3), questions), 9
    )
    pdfs = [tree.pdf(event[:3], event[3]) for event in events]
    assert len(set(pdfs)) == 2 == len(set(zip(pdfs, shifts, strict=True)))


@pytest.fixture
def classes():
    rng = np.random.default_rng(0)
    means, variances = rng.normal(0, 3, (8, 3)), rng.uniform(0.3, 3, (8, 3))
    labels = rng.integers(8, size=20000)
    frames = (means[labels] + np.sqrt(variances[labels]) * rng.normal(size=(20000, 3))).astype(np.float32)
    return GmmSet([DiagGmm(np.ones(1), means[[n]], variances[[n]]) for n in range(8)]), frames, labels


MIXING = np.array([[1, 0.4, 0], [0.3, 1, -0.3], [0, 0.2, 0.8]])


def test_fmllr_undoes_a_planted_transform(classes):
    gmms, frames, labels = classes
    moved = transform(frames, np.column_stack([MIXING, [1, -2, 0]]))
    assert np.abs(transform(moved, estimate_fmllr(gmms, moved, labels)) - frames).mean() < 0.03


def test_mllt_removes_correlations(classes):
    _, frames, labels = classes
    mixed = frames @ MIXING.T
    for _ in range(5):
        groups = [mixed[labels == n] for n in range(8)]
        gmms = GmmSet([DiagGmm(np.ones(1), own.mean(axis=0)[None], own.var(axis=0)[None]) for own in groups])
        mixed = mixed @ estimate_mllt(mllt_scatters(gmms, mixed, labels), len(mixed)).T
    np.testing.assert_allclose(np.corrcoef(mixed[labels == 0].T), np.eye(3), atol=0.08)


def test_lda_drops_noise_and_whitens(classes):
    _, frames, labels = classes
    noisy = np.hstack([10 * np.random.default_rng(1).normal(size=(len(frames), 2)), frames])
    matrix = LdaStats.added(LdaStats.of(noisy[half::2], labels[half::2], 8) for half in (0, 1)).solve(3)
    assert np.abs(matrix[:, :2]).max() < 0.01
    projected = noisy @ matrix.T
    within = projected - np.array([projected[labels == n].mean(axis=0) for n in range(8)])[labels]
    np.testing.assert_allclose(np.cov(within.T), np.eye(3), atol=0.01)


def test_the_bigram_sums_to_one_after_every_word():
    lines = [line.split("\t") for line in witten_bell([["a", "b", "a"], ["b"]], ["a", "b", "c"]) if "\t" in line]
    chance = {row[1]: 10 ** float(row[0]) for row in lines}
    backoff = {row[1]: 10 ** float(row[2]) for row in lines if len(row) > 2}
    for before in ("<s>", "a", "b", "c"):
        after = [chance.get(f"{before} {w}", backoff.get(before, 1) * chance[w]) for w in ("a", "b", "c", "</s>")]
        assert sum(after) == pytest.approx(1, abs=1e-4) and min(after) > 0


def test_ctc_decoding_merges_repeats_and_needs_a_blank_between_equal_phones(recipe):
    run("make-lm", "data/train", "data/lang", "data/lm")
    lm = LanguageModel.read(Path("data/lm"))
    tokens = sorted(lm.lang.speech_phones)
    decoder, rng = Decoder.for_ctc(tokens, *lm.transducers(), lm.lang, 5.5), np.random.default_rng(0)
    for _ in range(20):
        labels = np.repeat(rng.choice([0, 0, 3, 11, 22, 30], 15), rng.integers(1, 5, 15))
        spelled = [tokens[label - 1] for label in labels[np.diff(labels, prepend=0) != 0] if label]
        assert decoder.decode(-20.0 * (labels[:, None] != np.arange(len(tokens) + 1)), 3) == spelled
