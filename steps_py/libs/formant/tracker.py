"""Formant tracking by analysis by synthesis: the cascade's parameters that best give each frame, and move smoothly.

A Viterbi search through a grid of the first three formants finds the neighbourhood of the best fit. Gauss-Newton steps
on all the parameters then refine it, with each frame drawn towards its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steps_py.libs.formant.cascade import NOISE, TILT, VOICE, Cascade, source_shapes
from steps_py.libs.formant.tracker_kernels import best_grid_path, refine
from utils_py.feat.frontend import channel_frequencies, mel_filters

# The spectra of audio have this many bands, evenly spaced in log(f + _WARP_HZ), up to a share of the sampling rate.
_BANDS = 56
_WARP_HZ = 900
_LOWEST_BAND_HZ = 90.0
_HIGHEST_BAND_SHARE = 0.475
# They are smoothed over this many hertz (a standard deviation), or the fit would follow single harmonics.
_SMOOTHING_HZ = 60.0
# That smoothing makes every formant look about this much wider than it is.
_WIDENING_HZ = 60.0
# It averages this root of the power. Averaging the power itself pulls a low F1 to the strongest harmonic.
_ROOT = 3

# For each of F1, F2 and F3: its lowest and highest value in Hz, and the number of values on the grid.
_GRID = ((240, 1000, 10), (650, 2900, 15), (1600, 3600, 8))
_GRID_SHAPE = tuple(size for _, _, size in _GRID)
# No formant of a grid point lies above this share of the sampling rate.
_GRID_CEILING_SHARE = 0.48
# The grid is matched against the bands up to here.
_GRID_TOP_HZ = 3600.0
# F4 starts at least this far above F3.
_F4_GAP_HZ = 600
# Costs are in squared errors of a band's log power: for one step on the grid, and the most for any jump.
_STEP_COST = 1.0
_JUMP_COST = 12.0
# A grid point with two formants closer than this is as good as ruled out.
_MIN_GRID_GAP_HZ = 150
_CROWDING_COST = 1e4

_BLOCK_FRAMES = 3000


class _Codebook(NamedTuple):
    """The points of the grid, ready to be matched against spectra."""

    params: np.ndarray  # (points, cascade.size)
    detrending: np.ndarray  # (bands, bands), takes the source's smooth shapes out of a spectrum
    spectra: np.ndarray  # (bands, points), detrended
    costs: np.ndarray  # (points,), the part of a point's cost that is the same for every frame


@dataclass(frozen=True)
class Tracker:
    """Fits the cascade to log power spectra. Blomberg ("Triphone training") names the approach; the search is ours."""

    cascade: Cascade
    hertz: np.ndarray  # (bands,), the middle of each band of the spectra

    @classmethod
    def for_audio(cls, cascade: Cascade) -> Tracker:
        """A tracker for what spectra_of_audio() gives."""
        highest = _HIGHEST_BAND_SHARE * cascade.rate
        return cls(cascade, np.geomspace(_LOWEST_BAND_HZ + _WARP_HZ, highest + _WARP_HZ, _BANDS) - _WARP_HZ)

    @classmethod
    def for_features(cls, cascade: Cascade) -> Tracker:
        """A tracker for what spectra_of_features() gives: the mel bands within the cascade's range."""
        hertz = channel_frequencies(cascade.config)
        bands = max(3, np.searchsorted(hertz, cascade.rate / 2))
        return cls(cascade, hertz[:bands])

    def spectra_of_features(self, log_mel: np.ndarray) -> np.ndarray:
        """Log powers, (frames, bands), from log mel energies, (frames, mel bands), which grow with a filter's width."""
        filter_areas = mel_filters(self.cascade.config).sum(axis=1)
        return (log_mel - np.log(filter_areas + 1e-10))[:, : len(self.hertz)]

    def spectra_of_audio(self, samples: np.ndarray, frames: int) -> np.ndarray:
        """Smoothed log powers, (frames, bands), at the times of the features' frames.

        samples: (samples,), at the cascade's rate and on the scale of 16-bit integers.
        """
        from scipy import fft

        config = self.cascade.config
        window, band_weights = self._window_and_band_weights
        fft_length = 2 * (len(band_weights) - 1)

        first_centre = (config.window if config["snip-edges"] else config.shift) / 2
        centres = first_centre + config.shift * np.arange(frames)
        centres = np.rint(centres * self.cascade.rate / config.rate).astype(int)

        differences = samples[1:] - config["preemphasis-coefficient"] * samples[:-1]
        emphasised = np.append(np.zeros_like(samples[:1]), differences).astype(np.float32)
        overhang = max(centres[-1] - len(samples), 0)
        padded = np.pad(emphasised, (len(window) // 2, overhang + len(window)))
        around_sample = np.lib.stride_tricks.sliding_window_view(padded, len(window))

        roots = []
        for block in _blocks(centres):
            magnitudes = np.abs(fft.rfft(around_sample[block] * window, fft_length))
            roots.append(magnitudes ** (2 / _ROOT) @ band_weights)
        return _ROOT * np.log(np.concatenate(roots) + 1)

    def track(self, spectra: np.ndarray) -> np.ndarray:
        """The cascade's parameters, (frames, cascade.size), from log powers at `hertz`, (frames, bands)."""
        spectra = spectra.astype(np.float32)
        shapes = source_shapes(self.hertz)
        params = self._search_grid(spectra)
        self._initialise_sources(params, spectra, shapes)

        rate = float(self.cascade.rate)
        band_weight = _BANDS / len(self.hertz)
        cosines = np.cos(2 * np.pi * self.hertz / rate)
        refine(params, spectra, band_weight, cosines, shapes, self._priors, rate, _WIDENING_HZ)
        return params.astype(np.float32)

    def _search_grid(self, spectra: np.ndarray) -> np.ndarray:
        """The parameters of the grid points along the cheapest path."""
        codebook = self._codebook
        paths = []
        for block in _blocks(spectra):
            # The squared distance to each point, but for a term that all points share.
            costs = codebook.costs - 2 * block @ codebook.detrending @ codebook.spectra
            paths.append(best_grid_path(costs.reshape(-1, *_GRID_SHAPE), _STEP_COST, _JUMP_COST))
        return codebook.params[np.concatenate(paths)]

    def _initialise_sources(self, params: np.ndarray, spectra: np.ndarray, shapes: np.ndarray) -> None:
        """In place: fit the voice's level and tilt to what the formants leave, with the noise somewhat below it."""
        voice_shape, tilt_shape, noise_shape = shapes
        bands = len(self.hertz)
        unexplained = spectra - self._voiced_spectra(params)
        params[:, [VOICE, TILT]] = unexplained @ np.linalg.pinv(np.array([np.ones(bands), tilt_shape]))
        top_quarter = (unexplained + voice_shape - noise_shape)[:, -bands // 4 :]
        params[:, NOISE] = top_quarter.mean(axis=1) - 1

    def _voiced_spectra(self, params: np.ndarray) -> np.ndarray:
        """Log spectra of the voiced source alone, as the analysis would see them."""
        bandwidths = slice(self.cascade.formants, VOICE)
        widened = params.copy()
        widened[:, bandwidths] = np.log(np.exp(params[:, bandwidths]) + _WIDENING_HZ)
        voiced, _ = self.cascade.source_powers(widened, self.hertz)
        return np.log(voiced)

    @cached_property
    def _window_and_band_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The analysis window, and the Gaussian weight of each FFT bin in each band, (bins, bands)."""
        length = round(self.cascade.config["frame-length"] * self.cascade.rate / 1000)
        fft_length = 1 << (length - 1).bit_length()
        bin_hertz = np.fft.rfftfreq(fft_length, 1 / self.cascade.rate)
        deviations = np.maximum(_SMOOTHING_HZ, np.gradient(self.hertz) / 2)
        z_scores = (bin_hertz[:, None] - self.hertz) / deviations
        weights = np.exp(-0.5 * np.minimum(z_scores**2, 100))
        return np.hanning(length).astype(np.float32), (weights / weights.sum(axis=0)).astype(np.float32)

    @cached_property
    def _priors(self) -> np.ndarray:
        """(4, cascade.size), as refine() takes them. The higher a formant, the more firmly it is held."""
        count = self.cascade.formants
        neutral_hertz = (np.arange(count) + 0.5) * self.cascade.rate / 2 / count

        def row(frequencies: np.ndarray | float, bandwidths: np.ndarray | float, sources: list[float]) -> np.ndarray:
            return np.concatenate([np.full(count, frequencies), np.full(count, bandwidths), sources])

        means = row(np.log(neutral_hertz), np.log(60 + 0.05 * neutral_hertz), [0, 0, 0])
        precisions = row(np.interp(range(count), [0, 1, 2, 3, 5], [0.3, 0.5, 4, 15, 60]), 0.5, [1e-4, 0.3, 1e-4])
        smoothness = row(np.interp(range(count), [0, 1, 2, 4], [20, 40, 80, 200]), 0.5, [0.01, 0.3, 0.01])
        max_steps = row(0.08, 0.5, [2, 0.7, 2])
        return np.array([means, precisions, smoothness, max_steps])

    @cached_property
    def _codebook(self) -> _Codebook:
        means, precisions, _, _ = self._priors
        ceiling = _GRID_CEILING_SHARE * self.cascade.rate
        axes = [np.geomspace(min(low, ceiling / 2), min(high, ceiling), size) for low, high, size in _GRID]
        f1, f2, f3 = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]

        params = np.tile(means, (len(f1), 1))
        params[:, :3] = np.log([f1, f2, f3]).T
        formants = self.cascade.formants
        if formants > 3:
            # The other formants are spread evenly from F4 to the highest one's usual place.
            f4 = np.minimum(np.maximum(np.exp(means[3]), f3 + _F4_GAP_HZ), ceiling)
            params[:, 3:formants] = np.log(np.linspace(f4, np.exp(means[formants - 1]), formants - 3).T)

        detrending = self._detrending_matrix()
        spectra = self._voiced_spectra(params) @ detrending
        prior_costs = (params[:, :3] - means[:3]) ** 2 @ precisions[:3]
        crowded = (f2 < f1 + _MIN_GRID_GAP_HZ) | (f3 < f2 + _MIN_GRID_GAP_HZ)
        costs = (spectra**2).sum(axis=1) + prior_costs + np.where(crowded, _CROWDING_COST, 0)
        return _Codebook(params, detrending.astype(np.float32), spectra.T.astype(np.float32), costs.astype(np.float32))

    def _detrending_matrix(self) -> np.ndarray:
        """(bands, bands): drops the bands above the grid, and projects level, tilt and curvature out of the others."""
        bands = len(self.hertz)
        matched = self.hertz <= _GRID_TOP_HZ
        _, tilt_shape, _ = source_shapes(self.hertz)
        trends = np.column_stack([np.ones(bands), tilt_shape, (self.hertz / 4000) ** 2])
        trends[~matched] = 0
        return (np.diag(matched) - trends @ np.linalg.pinv(trends)) * np.sqrt(_BANDS / bands)


def _blocks(frames: np.ndarray) -> list[np.ndarray]:
    """Runs of frames that are short enough to bound the memory that a long utterance takes."""
    return np.split(frames, range(_BLOCK_FRAMES, len(frames), _BLOCK_FRAMES))
