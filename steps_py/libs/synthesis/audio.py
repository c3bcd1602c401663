"""Audio whose features are the given ones: a buzz and a hiss, filtered until Kaldi's analysis agrees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from scipy import fft

from steps_py.libs.trajectory.channels import ChannelMap
from utils_py.audio import FULL_SCALE
from utils_py.featconf import FeatureConfig
from utils_py.frontend import analysis_window, fft_size, mel_filters

# Filtering stops once the log mel energies are this near, as a share of their standard deviation over time.
_TOLERANCE, _MOST_ROUNDS = 0.3, 24
# Each round goes on past its result by this share of its step, which takes far fewer rounds.
_MOMENTUM = 0.8
_PITCH_HZ = 90.0
# A frame is voiced if its channels below this frequency are, on average, about as strong as those above.
_VOICING_HZ = 1200.0
# The level given to features whose own was subtracted, as a log mel energy.
_USUAL_LEVEL = 15.0
_LOG_MEL_RANGE = (-20.0, 40.0)


@dataclass(frozen=True)
class Renderer:
    config: FeatureConfig

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self.config)

    @cached_property
    def _filters(self) -> np.ndarray:
        return mel_filters(self.config)

    @cached_property
    def _spreading(self) -> np.ndarray:
        """From a value for each mel channel to one for each FFT bin, by linear interpolation."""
        return self._filters / np.maximum(self._filters.sum(axis=0), 1e-10)

    @cached_property
    def _window(self) -> np.ndarray:
        return analysis_window(self.config)

    def render(self, features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """16-bit samples, of the length that gives the same number of frames."""
        config, frames = self.config, len(features)
        log_mel = self._channels.to_channels(features)[:, : self._channels.bands]
        log_mel = np.clip(log_mel + _USUAL_LEVEL * config["subtract-mean"], *_LOG_MEL_RANGE)
        exponent = 2 if config.values.get("use-power", True) else 1
        # All the work is on the signal as it is after pre-emphasis, which is undone at the end.
        signal = self._excitation(log_mel, rng)
        overlap = _overlap_add(np.tile(self._window**2, (frames, 1)), config.shift, len(signal))
        overlap = np.maximum(overlap, 0.3 * overlap.max())
        audible = self._filters.any(axis=0)
        wanted = self._channels.project(log_mel)
        allowed, settled = _TOLERANCE**2 * (wanted.var(axis=0) + 1e-3), signal
        for done in range(_MOST_ROUNDS):
            windows = np.lib.stride_tricks.sliding_window_view(signal, config.window)[:: config.shift][:frames]
            spectra = fft.rfft(windows * self._window, fft_size(config))
            power = spectra.real**2 + spectra.imag**2
            errors = log_mel - np.log((power if exponent == 2 else np.sqrt(power)) @ self._filters.T + 1e-12)
            spectra *= np.exp(errors / exponent @ self._spreading) * audible
            pieces = fft.irfft(spectra, fft_size(config))[:, : config.window] * self._window
            earlier, settled = settled, _overlap_add(pieces, config.shift, len(signal)) / overlap
            if np.mean(self._channels.project(errors) ** 2 / allowed) < 1:
                break
            signal = settled + _MOMENTUM * (settled - earlier) if done else settled
        # Without snipping, the first frame starts before the audio does.
        lead = 0 if config["snip-edges"] else config.window // 2 - config.shift // 2
        samples = _de_emphasise(settled, min(config["preemphasis-coefficient"], 0.999))
        samples = samples[lead : lead + config.num_samples(frames)]
        return np.clip(np.rint(samples), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)

    def _excitation(self, log_mel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        config = self.config
        time = np.arange(len(log_mel) * config.shift + config.window)
        low = self._filters.argmax(axis=1) * config.rate / fft_size(config) < _VOICING_HZ
        low[0], low[-1] = True, False
        tilt = log_mel[:, low].mean(axis=1) - log_mel[:, ~low].mean(axis=1)
        centres = np.arange(len(log_mel)) * config.shift + config.window / 2
        voicing = np.interp(time, centres, np.clip((tilt + 3) / 2, 0, 0.98)).astype(np.float32)
        hiss = rng.standard_normal(len(time), dtype=np.float32)
        # Each pitch period is a sweep over all frequencies: it is as flat as a pulse, with no peak to clip.
        # The pitch falls a little over the utterance, as that of speech does.
        period = config.rate / _PITCH_HZ * np.linspace(0.92, 1.08, len(time))
        buzz = np.sqrt(2) * np.cos((np.pi / 2 * period * (np.cumsum(1 / period) % 1) ** 2).astype(np.float32))
        return (np.sqrt(1 - voicing) * hiss + np.sqrt(voicing) * buzz).astype(np.float32)


@njit(cache=True)
def _overlap_add(pieces: np.ndarray, shift: int, length: int) -> np.ndarray:
    signal = np.zeros(length, np.float32)
    for frame in range(len(pieces)):
        target = signal[frame * shift :]
        for index in range(pieces.shape[1]):
            target[index] += pieces[frame, index]
    return signal


@njit(cache=True)
def _de_emphasise(signal: np.ndarray, coefficient: float) -> np.ndarray:
    result, previous = np.empty_like(signal), 0.0
    for index in range(len(signal)):
        previous = result[index] = signal[index] + coefficient * previous
    return result
