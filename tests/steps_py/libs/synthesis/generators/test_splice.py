"""The splice generator, called directly."""

from pathlib import Path

import numpy as np

from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from tests.helpers import INPUTS, TRAIN, matrices
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


def test_without_variation_the_frames_lie_closer_to_real_ones(in_made):
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    plain = SpliceGenerator.of(corpus, SpliceOptions(blend=0, shift=0, stretch=0, colour=0), Jobs())
    varied = SpliceGenerator.of(corpus, SpliceOptions(), Jobs())
    name, spoken = max(corpus.segmentations.items(), key=lambda item: len(item[1].phones))
    real = matrices(TRAIN)[name]
    rng = np.random.default_rng(0)
    shortest = np.ones(len(spoken.phones), int)

    def distance(generator):
        features = generator.generate("allison", spoken.phones, shortest, rng).features
        return np.median(np.linalg.norm(features[:, None] - real, axis=2).min(axis=1))

    assert distance(plain) < 0.6 * distance(varied)
