"""Drawing batches from stored examples."""

import numpy as np
import pytest

from steps_py.libs.engine.embedded.nnet.egs import EgsStore, Example, synthetic_shares
from steps_py.libs.engine.protocol import MixOptions

CONTEXT = 10


def make_examples(count, mark, rng):
    """The first feature is `mark`, and the second the phone. No two neighbours are the same phone."""
    examples = []
    for _ in range(count):
        phones = np.cumsum(rng.integers(1, 5, 12)) % 5
        lengths = rng.integers(3, 20, 12)
        frame_phones = np.repeat(phones, lengths)
        features = np.column_stack([np.full(len(frame_phones), mark), frame_phones])
        examples.append(Example(features, frame_phones, phones, lengths))
    return examples


@pytest.fixture
def batches(tmp_path):
    """Drawn with 0.3 of synthetic speech, which is marked 1, from a store that has far more of it."""
    rng = np.random.default_rng(0)
    real = make_examples(3, 0, rng)
    synthetic = make_examples(40, 1, rng)
    egs = EgsStore(real, synthetic, tmp_path / "egs")
    return [egs.draw(0.3, CONTEXT, rng) for _ in range(100)]


def test_batches_have_the_share_asked_for(batches):
    assert np.mean([batch.features[..., 0] for batch in batches]) == pytest.approx(0.3, abs=0.02)


def test_labels_belong_to_their_frames(batches):
    for batch in batches:
        is_labelled = batch.weights[..., 0] > 0
        frame_phones = batch.features[:, CONTEXT:-CONTEXT, 1]
        assert np.array_equal(frame_phones[is_labelled], batch.phones[is_labelled, 0])


def test_transcripts_are_of_whole_phones(batches):
    for batch in batches:
        for phones, transcript, end in zip(
            batch.phones[..., 0], batch.transcripts, batch.transcript_frames, strict=True
        ):
            starts_run = np.diff(phones[:end], prepend=-2) != 0
            runs = phones[:end][starts_run]
            assert runs[runs > 0].tolist() == transcript.tolist()
            assert end == len(phones) or phones[end] <= 0 or phones[end] != phones[end - 1]


def test_the_last_phase_is_mostly_real_and_little_synthetic_speech_is_not_stretched():
    assert list(synthetic_shares(0.9, 10, MixOptions())) == [0.8] * 8 + [0.25] * 2
    assert set(synthetic_shares(0.1, 10, MixOptions())) == {0.1}
