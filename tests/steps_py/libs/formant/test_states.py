from itertools import combinations

import numpy as np

from steps_py.libs.formant.states import best_states


def test_states_are_the_best_of_all_cuts():
    frames = np.random.default_rng(0).normal(size=(9, 3))

    def squared_error(cuts):
        return sum(((run - run.mean(axis=0)) ** 2).sum() for run in np.split(frames, cuts))

    means, lengths = best_states(frames, 4)
    assert tuple(np.cumsum(lengths)[:-1]) == min(combinations(range(1, 9), 3), key=squared_error)
    np.testing.assert_allclose(means[0], frames[: lengths[0]].mean(axis=0), atol=1e-6)
