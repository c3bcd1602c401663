"""Audio whose features are the given ones: a buzz and a hiss, filtered until Kaldi's analysis agrees.

The iteration is that of Griffin and Lim (1984), with mel energies as its target in place of a spectrogram, and with
the momentum of Perraudin, Balazs and Søndergaard (2013). rendering_kernels.py explains how a signal is laid out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.features.rendering_kernels import (
    FRAMES_AT_ONCE,
    Analysis,
    buzz_and_hiss,
    deemphasise,
    extrapolate,
    filter_towards,
    limit_peaks,
)
from utils_py.data.audiofile import FULL_SCALE
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import analysis_window, fft_size, mel_filters

# Filtering stops once the features are this near, as a share of their standard deviation over time.
_TOLERANCE = 0.3
# Added to their variance, so that features that never change can be near enough too.
_VARIANCE_FLOOR = 1e-3
_MAX_ROUNDS = 24
# Each round goes on past its result by this share of its step, which takes far fewer rounds.
_MOMENTUM = 0.8
# Few windows overlap at the ends of a signal. Their sum is taken as this share of its peak at least.
_MIN_OVERLAP = 0.3
# De-emphasis with a coefficient of 1 would never forget an offset.
_MAX_DEEMPHASIS = 0.999
# Rendered speech has higher peaks than real speech of the same energy. Clipping them would add noise to every mel
# band, and scaling the whole file would change every frame. So the gain dips for this long on each side of a peak.
_CEILING = 0.97 * FULL_SCALE
_DIP_SECONDS = 0.008

_PITCH_HZ = 90.0
# The pitch falls a little over the utterance, as that of speech does. These are factors of its period.
_FIRST_PERIOD, _LAST_PERIOD = 0.92, 1.08
# Voicing goes by the spectral tilt: the mean log mel energy below this frequency, less that above it.
_VOICING_HZ = 1200.0
# The buzz's share of the power rises from none at the first tilt to all at the second, but stops at _MAX_VOICING.
_UNVOICED_TILT, _VOICED_TILT = -3, -1
_MAX_VOICING = 0.98

# The level given to features whose mean was subtracted, as a log mel energy.
_USUAL_LEVEL = 15.0
_LOG_MEL_RANGE = (-20.0, 40.0)


@dataclass(frozen=True)
class Renderer:
    """Inverts the MFCC or filterbank extraction that `config` describes. Pitch columns do not steer it."""

    config: FeatureConfig

    def render(self, features: np.ndarray, rng: np.random.Generator, start: np.ndarray | None = None) -> np.ndarray:
        """(samples,), 16-bit audio of the length that gives the same number of frames.

        features: (frames, dim), as in feats.scp.
        start:    (samples,), at any level: a sound to begin with in place of the buzz and hiss.
        """
        config = self.config
        log_mel = self._target_log_mel(features)
        frames = len(features)
        padded_frames = math.ceil(frames / FRAMES_AT_ONCE) * FRAMES_AT_ONCE
        columns = padded_frames + self._shifts_per_window
        if start is None:
            signal = self._excitation(log_mel, columns, rng)
        else:
            normalised = np.resize(start / (start.std() + 1e-20), (columns, config.shift))
            signal = np.ascontiguousarray(normalised.T, np.float32)

        # All the work is on the signal as it is after pre-emphasis, which is undone at the end.
        signal = self._filter_until_near(signal, log_mel)
        samples = deemphasise(signal, min(config["preemphasis-coefficient"], _MAX_DEEMPHASIS))
        samples = limit_peaks(samples, _CEILING, self._dip)
        # Without snipping, the first frame starts before the audio does.
        lead = 0 if config["snip-edges"] else config.window // 2 - config.shift // 2
        return samples[lead : lead + config.num_samples(frames)]

    def _target_log_mel(self, features: np.ndarray) -> np.ndarray:
        log_mel = self._channels.log_mel(features)
        if self.config["subtract-mean"]:
            log_mel = log_mel + _USUAL_LEVEL
        return np.clip(log_mel, *_LOG_MEL_RANGE).astype(np.float32, "C")

    def _excitation(self, log_mel: np.ndarray, columns: int, rng: np.random.Generator) -> np.ndarray:
        """A (shift, columns) signal with a flat spectrum, which is voiced where (frames, bands) `log_mel` looks so."""
        config = self.config
        frame_centres = np.arange(len(log_mel)) + config.window / 2 / config.shift  # in columns
        voicing = np.interp(np.arange(columns), frame_centres, self._voicing(log_mel))
        voicing = np.append(voicing, voicing[-1])
        periods = config.rate / _PITCH_HZ * np.linspace(_FIRST_PERIOD, _LAST_PERIOD, columns)  # in samples
        cycles = config.shift / periods
        phases = (np.cumsum(cycles) - cycles) % 1

        # Each raw draw gives eight random bytes, which is much faster than drawing Gaussian noise.
        num_samples = columns * config.shift
        random_bytes = rng.bit_generator.random_raw(num_samples // 8 + 1).view(np.int8)
        hiss = random_bytes[:num_samples].reshape(config.shift, columns)
        return buzz_and_hiss(voicing.astype(np.float32), periods.astype(np.float32), phases.astype(np.float32), hiss)

    def _voicing(self, log_mel: np.ndarray) -> np.ndarray:
        """(frames,), the buzz's share of the power."""
        analysis = self._analysis
        band_hz = analysis.filters.argmax(axis=1) * self.config.rate / len(analysis.row_of_bin)
        is_low = band_hz < _VOICING_HZ
        # Neither side may be empty.
        is_low[0] = True
        is_low[-1] = False
        tilt = log_mel @ np.where(is_low, 1 / is_low.sum(), -1 / (~is_low).sum())
        return np.clip((tilt - _UNVOICED_TILT) / (_VOICED_TILT - _UNVOICED_TILT), 0, _MAX_VOICING)

    def _filter_until_near(self, signal: np.ndarray, log_mel: np.ndarray) -> np.ndarray:
        """Filter a (shift, columns) signal, round after round, until its log mel energies are near `log_mel`."""
        overlap_scale = self._overlap_scale(len(log_mel), signal.shape[1])
        variance = self._channels.project(log_mel).var(axis=0)
        allowed_squared_error = _TOLERANCE**2 * (variance + _VARIANCE_FLOOR)
        estimate = signal
        for round_index in range(_MAX_ROUNDS):
            previous = estimate
            estimate, errors = filter_towards(signal, log_mel, self._analysis)
            estimate *= overlap_scale
            if np.mean(self._channels.project(errors) ** 2 / allowed_squared_error) < 1:
                break
            # The first step mostly sets the level, so its direction is not worth following.
            signal = estimate if round_index == 0 else extrapolate(previous, estimate, _MOMENTUM)
        return estimate

    def _overlap_scale(self, frames: int, columns: int) -> np.ndarray:
        """(shift, columns), what overlap-add must be scaled by: 1 over the sum of the squared windows at a sample."""
        padding = -self.config.window % self.config.shift
        squared_window = np.pad(self._analysis.window**2, (0, padding)).reshape(self._shifts_per_window, -1)
        # (shifts per window, columns), the frame that has each shift of its window in each column.
        frame = np.arange(columns) - np.arange(self._shifts_per_window)[:, None]
        frame_exists = (frame >= 0) & (frame < frames)
        overlap = squared_window.T @ frame_exists.astype(np.float32)
        return 1 / np.maximum(overlap, _MIN_OVERLAP * overlap.max())

    @property
    def _shifts_per_window(self) -> int:
        return math.ceil(self.config.window / self.config.shift)

    @cached_property
    def _dip(self) -> np.ndarray:
        return np.hanning(2 * math.ceil(_DIP_SECONDS * self.config.rate) + 1).astype(np.float32)

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self.config)

    @cached_property
    def _analysis(self) -> Analysis:
        """The kernels' tables. Their FFT is of a power of two: another size would only scale the mel energies."""
        config = replace(self.config, values={**self.config.values, "round-to-power-of-two": True})
        size = fft_size(config)
        angles = 2 * np.pi * np.arange(size // 2) / size
        filters = mel_filters(config)  # (bands, bins)
        in_band = filters > 0
        first_bins = in_band.argmax(axis=1)
        end_bins = in_band.shape[1] - in_band[:, ::-1].argmax(axis=1)
        return Analysis(
            window=analysis_window(config),
            twiddles=np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32),
            row_of_bin=_bit_reversed_order(size),
            bin_ranges=np.column_stack([first_bins, end_bins]),
            filters=filters * np.float32(fft_size(self.config) / size),
            gain_weights=filters / np.maximum(filters.sum(axis=0), np.float32(1e-10)),
            audible=np.array(in_band.any(axis=0), np.float32),
            uses_power=bool(config.values.get("use-power", True)),
        )


def _bit_reversed_order(size: int) -> np.ndarray:
    """The numbers below a power of two, each with its bits in reverse: 4 gives [0, 2, 1, 3]."""
    bits = size.bit_length() - 1
    return np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(size)])
