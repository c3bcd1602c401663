"""SpecAugment's masks."""

import numpy as np

from steps_py.libs.engine.embedded.nnet.specaugment import mask_spectra
from steps_py.libs.engine.protocol import MaskOptions


def test_masks_fall_on_mel_channels_whatever_the_features_are():
    rng = np.random.default_rng(0)
    from_mel, _ = np.linalg.qr(rng.normal(size=(20, 20)))
    to_mel = from_mel.T
    features = np.ones((50, 100, 20)) @ from_mel
    masked = mask_spectra(features, to_mel, from_mel, MaskOptions(frequency_mask=4, time_mask=9), rng)

    mel = masked @ to_mel  # (chunks, frames, channels)
    assert set(np.round(mel, 6).ravel()) == {0, 1}
    is_masked = np.abs(mel) < 1e-6
    masked_channels = is_masked.all(axis=1).sum(axis=1)  # (chunks,)
    masked_frames = is_masked.all(axis=2).sum(axis=1)  # (chunks,)
    assert 4 < masked_channels.max() <= 8
    assert 9 < masked_frames.max() <= 18
