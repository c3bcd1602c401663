from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from steps_py.libs.context.diphones import Segments, cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.synthesis.generators.trajectory import sample_halves, sample_pieces
from steps_py.libs.trajectory.fit import FitSums, Pieces, fit_pieces
from steps_py.libs.trajectory.model import TrajectoryModel
from steps_py.libs.trajectory.voice import BANKS, VoiceStats
from tests.helpers import FIXTURE, INPUTS, run
from utils_py.ali.aligned import Segmentation
from utils_py.data.audio import read_audio
from utils_py.errors import TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features
from utils_py.io.arrayfile import read_array_file, write_array_file


def brute_force_error(values):
    time, errors = np.arange(len(values)), []
    for first, last in combinations(time, 2):
        ramp = np.clip((time - first) / (last - first), 0, 1)
        basis = np.column_stack([1 - ramp, ramp])
        errors.append(np.sum((basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values) ** 2))
    return min(errors)


@given(arrays(np.float32, st.tuples(st.integers(2, 14), st.integers(1, 3)), elements=st.floats(-30, 30, width=32)))
def test_the_fast_fit_is_as_good_as_brute_force(frames):
    lengths = np.array([len(frames)])
    fitted = fit_pieces(np.pad(frames, ((3, 2), (0, 0))), np.array([3]), lengths).render(lengths)
    expected = [brute_force_error(column.astype(np.float64)) for column in frames.T]
    # In single precision, two fits cannot be told apart if they differ by a millionth of what they explain.
    slack = 1e-4 + 1e-6 * len(frames) * frames.var(axis=0).max()
    np.testing.assert_allclose(((fitted - frames) ** 2).sum(axis=0), expected, rtol=1e-4, atol=slack)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_planted_parameters_are_recovered(noise):
    rng = np.random.default_rng(0)
    lengths = rng.integers(8, 25, 50)
    t1 = rng.integers(0, lengths[:, None] - 1, (50, 19))
    s1 = rng.normal(size=t1.shape)
    planted = Pieces(s1, s1 + rng.choice([-4, 5], t1.shape), t1, rng.integers(t1 + 1, lengths[:, None]))
    frames = planted.render(lengths)
    found = fit_pieces(frames + noise * rng.normal(size=frames.shape), np.cumsum(lengths) - lengths, lengths)
    assert np.array_equal(found.t1, planted.t1) and np.array_equal(found.t2, planted.t2)
    np.testing.assert_allclose([found.s1, found.s2], [planted.s1, planted.s2], atol=1e-4 + 4 * noise)


def test_quality_weights_each_channel_by_its_variance():
    real = np.array([[0.0, 0], [2, 20], [0, 0], [2, 20]])
    quality = FitSums.of(real, real + np.array([0.5, 10]), 2).quality()
    assert (quality.weighted_mse, quality.correlation) == pytest.approx(((0.25 + 1) / 2, 1))


def test_segments_run_from_middle_to_middle():
    utterances = [Segmentation(("SIL", "a", "b"), np.array([100, 7, 1])), Segmentation(("b", "a"), np.array([4, 4]))]
    segments = cut_diphones(utterances, {"a", "b"}, 0.01)
    assert segments.diphones == [("SIL", "a"), ("a", "b"), ("b", "a")]
    assert (segments.starts.tolist(), segments.lengths.tolist()) == ([88, 103, 110], [15, 5, 4])


@pytest.fixture(scope="module")
def planted_voice():
    """a-b has 400 examples with correlated channels; a-c has two."""
    rng = np.random.default_rng(1)
    s1 = rng.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]], 402)
    pieces = Pieces(s1, s1 + 10, np.full(s1.shape, 3), rng.integers(5, 9, s1.shape))
    segments = Segments([("a", "b")] * 400 + [("a", "c")] * 2, np.arange(402) * 10 + 5, np.full((402, 2), 5))
    return s1, VoiceStats.gather(pieces.render(segments.lengths), segments, 2, {"a", "b", "c"}, "SIL").voice()


def test_merged_statistics_give_the_voice_of_the_whole():
    rng, speech = np.random.default_rng(0), set("abc")
    frames = rng.normal(size=(3000, 5)).cumsum(axis=1).astype(np.float32)
    diphones = sorted(map(tuple, rng.choice(["a", "b", "c", "SIL"], (300, 2), p=[0.6, 0.3, 0.05, 0.05]).tolist()))
    halves, order = rng.integers(1, 6, (300, 2)), np.argsort(np.arange(300) + rng.normal(0, 60, 300))

    def stats(rows):
        segments = Segments([diphones[row] for row in rows], rows * 10 + 5, halves[rows])
        return VoiceStats.gather(frames, segments, 5, speech, "SIL")

    whole, merged = stats(order), VoiceStats.merged([stats(rows) for rows in np.split(order, [1, 100])], speech, "SIL")
    assert merged.quality.weighted_mse == pytest.approx(whole.quality.weighted_mse)
    assert (merged.voice().diphones, merged.voice().counts) == (whole.voice().diphones, whole.voice().counts)
    for bank in BANKS:
        ours, wanted = (getattr(own.voice(), bank) for own in (merged, whole))
        assert np.diff(ours.offsets).max() <= 5
        np.testing.assert_allclose(ours.means, wanted.means, atol=1e-4)
        for index in range(len(wanted.means)):
            np.testing.assert_allclose(ours.covariance(index), wanted.covariance(index), atol=1e-4)


