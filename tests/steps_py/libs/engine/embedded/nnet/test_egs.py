import numpy as np
import pytest

from steps_py.libs.engine.embedded.nnet.egs import EgsStore, Example, mask_spectra, synthetic_shares
from steps_py.libs.engine.protocol import MaskOptions, MixOptions


def examples(count, mark, rng):
    """The first feature is `mark`, and the second the phone. No two neighbours are the same phone."""
    found = []
    for _ in range(count):
        phones, lengths = np.cumsum(rng.integers(1, 5, 12)) % 5, rng.integers(3, 20, 12)
        by_frame = np.repeat(phones, lengths)
        found.append(Example(np.column_stack([np.full(len(by_frame), mark), by_frame]), by_frame, phones, lengths))
    return found


def test_batches_have_the_share_asked_for_and_transcripts_of_whole_phones(tmp_path):
    rng = np.random.default_rng(0)
    egs = EgsStore(examples(3, 0, rng), examples(40, 1, rng), tmp_path / "tape")
    batches = [egs.draw(0.3, 10, rng) for _ in range(100)]
    assert np.mean([batch.features[..., 0] for batch in batches]) == pytest.approx(0.3, abs=0.02)
    for batch in batches:
        labelled = batch.phones >= 0
        assert np.array_equal(batch.features[:, 10:-10, 1][labelled], batch.phones[labelled])
        for phones, transcript, filled in zip(batch.phones, batch.transcripts, batch.filled, strict=True):
            runs = phones[:filled][np.diff(phones[:filled], prepend=-2) != 0]
            assert runs[runs > 0].tolist() == transcript.tolist()
            assert filled == len(phones) or phones[filled] <= 0 or phones[filled] != phones[filled - 1]


def test_the_last_phase_is_mostly_real_and_little_synthetic_speech_is_not_stretched():
    assert list(synthetic_shares(0.9, 10, MixOptions())) == [0.8] * 8 + [0.25] * 2
    assert set(synthetic_shares(0.1, 10, MixOptions())) == {0.1}


def test_masks_fall_on_mel_channels_whatever_the_features_are():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(20, 20)))[0]
    masked = mask_spectra(
        np.ones((50, 100, 20)) @ rotation, rotation.T, rotation, MaskOptions(frequency_mask=4, time_mask=9), rng
    )
    mel = masked @ rotation.T
    assert set(np.round(mel, 6).ravel()) == {0, 1}
    bands, frames = ((np.abs(mel) < 1e-6).all(axis=axis).sum(axis=1) for axis in (1, 2))
    assert 4 < bands.max() <= 8 and 9 < frames.max() <= 18
