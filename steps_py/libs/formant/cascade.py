"""The cascade formant model: a voiced source and a noise source, through one chain of resonators.

A frame's parameters are the logarithms of each formant's frequency, those of their bandwidths, and then the voiced
source's log power, its tilt, and the noise source's log power. Spectra are those of pre-emphasised speech.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import fft_size, mel_cosines, mel_filters

VOICE, TILT, NOISE = -3, -2, -1
_HIGHEST_RATE = 16000
_HERTZ_PER_FORMANT = 1150


@njit(cache=True, fastmath=True, error_model="numpy")
def _tract_powers(params: np.ndarray, cosines: np.ndarray, rate: float) -> np.ndarray:
    count, powers = (params.shape[1] - 3) // 2, np.ones((len(params), len(cosines)), np.float32)
    for frame in range(len(params)):
        for formant in range(count):
            angle = 2 * np.pi * np.exp(params[frame, formant]) / rate
            radius = np.exp(-np.pi * np.exp(params[frame, count + formant]) / rate)
            square, along, across = 1 + radius**2, 2 * radius * np.cos(angle), (2 * radius * np.sin(angle)) ** 2
            for at, cosine in enumerate(cosines):
                powers[frame, at] *= (square - along) ** 2 / ((square - along * cosine) ** 2 - across * (1 - cosine**2))
    return powers


def source_shapes(hertz: np.ndarray) -> np.ndarray:
    """Three rows: the voiced source's log power at no tilt, what a unit of tilt adds, and the noise's log power."""
    squares = hertz**2 + 1
    return np.array([np.log(squares / (squares + 140**2)), np.log1p(hertz / 500), np.log(0.02 + squares / 4000**2)])


@dataclass(frozen=True)
class Cascade:
    """The model, for features with these options. It ends at 8 kHz: anything higher is left to the residual."""

    config: FeatureConfig

    @property
    def rate(self) -> int:
        return min(self.config.rate, _HIGHEST_RATE)

    @property
    def formants(self) -> int:
        return max(3, math.ceil(self.rate / 2 / _HERTZ_PER_FORMANT))

    @property
    def size(self) -> int:
        return 2 * self.formants + 3

    def source_powers(self, params: np.ndarray, hertz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power spectra of each frame's voiced sound and of its noise."""
        hertz, own = np.minimum(hertz, self.rate / 2), np.ascontiguousarray(params, np.float32)
        shapes = source_shapes(hertz).astype(np.float32)
        tract = _tract_powers(own, np.cos(2 * np.pi * hertz / self.rate), float(self.rate))
        voiced = np.exp(own[:, [VOICE]] + shapes[0] + own[:, [TILT]] * shapes[1])
        return tract * voiced, tract * np.exp(own[:, [NOISE]]) * np.exp(shapes[2])

    @cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        filters = mel_filters(self.config)
        return np.arange(filters.shape[1]) * self.config.rate / fft_size(self.config), filters.T.copy()

    def log_mel(self, params: np.ndarray) -> np.ndarray:
        hertz, filters = self._filters
        return np.log(np.add(*self.source_powers(params, hertz)) @ filters + np.float32(1e-20))

    @cached_property
    def _smoothing(self) -> np.ndarray:
        """Leaves what the features keep of a log mel spectrum."""
        kept = mel_cosines(self.config)[:, : self.config.values.get("num-ceps")]
        return kept @ kept.T

    def channels(self, params: np.ndarray) -> np.ndarray:
        """As ChannelMap has them: the log mel energies, any energy, and zeros for the pitch columns."""
        log_mel, config = self.log_mel(params), self.config
        energy = [np.logaddexp.reduce(log_mel, axis=1)] * config["use-energy"]
        return np.column_stack([log_mel @ self._smoothing, *energy, np.zeros((len(params), config.extra_columns), "f")])

    def sound(self, params: np.ndarray, pitch: float, rng: np.random.Generator) -> np.ndarray:
        """Pre-emphasised samples, from the start of the first frame's window. The pitch falls a little."""
        from scipy import fft

        rate, shift, frames = self.config.rate, self.config.shift, len(params)
        cycles = np.cumsum(pitch / rate * np.linspace(1.08, 0.92, (frames + 1) * shift))
        pulses = np.diff(np.floor(cycles), prepend=0) * math.sqrt(rate / pitch)
        window, size = np.hanning(2 * shift + 1)[:-1], 4 * shift
        spectra = np.zeros((frames, size // 2 + 1), np.complex64)
        powers = self.source_powers(params, np.fft.rfftfreq(size, 1 / rate))
        for source, power in zip((pulses, rng.standard_normal(len(pulses))), powers, strict=True):
            pieces = np.lib.stride_tricks.sliding_window_view(source, 2 * shift)[::shift] * window
            spectra += fft.rfft(np.pad(pieces.astype(np.float32), ((0, 0), (shift, shift)))) * np.sqrt(power)
        blocks, samples = fft.irfft(spectra, size).reshape(frames, 4, shift), np.zeros((frames + 3, shift), np.float32)
        for block in range(4):
            samples[block : block + frames] += blocks[:, block]
        lead = 2 * shift - self.config.window // 2
        return np.pad(samples.ravel()[max(lead, 0) :], (max(-lead, 0), 0))
