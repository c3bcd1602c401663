"""Analysis by synthesis: the cascade's parameters that best give each frame's spectrum, and move smoothly.

A Viterbi search through a grid of the first three formants finds the right valley. Gauss-Newton steps on all the
parameters then go down it, with each frame drawn towards its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.formant.cascade import TILT, VOICE, Cascade, source_shapes
from steps_py.libs.formant.tracker_kernels import best_grid_path, refine
from utils_py.feat.frontend import channel_frequencies, mel_filters

# Spectra are smoothed over this many hertz (a standard deviation), or the fit would follow single harmonics.
_SMOOTHING_HZ = 60.0
# That smoothing makes every formant look about this much wider than it is.
_WIDENING_HZ = 60.0
# It averages this root of the power. Averaging the power itself pulls a low F1 to the strongest harmonic.
_ROOT = 3
_BANDS, _LOWEST_HZ = 56, 90.0
# The lowest and highest value, and the steps, of each of the first three formants.
_GRID = ((240, 1000, 10), (650, 2900, 15), (1600, 3600, 8))
_GRID_TOP_HZ = 3600.0
# Costs are in squared errors of a band's log power: for one step on the grid, and the most for any jump.
_STEP_COST, _JUMP_COST = 1.0, 12.0
_BLOCK_FRAMES = 3000


@dataclass(frozen=True)
class Tracker:
    cascade: Cascade
    # The middle of each band of the spectra.
    hertz: np.ndarray

    @classmethod
    def for_audio(cls, cascade: Cascade) -> Tracker:
        return cls(cascade, np.geomspace(_LOWEST_HZ + 900, 0.475 * cascade.rate + 900, _BANDS) - 900)

    @classmethod
    def for_features(cls, cascade: Cascade) -> Tracker:
        hertz = channel_frequencies(cascade.config)
        return cls(cascade, hertz[: max(3, np.searchsorted(hertz, cascade.rate / 2))])

    def spectra_of_features(self, log_mel: np.ndarray) -> np.ndarray:
        return (log_mel - np.log(mel_filters(self.cascade.config).sum(axis=1) + 1e-10))[:, : len(self.hertz)]

    @cached_property
    def _analysis(self) -> tuple[np.ndarray, np.ndarray]:
        """The window, and the weight of each FFT bin in each band."""
        length = round(self.cascade.config["frame-length"] * self.cascade.rate / 1000)
        bins = np.fft.rfftfreq(1 << (length - 1).bit_length(), 1 / self.cascade.rate)
        widths = np.maximum(_SMOOTHING_HZ, np.gradient(self.hertz) / 2)
        weights = np.exp(-0.5 * np.minimum(((bins[:, None] - self.hertz) / widths) ** 2, 100))
        return np.hanning(length).astype(np.float32), (weights / weights.sum(axis=0)).astype(np.float32)

    def spectra_of_audio(self, samples: np.ndarray, frames: int) -> np.ndarray:
        """From audio at the cascade's rate, at the times of the features' frames."""
        from scipy import fft

        (window, weights), config = self._analysis, self.cascade.config
        first = (config.window if config["snip-edges"] else config.shift) / 2
        middles = np.rint((first + config.shift * np.arange(frames)) * self.cascade.rate / config.rate).astype(int)
        emphasised = np.append(samples[:1] * 0, samples[1:] - config["preemphasis-coefficient"] * samples[:-1])
        padded = np.pad(
            emphasised.astype(np.float32), (len(window) // 2, max(middles[-1] - len(samples), 0) + len(window))
        )
        pieces, size = np.lib.stride_tricks.sliding_window_view(padded, len(window)), 2 * (len(weights) - 1)
        blocks = np.split(middles, range(_BLOCK_FRAMES, frames, _BLOCK_FRAMES))
        roots = [np.abs(fft.rfft(pieces[own] * window, size)) ** (2 / _ROOT) @ weights for own in blocks]
        return _ROOT * np.log(np.concatenate(roots) + 1)

    @cached_property
    def _priors(self) -> np.ndarray:
        """For each parameter: its usual value, the pulls towards that and its neighbours, and its largest step."""
        count = self.cascade.formants
        neutral = (np.arange(count) + 0.5) * self.cascade.rate / 2 / count
        usual = [*np.log(neutral), *np.log(60 + 0.05 * neutral), 0, 0, 0]
        pulls = [*np.interp(range(count), [0, 1, 2, 3, 5], [0.3, 0.5, 4, 15, 60]), *[0.5] * count, 1e-4, 0.3, 1e-4]
        ties = [*np.interp(range(count), [0, 1, 2, 4], [20, 40, 80, 200]), *[0.5] * count, 0.01, 0.3, 0.01]
        return np.array([usual, pulls, ties, [*[0.08] * count, *[0.5] * count, 2, 0.7, 2]])

    def _synthesised(self, params: np.ndarray) -> np.ndarray:
        """Log spectra of the voiced source alone, as the analysis would see them."""
        count, widened = self.cascade.formants, params.copy()
        widened[:, count:VOICE] = np.log(np.exp(params[:, count:VOICE]) + _WIDENING_HZ)
        return np.log(self.cascade.source_powers(widened, self.hertz)[0])

    @cached_property
    def _codebook(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The parameters of each grid point; a matrix that takes smooth shapes out of spectra; what it leaves of
        each point's spectrum; and each point's own cost.
        """
        (usual, pulls, *_), top = self._priors, 0.48 * self.cascade.rate
        axes = np.meshgrid(
            *(np.geomspace(min(low, top / 2), min(high, top), steps) for low, high, steps in _GRID), indexing="ij"
        )
        params = np.tile(usual, (axes[0].size, 1))
        params[:, :3] = np.log([axis.ravel() for axis in axes]).T
        if (higher := self.cascade.formants - 3) > 0:
            lowest = np.minimum(np.maximum(np.exp(usual[3]), axes[2].ravel() + 600), top)
            params[:, 3 : 3 + higher] = np.log(np.linspace(lowest, np.exp(usual[2 + higher]), higher).T)
        heard = self.hertz <= _GRID_TOP_HZ
        smooth = (
            np.column_stack([np.ones(len(heard)), source_shapes(self.hertz)[1], (self.hertz / 4000) ** 2])
            * heard[:, None]
        )
        rough = (np.diag(heard) - smooth @ np.linalg.pinv(smooth)) * np.sqrt(_BANDS / len(heard))
        shapes, crowded = self._synthesised(params) @ rough, (axes[1] < axes[0] + 150) | (axes[2] < axes[1] + 150)
        costs = (shapes**2).sum(axis=1) + (params[:, :3] - usual[:3]) ** 2 @ pulls[:3] + 1e4 * crowded.ravel()
        return params, rough.astype(np.float32), shapes.T.astype(np.float32), costs.astype(np.float32)

    def track(self, spectra: np.ndarray) -> np.ndarray:
        """The parameters of each frame, from log powers at `hertz`."""
        points, rough, shapes, own_costs = self._codebook
        sizes, spectra, paths = tuple(steps for _, _, steps in _GRID), spectra.astype(np.float32), []
        for block in np.split(spectra, range(_BLOCK_FRAMES, len(spectra), _BLOCK_FRAMES)):
            paths.append(
                best_grid_path((own_costs - 2 * block @ rough @ shapes).reshape(-1, *sizes), _STEP_COST, _JUMP_COST)
            )
        params, sources = points[np.concatenate(paths)], source_shapes(self.hertz)
        # The sources start from a straight line through what the formants leave, with the noise somewhat below it.
        left = spectra - self._synthesised(params)
        params[:, [VOICE, TILT]] = left @ np.linalg.pinv(np.array([np.ones(len(self.hertz)), sources[1]]))
        params[:, -1] = (left + sources[0] - sources[2])[:, -len(self.hertz) // 4 :].mean(axis=1) - 1
        weight, rate = _BANDS / len(self.hertz), float(self.cascade.rate)
        refine(
            params, spectra, weight, np.cos(2 * np.pi * self.hertz / rate), sources, self._priors, rate, _WIDENING_HZ
        )
        return params.astype(np.float32)
