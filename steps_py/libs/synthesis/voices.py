"""New voices: moving frames from one real speaker to another, and to speakers who do not exist."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from steps_py.libs.synthesis.bank import group_means, smoothed
from steps_py.libs.trajectory.fit import frame_offsets
from utils_py.featconf import FeatureConfig

# A sound is one of this many equal parts of a phone.
_PARTS = 3
# How strongly a speaker's map is held to a plain offset, in frames.
_RIDGE = 300.0


def frame_sounds(phones: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.repeat(phones, lengths) * _PARTS + frame_offsets(lengths) * _PARTS // np.repeat(lengths, lengths)


@dataclass(frozen=True)
class VoiceMap:
    """Stochastic feature mapping: each speaker's sounds as an affine function of the average speaker's."""

    # By speaker: the mean frame. By speaker and sound: how far it lies from the average speaker's.
    means: np.ndarray
    accents: np.ndarray

    @classmethod
    def fit(cls, frames: np.ndarray, sounds: np.ndarray, speakers: np.ndarray, phones: int) -> VoiceMap:
        """`sounds` and `speakers` have an entry for each frame, and `speakers` is sorted."""
        count, total = int(speakers[-1]) + 1, phones * _PARTS
        means = group_means(frames, speakers, count)
        centred = frames - means[speakers].astype(np.float32)
        average = group_means(centred, sounds, total)
        inputs = np.column_stack([average / max(centred.std(), 1e-6), np.ones(total)])
        cuts, accents = np.searchsorted(speakers, np.arange(1, count)), []
        for own, heard in zip(np.split(centred, cuts), np.split(sounds, cuts), strict=True):
            weighted = inputs.T * np.bincount(heard, minlength=total)
            gram = weighted @ inputs + _RIDGE * np.eye(len(weighted))
            accents.append(inputs @ np.linalg.solve(gram, weighted @ (group_means(own, heard, total) - average)))
        return cls(means.astype(np.float32), np.array(accents, np.float32))

    def accent(self, speakers: np.ndarray | int, sounds: np.ndarray) -> np.ndarray:
        return smoothed(self.accents[speakers, sounds])


def warp_matrix(config: FeatureConfig, factor: float) -> np.ndarray:
    """Log mel energies times this have their formants at `factor` times the frequency."""
    bands, high = config["num-mel-bins"], config["high-freq"] + (config.rate / 2 if config["high-freq"] <= 0 else 0)
    mels = np.linspace(np.log1p(config["low-freq"] / 700), np.log1p(high / 700), bands + 2)[1:-1]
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
        cosines = dct(np.eye(config["num-mel-bins"], dtype=np.float32), norm="ortho")
        return cls(config, cosines, (frames[:, : len(cosines)] @ cosines).std(axis=0))

    def change(self, frames: np.ndarray, warp: float, colour: float, rng: np.random.Generator) -> np.ndarray:
        """`frames` are channels less their speaker's mean."""
        bands = len(self.cosines)
        gains, offsets = colour * rng.standard_normal((2, bands))
        warped = frames[:, :bands] @ warp_matrix(self.config, np.exp(rng.uniform(-warp, warp)))
        coloured = (warped @ self.cosines * np.exp(gains) + offsets * self.deviations) @ self.cosines.T
        return np.hstack([coloured, frames[:, bands:]])
