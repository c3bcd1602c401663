"""Fixtures that the tests of several libraries share."""

import numpy as np
import pytest

from steps_py.libs.context.diphones import Segments
from steps_py.libs.trajectory.fit import Pieces
from steps_py.libs.trajectory.voice_stats import VoiceStats


@pytest.fixture(scope="module")
def planted_voice():
    """a-b has 400 examples with correlated channels; a-c has two."""
    rng = np.random.default_rng(1)
    s1 = rng.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]], 402)
    pieces = Pieces(s1, s1 + 10, np.full(s1.shape, 3), rng.integers(5, 9, s1.shape))
    segments = Segments([("a", "b")] * 400 + [("a", "c")] * 2, np.arange(402) * 10 + 5, np.full((402, 2), 5))
    return s1, VoiceStats.gather(pieces.render(segments.lengths), segments, 2, {"a", "b", "c"}, "SIL").voice()
