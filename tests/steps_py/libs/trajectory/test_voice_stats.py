"""Estimating a voice, and sampling its Gaussians."""

import numpy as np

from steps_py.libs.context.diphones import Segments
from steps_py.libs.trajectory.voice import PARAMETERS
from steps_py.libs.trajectory.voice_stats import VoiceStats


def covariance(gaussians, context):
    rows = gaussians.factors[gaussians.offsets[context] : gaussians.offsets[context + 1]]
    return rows.T @ rows + np.diag(gaussians.variances[context])


def test_merged_statistics_give_the_voice_of_the_whole():
    rng = np.random.default_rng(0)
    speech = set("abc")
    frames = rng.normal(size=(3000, 5)).cumsum(axis=1).astype(np.float32)
    diphones = sorted(map(tuple, rng.choice(["a", "b", "c", "SIL"], (300, 2), p=[0.6, 0.3, 0.05, 0.05]).tolist()))
    halves = rng.integers(1, 6, (300, 2))
    order = np.argsort(np.arange(300) + rng.normal(0, 60, 300))

    def stats(rows):
        segments = Segments([diphones[row] for row in rows], rows * 10 + 5, halves[rows])
        return VoiceStats.gather(frames, segments, 5, speech, "SIL")

    whole = stats(order)
    merged = VoiceStats.merged([stats(rows) for rows in np.split(order, [1, 100])], speech, "SIL")
    np.testing.assert_allclose(merged.fit_sums, whole.fit_sums)
    assert (merged.voice().diphones, merged.voice().counts) == (whole.voice().diphones, whole.voice().counts)
    for parameter in PARAMETERS:
        ours = getattr(merged.voice(), parameter)
        expected = getattr(whole.voice(), parameter)
        assert np.diff(ours.offsets).max() <= 5
        np.testing.assert_allclose(ours.means, expected.means, atol=1e-4)
        for index in range(len(expected.means)):
            np.testing.assert_allclose(covariance(ours, index), covariance(expected, index), atol=1e-4)


def test_full_covariance_and_the_monophone_fallback(planted_voice):
    s1, voice = planted_voice
    np.testing.assert_allclose(covariance(voice.s1, 0), np.cov(s1[:400].T), atol=1e-4)
    np.testing.assert_allclose(covariance(voice.s1, 1), np.diag(s1.var(axis=0, ddof=1)), atol=1e-4)
    np.testing.assert_allclose(voice.s1.means[1], s1[400:].mean(axis=0), atol=1e-4)
    np.testing.assert_allclose([voice.tdur.means[0], voice.tmid.means[0]], [[3.5, 3.5], [0.25, 0.25]], atol=0.15)
    draws = voice.s1.sample(np.zeros(20000, int), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws.T), covariance(voice.s1, 0), atol=0.05)
    for correlate, expected in ((False, covariance(voice.s1, 1)), (True, np.cov(s1.T))):
        draws = voice.s1.sample(np.ones(20000, int), np.random.default_rng(0), correlate)
        np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.05)
