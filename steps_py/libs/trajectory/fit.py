"""The three-piece fit: a stable value, a straight transition, and a second stable value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit


@dataclass(frozen=True)
class Pieces:
    """One row for each segment and one column for each channel.

    A channel stays at `s1` up to frame `t1`, and at `s2` from frame `t2` on, counted within its segment.
    """

    s1: np.ndarray
    s2: np.ndarray
    t1: np.ndarray
    t2: np.ndarray

    def render(self, lengths: np.ndarray) -> np.ndarray:
        """The frames of all the segments, one after another."""
        segment = np.repeat(np.arange(len(lengths)), lengths)
        time = frame_offsets(lengths)[:, None]
        ramp = np.clip((time - self.t1[segment]) / (self.t2 - self.t1)[segment], 0, 1)
        return (self.s1[segment] + ramp * (self.s2 - self.s1)[segment]).astype(np.float32)


def frame_offsets(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2... starting afresh with each segment."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def fit_pieces(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Pieces:
    """The least-squares pieces of each segment of `frames`. Every segment needs two frames or more."""
    if len(starts) and (lengths.min() < 2 or starts.min() < 0 or (starts + lengths).max() > len(frames)):
        raise ValueError("each segment must hold two frames or more, and lie within the frames")
    return Pieces(*_fit(np.ascontiguousarray(frames, np.float32), starts.astype(np.int64), lengths.astype(np.int64)))


@njit(cache=True)
def _fit(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    # For given t1 and t2 the model is a regression on a ramp w that climbs from 0 to 1, so the best pair
    # is the one with the largest cov(w, x)^2 / var(w). With hinge[k] = the sum of (t - k) * (x[t] - mean)
    # over t > k, cov(w, x) is (hinge[t1] - hinge[t2]) / (t2 - t1): two look-ups for each pair.
    channels = frames.shape[1]
    result = np.empty((4, len(starts), channels), np.float32)
    hinge = np.empty((lengths.max() if len(lengths) else 0, channels))
    mean, tail, best = np.empty(channels), np.empty(channels), np.empty(channels)
    choice = np.empty(channels, np.int64)
    for segment in range(len(starts)):
        start, size = starts[segment], lengths[segment]
        mean[:], tail[:], best[:], hinge[size - 1], choice[:] = 0.0, 0.0, -1.0, 0.0, 1
        for time in range(size):
            for channel in range(channels):
                mean[channel] += np.float64(frames[start + time, channel]) / size
        for time in range(size - 2, -1, -1):
            for channel in range(channels):
                tail[channel] += frames[start + time + 1, channel] - mean[channel]
                hinge[time, channel] = hinge[time + 1, channel] + tail[channel]
        for first in range(size - 1):
            for last in range(first + 1, size):
                scale = 1 / ((last - first) ** 2 * _ramp_moments(first, last, size)[1])
                for channel in range(channels):
                    gain = (hinge[first, channel] - hinge[last, channel]) ** 2 * scale
                    better = gain > best[channel]
                    best[channel] = gain if better else best[channel]
                    choice[channel] = first * size + last if better else choice[channel]
        for channel in range(channels):
            first, last = divmod(choice[channel], size)
            ramp_mean, ramp_scatter = _ramp_moments(first, last, size)
            rise = (hinge[first, channel] - hinge[last, channel]) / (last - first) / ramp_scatter
            result[0, segment, channel] = mean[channel] - rise * ramp_mean
            result[1, segment, channel] = mean[channel] + rise * (1 - ramp_mean)
            result[2, segment, channel], result[3, segment, channel] = first, last
    return result


@njit(cache=True, inline="always")
def _ramp_moments(first: int, last: int, size: int) -> tuple[float, float]:
    """The mean of the ramp over the segment, and the sum of its squared deviations."""
    steps, high = last - first, size - last
    total = high + (steps - 1) / 2
    squares = high + (steps - 1) * (2 * steps - 1) / (6 * steps)
    return total / size, squares - total * total / size


@dataclass(frozen=True)
class FitQuality:
    frames: int
    # Each channel's mean squared error over its variance, averaged over channels.
    weighted_mse: float
    # Pearson's correlation of fitted and real values, averaged over channels.
    correlation: float

    @classmethod
    def measure(cls, real: np.ndarray, fitted: np.ndarray) -> FitQuality:
        centred, fitted_centred = (x - x.mean(axis=0, dtype=np.float64) for x in (real, fitted))
        variance, fitted_variance = (np.mean(x**2, axis=0) + 1e-12 for x in (centred, fitted_centred))
        errors = np.mean((real - fitted) ** 2, axis=0, dtype=np.float64) / variance
        correlations = np.mean(centred * fitted_centred, axis=0) / np.sqrt(variance * fitted_variance)
        return cls(len(real), float(errors.mean()), float(correlations.mean()))

    @classmethod
    def pooled(cls, parts: list[FitQuality]) -> FitQuality:
        frames = [part.frames for part in parts]
        mse, correlation = np.average([(part.weighted_mse, part.correlation) for part in parts], 0, frames)
        return cls(sum(frames), float(mse), float(correlation))
