"""Finding utterances that hold no speech: digital silence, hiss, hum or a constant, as from a muted microphone.

Such sound is steady at any level, while the spectrum of speech keeps moving from one phone to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from steps_py.libs.features.channels import DECIBELS, ChannelMap
from utils_py.ali.segmentation import Segmentation
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import Audio
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import compute_features, feature_samples
from utils_py.feat.stored import for_runs, load_features
from utils_py.runtime.jobs import Jobs, seeded

# Spectra are averaged over this long, which is whole periods of mains hum at both 50 and 60 Hz.
_BLOCK_SECONDS = 0.1
# A frame's movement is the largest change from one block to the next within this distance of it.
_REACH_SECONDS = 0.25
# Hiss and hum move by up to 1.2 dB. Speech moves by 3 dB or more, even with long echoes or in noise as loud as itself.
_STEADY_DECIBELS = 1.5
# Features that have no spectrum have no decibels, so there the limit is this share of a lively utterance's movement.
_STEADY_SHARE = 0.15
_LIVELY_QUANTILE = 0.9
# There may be no lively one. Frames this far apart correlate by 0.16 or more in speech, and not at all in hiss.
_LAG_SECONDS = 0.04
_MIN_CORRELATION = 0.1
# An utterance is muted if this share of its speech phones is steady or, if it has none, this share of its frames.
_STEADY_PHONES = 0.25
_STEADY_FRAMES = 0.9
# Without dither, a hiss that rounds to zero in some frames and not in others is not steady. It is known by those
# frames, whose spectrum is flat to within a decibel, and by lying this far below the median utterance.
_FAINT_DECIBELS = 50.0
_LEVEL_QUANTILE = 0.9


def muted_utterances(
    data: DataDir,
    config: FeatureConfig,
    segmentations: Mapping[str, Segmentation],
    speech_phones: frozenset[str],
    jobs: Jobs | None,
) -> list[str]:
    """The utterances of `data` that hold no speech. Those that have a segmentation are judged by their phones."""
    meter = _Meter(data, config, segmentations, speech_phones)
    movements, levels, least_ranges, correlations = np.concatenate(
        list(for_runs(meter, data.utterances, "listening", jobs))
    ).T
    if meter.has_decibels:
        is_faint = (least_ranges < 1) & (levels < np.median(levels) - _FAINT_DECIBELS)
        is_muted = (movements < _STEADY_DECIBELS) | is_faint
    elif np.quantile(correlations, _LIVELY_QUANTILE) < _MIN_CORRELATION:
        return data.utterances
    else:
        measured = movements[np.isfinite(movements)]
        is_muted = movements <= _STEADY_SHARE * (np.quantile(measured, _LIVELY_QUANTILE) if len(measured) else 0)
    return [utterance for utterance, muted in zip(data.utterances, is_muted, strict=True) if muted]


@dataclass(frozen=True)
class _Meter:
    """Measures how much utterances move, and how loud they are."""

    data: DataDir
    config: FeatureConfig
    segmentations: Mapping[str, Segmentation]
    speech_phones: frozenset[str]

    @property
    def has_decibels(self) -> bool:
        return self.config.type.has_spectrum or self._reads_audio

    @property
    def _reads_audio(self) -> bool:
        """An encoder's outputs move even in silence."""
        return self.config.type.is_made_from_audio and "wav.scp" in self.data.tables

    def __call__(self, utterances: list[str]) -> np.ndarray:
        """(utterances, 4): the movement, the level, the range of the flattest frame, and the autocorrelation."""
        rows = []
        for utterance, frames in zip(utterances, self._frames(utterances), strict=True):
            movement = _movement(frames, self.config.seconds_per_frame)
            centres = self._speech_centres(utterance)
            if len(centres):
                typical = np.quantile(movement.take(centres, mode="clip"), _STEADY_PHONES, method="higher")
            else:
                typical = np.quantile(movement, _STEADY_FRAMES, method="higher")
            level = np.quantile(frames.mean(axis=1), _LEVEL_QUANTILE)
            correlation = _autocorrelation(frames, max(1, round(_LAG_SECONDS / self.config.seconds_per_frame)))
            rows.append((typical, level, np.ptp(frames, axis=1).min(), correlation))
        return np.array(rows)

    def _frames(self, utterances: list[str]) -> Iterator[np.ndarray]:
        """(frames, channels) for each utterance: its log mel spectrum in dB if it has one, or else its features."""
        if self._reads_audio:
            return map(self._spectrum_of_audio, utterance_audio(self.data, utterances))
        matrices = (load_features(self.data, utterance) for utterance in utterances)
        channels = ChannelMap(self.config)
        return (DECIBELS * channels.log_mel(features) for features in matrices) if self.has_decibels else matrices

    def _spectrum_of_audio(self, audio: Audio) -> np.ndarray:
        config = self.config.hires()
        samples = feature_samples(audio, config)
        return DECIBELS * ChannelMap(config).log_mel(compute_features(samples, config, seeded(0, "dither")))

    def _speech_centres(self, utterance: str) -> np.ndarray:
        """(speech phones,): the middle frame of each."""
        segmentation = self.segmentations.get(utterance)
        if segmentation is None:
            return np.zeros(0, int)
        centres = np.cumsum(segmentation.lengths) - segmentation.lengths // 2 - 1
        return centres[[phone in self.speech_phones for phone in segmentation.phones]]


def _autocorrelation(frames: np.ndarray, lag: int) -> float:
    """Of (frames, channels), pooled over the channels. Zero for a constant."""
    centred = frames - frames.mean(axis=0, dtype=np.float64)
    return float(np.vdot(centred[lag:], centred[:-lag]) / (np.vdot(centred, centred) or 1))


def _movement(frames: np.ndarray, seconds_per_frame: float) -> np.ndarray:
    """(frames,): how far the (frames, channels) move near each, as an RMS over the channels. Infinite if too few."""
    block = max(1, round(_BLOCK_SECONDS / seconds_per_frame))
    if len(frames) < 2 * block:
        return np.full(len(frames), np.inf)
    sums = np.cumsum(np.pad(frames, ((1, 0), (0, 0))), axis=0, dtype=np.float64)
    means = (sums[block:] - sums[:-block]) / block
    changes = means[block:] - means[:-block]  # (frames - 2 * block + 1, channels)

    # Noise changes in every direction, and speech most in one.
    direction = np.linalg.eigh(changes.T @ changes).eigenvectors[:, -1]
    sizes = np.abs(changes @ direction) / np.sqrt(frames.shape[1])
    reach = round(_REACH_SECONDS / seconds_per_frame)
    padded = np.pad(sizes, (block + reach, block + reach - 1), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1).max(axis=1)
