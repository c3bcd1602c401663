"""The samples of the trajectory generator."""

import numpy as np

from steps_py.libs.synthesis.generators.trajectory import sample_halves, sample_pieces


def test_samples_keep_the_timing_constraints_and_share_stable_values(planted_voice):
    _, voice = planted_voice
    rng = np.random.default_rng(0)
    diphones = np.arange(400).reshape(200, 2) // 2 % 2
    assert (sample_halves(voice, diphones, np.full(201, 13), rng).reshape(-1, 2).sum(axis=1) >= 13).all()
    halves = rng.integers(1, 8, (200, 2))
    pieces = sample_pieces(voice, diphones, halves, True, rng)
    assert ((pieces.t1 >= 0) & (pieces.t1 < pieces.t2) & (pieces.t2 < halves.sum(axis=1, keepdims=True))).all()
    assert np.array_equal(pieces.s2[:-1], pieces.s1[1:])
