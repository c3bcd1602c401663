"""The cascade formant synthesiser: a voiced source and a noise source, through one chain of resonators.

`params` always means an array of (frames, 2 * formants + 3), whose columns are:

    [:formants]        the log of each formant's frequency in Hz
    [formants:VOICE]   the log of each formant's bandwidth in Hz
    [VOICE]            the voiced source's log power
    [TILT]             the voiced source's spectral tilt
    [NOISE]            the noise source's log power

Spectra are those of pre-emphasised speech.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import fft_size, mel_cosines, mel_filters

VOICE, TILT, NOISE = -3, -2, -1
SOURCE_PARAMS = 3

_MAX_RATE = 16000
_MIN_FORMANTS = 3
_HERTZ_PER_FORMANT = 1150

# The voiced source falls away below the first corner, and its tilt sets in above the second.
_VOICE_CORNER_HZ = 140
_TILT_CORNER_HZ = 500
# The noise's power rises from a floor with the square of the frequency, and is about 1 at the reference.
_NOISE_FLOOR = 0.02
_NOISE_REFERENCE_HZ = 4000

# The pitch at the start and at the end of an utterance, as multiples of its mean.
_DECLINATION = (1.08, 0.92)
# A window of two frame shifts is filtered in an FFT of four, which leaves room for the filter's response.
_SHIFTS_PER_FFT = 4


@compiled(fastmath=True, error_model="numpy")
def _tract_powers(params: np.ndarray, cosines: np.ndarray, rate: float) -> np.ndarray:
    """The power response, (frames, bands), of the chain of two-pole resonators. Each has a gain of 1 at 0 Hz.

    cosines: (bands,), the cosine of each band's frequency in radians a sample.
    """
    formants = (params.shape[1] - SOURCE_PARAMS) // 2
    powers = np.ones((len(params), len(cosines)), np.float32)
    for frame in range(len(params)):
        for formant in range(formants):
            angle = 2 * np.pi * np.exp(params[frame, formant]) / rate
            radius = np.exp(-np.pi * np.exp(params[frame, formants + formant]) / rate)
            # For a pole at x + iy, |denominator|^2 at w is (1 + radius^2 - 2x cos w)^2 - (2y sin w)^2.
            offset = 1 + radius**2
            two_x = 2 * radius * np.cos(angle)
            two_y_squared = (2 * radius * np.sin(angle)) ** 2
            for band, cosine in enumerate(cosines):
                denominator = (offset - two_x * cosine) ** 2 - two_y_squared * (1 - cosine**2)
                powers[frame, band] *= (offset - two_x) ** 2 / denominator
    return powers


def source_shapes(hertz: np.ndarray) -> np.ndarray:
    """(3, bands), in log power at `hertz`: the voiced source at no tilt, what a unit of tilt adds, and the noise."""
    squares = hertz**2 + 1
    voice = np.log(squares / (squares + _VOICE_CORNER_HZ**2))
    tilt = np.log1p(hertz / _TILT_CORNER_HZ)
    noise = np.log(_NOISE_FLOOR + squares / _NOISE_REFERENCE_HZ**2)
    return np.array([voice, tilt, noise])


@dataclass(frozen=True)
class Cascade:
    """The synthesiser, for features with these options (Blomberg, "Triphone representation").

    It ends at 8 kHz: anything higher is left to the residual.
    """

    config: FeatureConfig

    @property
    def rate(self) -> int:
        """The sampling rate of the resonators, in Hz."""
        return min(self.config.rate, _MAX_RATE)

    @property
    def formants(self) -> int:
        """The number of resonators: 7 at 16 kHz."""
        return max(_MIN_FORMANTS, math.ceil(self.rate / 2 / _HERTZ_PER_FORMANT))

    @property
    def size(self) -> int:
        """The number of parameters of a frame."""
        return 2 * self.formants + SOURCE_PARAMS

    def source_powers(self, params: np.ndarray, hertz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power spectra, each (frames, bands), of the voiced sound and of the noise as they leave the tract.

        hertz: (bands,), the frequencies to evaluate them at.
        """
        hertz = np.minimum(hertz, self.rate / 2)
        params = np.ascontiguousarray(params, np.float32)
        voice_shape, tilt_shape, noise_shape = source_shapes(hertz).astype(np.float32)
        tract = _tract_powers(params, np.cos(2 * np.pi * hertz / self.rate), float(self.rate))
        voiced = tract * np.exp(params[:, [VOICE]] + voice_shape + params[:, [TILT]] * tilt_shape)
        noise = tract * np.exp(params[:, [NOISE]]) * np.exp(noise_shape)
        return voiced, noise

    @cached_property
    def _filterbank(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequency of each FFT bin, and the mel filters as (bins, bands)."""
        filters = mel_filters(self.config)
        hertz = np.arange(filters.shape[1]) * self.config.rate / fft_size(self.config)
        return hertz, filters.T.copy()

    def log_mel(self, params: np.ndarray) -> np.ndarray:
        """The log mel energies, (frames, bands), of both sources together."""
        hertz, filters = self._filterbank
        voiced, noise = self.source_powers(params, hertz)
        return np.log((voiced + noise) @ filters + np.float32(1e-20))

    @cached_property
    def _cepstral_smoothing(self) -> np.ndarray:
        """(bands, bands): leaves of a log mel spectrum what the features keep of it."""
        cosines = mel_cosines(self.config)[:, : self.config.values.get("num-ceps")]
        return cosines @ cosines.T

    def channels(self, params: np.ndarray) -> np.ndarray:
        """(frames, channels), as ChannelMap has them: log mel energies, any energy, and zeros for the pitch columns."""
        log_mel = self.log_mel(params)
        columns = [log_mel @ self._cepstral_smoothing]
        if self.config["use-energy"]:
            columns.append(np.logaddexp.reduce(log_mel, axis=1))
        columns.append(np.zeros((len(params), self.config.extra_columns), np.float32))
        return np.column_stack(columns)

    def sound(self, params: np.ndarray, pitch: float, rng: np.random.Generator) -> np.ndarray:
        """Pre-emphasised samples at the features' rate, from the start of the first frame's window.

        pitch: the mean fundamental frequency in Hz. It falls a little over the utterance.
        """
        from scipy import fft

        rate = self.config.rate
        shift = self.config.shift
        fft_length = _SHIFTS_PER_FFT * shift

        cycles = np.cumsum(pitch / rate * np.linspace(*_DECLINATION, (len(params) + 1) * shift))
        pulses = np.diff(np.floor(cycles), prepend=0) * math.sqrt(rate / pitch)
        noise = rng.standard_normal(len(pulses))

        window = np.hanning(2 * shift + 1)[:-1]
        powers = self.source_powers(params, np.fft.rfftfreq(fft_length, 1 / rate))
        spectra = np.zeros((len(params), fft_length // 2 + 1), np.complex64)
        for excitation, power in zip((pulses, noise), powers, strict=True):
            windowed = np.lib.stride_tricks.sliding_window_view(excitation, 2 * shift)[::shift] * window
            padded = np.pad(windowed.astype(np.float32), ((0, 0), (shift, shift)))  # (frames, fft_length)
            spectra += fft.rfft(padded) * np.sqrt(power)
        samples = _overlap_add(fft.irfft(spectra, fft_length), shift)

        # The first frame's centre lies two shifts in, and belongs half a window in.
        lead = 2 * shift - self.config.window // 2
        return np.pad(samples[max(lead, 0) :], (max(-lead, 0), 0))


def _overlap_add(frames: np.ndarray, shift: int) -> np.ndarray:
    """Add up frames of (frames, _SHIFTS_PER_FFT * shift) samples that start `shift` apart."""
    blocks = frames.reshape(len(frames), _SHIFTS_PER_FFT, shift)
    samples = np.zeros((len(frames) + _SHIFTS_PER_FFT - 1, shift), np.float32)
    for block in range(_SHIFTS_PER_FFT):
        samples[block : block + len(frames)] += blocks[:, block]
    return samples.ravel()
