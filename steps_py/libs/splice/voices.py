"""New voices: moving frames from one real speaker to another, and to speakers who do not exist."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.splice.database import smoothed
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import channel_frequencies, mel_cosines

# A sound is one of this many equal parts of a phone.
PARTS = 3
# How strongly a speaker's map is held to a plain offset, in frames.
_RIDGE = 300.0


def subphone_ids(phones: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.repeat(phones, lengths) * PARTS + frame_offsets(lengths) * PARTS // np.repeat(lengths, lengths)


@dataclass(frozen=True)
class VoiceMap:
    """Stochastic feature mapping: each speaker's sounds as an affine function of the average speaker's."""

    # By speaker: the mean frame. By speaker and sound: how far it lies from the average speaker's.
    means: np.ndarray
    speaker_offsets: np.ndarray

    @classmethod
    def fit(cls, counts: np.ndarray, sums: np.ndarray, squares: float) -> VoiceMap:
        """From the number and the sum of each speaker's frames of each sound, and the sum of all their squares."""
        frames = counts.sum(axis=1)[:, None]
        means = sums.sum(axis=1) / frames
        centred = sums - counts[..., None] * means[:, None]
        average = centred.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)[:, None]
        variance = (squares - np.sum(frames * means**2)) / (frames.sum() * means.shape[1])
        inputs = np.column_stack([average / np.sqrt(max(variance, 1e-12)), np.ones(len(average))])
        speaker_offsets = np.empty(sums.shape, np.float32)
        for speaker, (heard, own) in enumerate(zip(counts, centred, strict=True)):
            gram = inputs.T * heard @ inputs + _RIDGE * np.eye(inputs.shape[1])
            speaker_offsets[speaker] = inputs @ np.linalg.solve(gram, inputs.T @ (own - heard[:, None] * average))
        return cls(means.astype(np.float32), speaker_offsets)

    def speaker_offset(self, speaker: int, sounds: np.ndarray) -> np.ndarray:
        return smoothed(self.speaker_offsets[speaker].take(sounds, axis=0))


def warp_matrix(config: FeatureConfig, factor: float) -> np.ndarray:
    """Log mel energies times this have their formants at `factor` times the frequency."""
    bands, mels = config["num-mel-bins"], np.log1p(channel_frequencies(config) / 700)
    sources = np.interp(np.log1p(np.expm1(mels) / factor), mels, np.arange(bands))
    return np.maximum(1 - np.abs(np.arange(bands)[:, None] - sources), 0)


@dataclass(frozen=True)
class VoiceChanger:
    """Gives an utterance another length of vocal tract, and another colour."""

    config: FeatureConfig
    # The cosines over the mel channels, as columns, and the corpus's standard deviation along each.
    cosines: np.ndarray
    deviations: np.ndarray

    @classmethod
    def fit(cls, frames: np.ndarray, config: FeatureConfig) -> VoiceChanger:
        cosines = mel_cosines(config)
        return cls(config, cosines, (frames[:, : len(cosines)] @ cosines).std(axis=0))

    def change(self, frames: np.ndarray, warp: float, colour: float, rng: np.random.Generator) -> np.ndarray:
        """`frames` are channels less their speaker's mean."""
        bands = len(self.cosines)
        gains, offsets = colour * rng.standard_normal((2, bands))
        colouring = warp_matrix(self.config, np.exp(rng.uniform(-warp, warp))) @ self.cosines * np.exp(gains)
        changed = frames.copy()
        changed[:, :bands] = frames[:, :bands] @ (colouring @ self.cosines.T).astype(np.float32)
        changed[:, :bands] += (offsets * self.deviations @ self.cosines.T).astype(np.float32)
        return changed
