"""Filling the unit database."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.libs.splice import collection
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from tests.helpers import INPUTS, deal_to
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


def diphones_of(database):
    return set(zip(database.phones, database.after, strict=True))


def test_the_database_of_a_large_corpus_is_a_sample_that_has_every_diphone(recipe, monkeypatch):
    deal_to(["a", "b", "c"])
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    whole = SpliceGenerator.of(corpus, SpliceOptions(), Jobs())
    monkeypatch.setattr(collection, "_WHOLE_FRAMES", 1)
    monkeypatch.setattr(collection, "_ENOUGH_EXAMPLES", 1)
    names = {f"{utterance}-{copy}": utterance for utterance in corpus.segmentations for copy in range(20)}
    tables = {
        name: {new: corpus.data.tables[name][old] for new, old in names.items()} for name in ("utt2spk", "feats.scp")
    }
    segmentations = {new: corpus.segmentations[old] for new, old in names.items()}
    large = replace(corpus, data=replace(corpus.data, tables=tables), segmentations=segmentations)
    sampled = SpliceGenerator.of(large, SpliceOptions(), Jobs())
    assert diphones_of(whole.database) <= diphones_of(sampled.database)
    assert len(sampled.database.frames) < 4 * len(whole.database.frames)
    np.testing.assert_allclose(sampled.voices.means, whole.voices.means, atol=1e-3)
