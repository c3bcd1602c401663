"""New voices: moving frames from one real speaker to another, and to speakers who do not exist."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.splice.database import smoothed
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import channel_frequencies, mel_cosines

# A subphone is one of this many equal parts of a phone.
SUBPHONES_PER_PHONE = 3
# How strongly a speaker's map is held to a plain offset, in frames.
_RIDGE = 300.0
_VARIANCE_FLOOR = 1e-12
# The mel scale is proportional to log(1 + frequency / this).
_MEL_BREAK_HZ = 700


def subphone_ids(phones: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The subphone of each frame, (frames,), from phone numbers and their lengths in frames, both (phones,)."""
    parts = frame_offsets(lengths) * SUBPHONES_PER_PHONE // np.repeat(lengths, lengths)
    return np.repeat(phones, lengths) * SUBPHONES_PER_PHONE + parts


class SpeakerStats(NamedTuple):
    """The subphones that one speaker said, each with its number of frames and their sum, (subphones, channels)."""

    subphones: np.ndarray
    counts: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, sums: np.ndarray) -> SpeakerStats:
        """From arrays that have a row for every subphone."""
        said = np.flatnonzero(counts)
        return cls(said, counts[said], sums[said])

    def mean(self) -> np.ndarray:
        return self.sums.sum(axis=0) / self.counts.sum()

    def centred_sums(self) -> np.ndarray:
        return self.sums - self.counts[:, None] * self.mean()


@dataclass(frozen=True)
class VoiceMap:
    """Each speaker's subphones as an affine function of the average speaker's.

    This is a form of stochastic feature mapping (Cui, Goel and Kingsbury 2014). One function serves all of a
    speaker's subphones, so it also predicts those that the speaker never said.
    """

    # (speakers, channels): the mean frame.
    means: np.ndarray
    # (subphones, rank) and (speakers, rank, channels). Their product is how far each of a speaker's subphones lies
    # from the average speaker's, once means are removed. The rank is at most channels + 1, however many the phones.
    basis: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, speakers: Collection[SpeakerStats], num_subphones: int, sum_of_squares: float) -> VoiceMap:
        """Fit each speaker's function by ridge regression, weighting each subphone by its frames.

        speakers:       in the order of their numbers. Only one is held at a time.
        sum_of_squares: of every value of every frame.
        """
        means = np.array([speaker.mean() for speaker in speakers])
        channels = means.shape[1]
        counts = np.zeros(num_subphones)
        sums = np.zeros((num_subphones, channels))
        scatter = sum_of_squares
        for speaker, mean in zip(speakers, means, strict=True):
            counts[speaker.subphones] += speaker.counts
            sums[speaker.subphones] += speaker.centred_sums()
            scatter -= speaker.counts.sum() * np.sum(mean**2)
        average_voice = sums / np.maximum(counts, 1)[:, None]  # (subphones, channels)

        # With inputs of unit variance, the ridge means the same for any features.
        variance = scatter / (counts.sum() * channels)
        scaled = average_voice / np.sqrt(max(variance, _VARIANCE_FLOOR))
        basis = np.column_stack([scaled, np.ones(num_subphones)])  # (subphones, channels + 1)
        if num_subphones <= channels:
            # The same regression in fewer dimensions: a rotation of the inputs leaves the ridge as it is.
            basis = np.linalg.qr(basis.T).R.T  # (subphones, subphones)

        rank = basis.shape[1]
        weights = np.empty((len(means), rank, channels))
        for number, speaker in enumerate(speakers):
            inputs = basis[speaker.subphones]
            weighted_targets = speaker.centred_sums() - speaker.counts[:, None] * average_voice[speaker.subphones]
            gram = inputs.T * speaker.counts @ inputs + _RIDGE * np.eye(rank)
            weights[number] = np.linalg.solve(gram, inputs.T @ weighted_targets)
        return cls(means.astype(np.float32), basis, weights)

    def speaker_offset(self, speaker: int, subphones: np.ndarray) -> np.ndarray:
        """The (frames, channels) offsets along an utterance's `subphone_ids`, smoothed so that they add no steps."""
        said, row_of_frame = np.unique(subphones, return_inverse=True)
        offsets = (self.basis[said] @ self.weights[speaker]).astype(np.float32)
        return smoothed(offsets.take(row_of_frame, axis=0))


def warp_matrix(config: FeatureConfig, factor: float) -> np.ndarray:
    """A (bands, bands) matrix. Log mel energies times it have their formants at `factor` times the frequency."""
    bands = np.arange(config["num-mel-bins"])
    mels = np.log1p(channel_frequencies(config) / _MEL_BREAK_HZ)
    source_mels = np.log1p(np.expm1(mels) / factor)
    source_bands = np.interp(source_mels, mels, bands)
    # Each column interpolates linearly between the two bands around its source.
    return np.maximum(1 - np.abs(bands[:, None] - source_bands), 0)


@dataclass(frozen=True)
class VoiceChanger:
    """Gives an utterance another length of vocal tract (Jaitly and Hinton 2013), and another spectral colour."""

    config: FeatureConfig
    # (bands, bands): the cosines over the mel channels, as columns.
    cosines: np.ndarray
    # (bands,): the corpus's standard deviation along each cosine.
    deviations: np.ndarray

    @classmethod
    def fit(cls, frames: np.ndarray, config: FeatureConfig) -> VoiceChanger:
        """Measure how much real (frames, channels) vary, which sets the scale of the colouring."""
        cosines = mel_cosines(config)
        cepstra = frames[:, : len(cosines)] @ cosines
        return cls(config, cosines, cepstra.std(axis=0))

    def change(self, frames: np.ndarray, warp: float, colour: float, rng: np.random.Generator) -> np.ndarray:
        """Warp the mel axis at random, and give each cosine of the spectrum a random gain and offset.

        frames: (frames, channels), less their speaker's mean. Energy and pitch channels stay as they are.
        warp:   the largest logarithm of the warp factor.
        colour: the standard deviation of the log gains, and of the offsets in units of `deviations`.
        """
        bands = len(self.cosines)
        log_gains, offsets = colour * rng.standard_normal((2, bands))
        warp_factor = np.exp(rng.uniform(-warp, warp))
        to_cepstra = warp_matrix(self.config, warp_factor) @ self.cosines * np.exp(log_gains)
        transform = (to_cepstra @ self.cosines.T).astype(np.float32)
        bias = (offsets * self.deviations @ self.cosines.T).astype(np.float32)

        changed = frames.copy()
        changed[:, :bands] = frames[:, :bands] @ transform
        changed[:, :bands] += bias
        return changed