def test_full_covariance_and_the_monophone_fallback(planted_voice):
    s1, voice = planted_voice
    np.testing.assert_allclose(voice.s1.covariance(0), np.cov(s1[:400].T), atol=1e-4)
    np.testing.assert_allclose(voice.s1.covariance(1), np.diag(s1.var(axis=0, ddof=1)), atol=1e-4)
    np.testing.assert_allclose(voice.s1.means[1], s1[400:].mean(axis=0), atol=1e-4)
    np.testing.assert_allclose([voice.tdur.means[0], voice.tmid.means[0]], [[3.5, 3.5], [0.25, 0.25]], atol=0.15)
    draws = voice.s1.sample(np.zeros(20000, int), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws.T), voice.s1.covariance(0), atol=0.05)
    for correlate, expected in ((False, voice.s1.covariance(1)), (True, np.cov(s1.T))):
        draws = voice.s1.sample(np.ones(20000, int), np.random.default_rng(0), correlate)
        np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.05)


def test_samples_keep_the_timing_constraints_and_share_stable_values(planted_voice):
    voice, rng, diphones = planted_voice[1], np.random.default_rng(0), np.arange(400).reshape(200, 2) // 2 % 2
    assert (sample_halves(voice, diphones, np.full(201, 13), rng).reshape(-1, 2).sum(axis=1) >= 13).all()
    halves = rng.integers(1, 8, (200, 2))
    pieces = sample_pieces(voice, diphones, halves, True, rng)
    assert ((pieces.t1 >= 0) & (pieces.t1 < pieces.t2) & (pieces.t2 < halves.sum(axis=1, keepdims=True))).all()
    assert np.array_equal(pieces.s2[:-1], pieces.s1[1:])


def first_features(kind, options):
    config = FeatureConfig.default(kind, {"dither": 0.0, **options})
    samples = read_audio(str(FIXTURE / "expected/first.wav"), "test").mono(16000)
    return config, compute_features(samples, config, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kind", "options", "tolerance"),
    [
        ("mfcc", {"num-ceps": 23, "use-energy": False}, 1e-3),
        ("mfcc", {"num-ceps": 23, "use-energy": False, "htk-compat": True, "cepstral-lifter": 0.0}, 1e-3),
        ("mfcc", {"num-ceps": 23}, 0.5),
        ("mfcc", {"num-ceps": 23, "htk-compat": True, "raw-energy": False}, 0.1),
        ("mfcc", {"use-energy": False}, 0.5),
        ("fbank", {"use-energy": True}, 1e-3),
        ("fbank", {"use-energy": True, "htk-compat": True, "use-log-fbank": False}, 1e-3),
    ],
)
def test_features_go_to_log_mel_and_back_with_energy_and_pitch(kind, options, tolerance):
    config, features = first_features(kind, options)
    features = np.hstack([features, np.random.default_rng(0).normal(size=(len(features), 3))])
    mapping = ChannelMap(replace(config, extra_columns=3))
    channels = mapping.to_channels(features)
    assert np.median(np.abs(channels[:, :23] - first_features("fbank", {})[1])) < tolerance
    np.testing.assert_allclose(mapping.to_features(channels), features, rtol=1e-4, atol=1e-3)


def test_the_model_file_is_versioned_and_checked(recipe):
    run("fit", *INPUTS, "exp/traj")
    path = Path("exp/traj/trajectories.npz")
    model = TrajectoryModel.read(path)
    assert model.quality.weighted_mse < 0.08 and model.quality.correlation > 0.95
    assert np.load(path, allow_pickle=False)["0/s1/means"].shape == (len(model.voice("allison").diphones), 23)
    header, arrays = read_array_file(path, "trisynth-trajectories", 1)
    write_array_file(path, "trisynth-trajectories", 1, header | {"version": 2}, arrays)
    with pytest.raises(TrisynthError, match="format version 2"):
        TrajectoryModel.read(path)
    write_array_file(path, "trisynth-trajectories", 1, header, arrays | {"0/s1/offsets": 9 * arrays["0/s1/offsets"]})
    with pytest.raises(TrisynthError, match="damaged"):
        TrajectoryModel.read(path).voice("allison")
