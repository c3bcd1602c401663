"""The three-piece fit: a stable value, a straight transition, and a second stable value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from steps_py.libs.numeric.simd import LANES, if_above, lane_rows, load, splat, store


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
        s1, s2, t1, t2 = (np.ascontiguousarray(own, np.float32) for own in (self.s1, self.s2, self.t1, self.t2))
        return _render(s1, s2, t1, t2, lengths)


@njit(cache=True, error_model="numpy")
def _render(s1: np.ndarray, s2: np.ndarray, t1: np.ndarray, t2: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    frames, frame = np.empty((lengths.sum(), s1.shape[1]), np.float32), 0
    for at, length in enumerate(lengths):
        for time in range(length):
            for channel in range(s1.shape[1]):
                ramp = (np.float32(time) - t1[at, channel]) / (t2[at, channel] - t1[at, channel])
                ramp = min(max(ramp, np.float32(0)), np.float32(1))
                frames[frame, channel] = s1[at, channel] + ramp * (s2[at, channel] - s1[at, channel])
            frame += 1
    return frames


def fit_pieces(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Pieces:
    """The least-squares pieces of each segment of `frames`. Every segment needs two frames or more."""
    if len(starts) and (lengths.min() < 2 or starts.min() < 0 or (starts + lengths).max() > len(frames)):
        raise ValueError("each segment must hold two frames or more, and lie within the frames")
    result = np.empty((4, len(starts), frames.shape[1]), np.float32)
    _fit(np.ascontiguousarray(frames, np.float32), starts.astype(np.int64), lengths.astype(np.int64), result)
    return Pieces(*result)


@njit(cache=True, error_model="numpy")
def _fit(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray, result: np.ndarray) -> None:
    # For given t1 and t2 the model is a regression on a ramp w that climbs from 0 to 1, so the best pair
    # is the one with the largest cov(w, x)^2 / var(w). With hinge[k] = the sum of (t - k) * (x[t] - mean)
    # over t > k, cov(w, x) is (hinge[t1] - hinge[t2]) / (t2 - t1): two look-ups for each pair.
    channels, longest = frames.shape[1], lengths.max() if len(lengths) else 0
    hinge, found = lane_rows(longest, LANES), lane_rows(3, LANES)
    tables = [_ramps(0)] * (longest + 1)
    for segment, size in enumerate(lengths):
        if not len(tables[size]):
            tables[size] = _ramps(size)
        ramps = tables[size]
        for low in range(0, channels, LANES):
            start, used, mean = starts[segment], min(LANES, channels - low), splat(0)
            for time in range(size):
                # Spare lanes read on into the next frame, which is harmless while there is one.
                if (start + time) * channels + low + LANES <= frames.size:
                    store(hinge, time * LANES, load(frames, (start + time) * channels + low))
                else:
                    for lane in range(used):
                        hinge[time, lane] = frames[start + time, low + lane]
                mean += load(hinge, time * LANES)
            mean = mean / splat(size)
            tail = running = splat(0)
            for time in range(size - 1, -1, -1):
                value = load(hinge, time * LANES)
                store(hinge, time * LANES, running)
                tail += value - mean
                running += tail
            best, choice, best_gap, pair = splat(-1), splat(0), splat(0), 0
            for first in range(size - 1):
                own = load(hinge, first * LANES)
                for last in range(first + 1, size):
                    gap = own - load(hinge, last * LANES)
                    gain = gap * gap * splat(ramps[pair, 0])
                    choice = if_above(gain, best, splat(ramps[pair, 1]), choice)
                    best_gap, best = if_above(gain, best, gap, best_gap), if_above(gain, best, gain, best)
                    pair += 1
            store(found, 0, mean)
            store(found, LANES, choice)
            store(found, 2 * LANES, best_gap)
            for lane in range(used):
                at, channel = np.uint32(found[1, lane]), np.uint32(low + lane)
                result[0, segment, channel] = found[0, lane] + found[2, lane] * ramps[at, 2]
                result[1, segment, channel] = found[0, lane] + found[2, lane] * ramps[at, 3]
                result[2, segment, channel], result[3, segment, channel] = ramps[at, 4], ramps[at, 5]


@njit(cache=True)
def _ramps(size: int) -> np.ndarray:
    """For each pair: the weight of its squared gap, its own number, the weights of its gap in S1 and S2, t1 and t2."""
    ramps, pair = np.empty((size * (size - 1) // 2, 6), np.float32), 0
    for first in range(size - 1):
        for last in range(first + 1, size):
            steps, high = last - first, size - last
            mean = (high + (steps - 1) / 2) / size
            rise = 1 / (steps * (high + (steps - 1) * (2 * steps - 1) / (6 * steps) - mean * mean * size))
            ramps[pair, 0], ramps[pair, 1], ramps[pair, 2] = rise / steps, pair, -rise * mean
            ramps[pair, 3], ramps[pair, 4], ramps[pair, 5] = rise * (1 - mean), first, last
            pair += 1
    return ramps


@dataclass(frozen=True)
class FitQuality:
    frames: int
    # Each channel's mean squared error over its variance, averaged over channels.
    weighted_mse: float
    # Pearson's correlation of fitted and real values, averaged over channels.
    correlation: float

    @classmethod
    def pooled(cls, parts: list[FitQuality]) -> FitQuality:
        frames = [part.frames for part in parts]
        mse, correlation = np.average([(part.weighted_mse, part.correlation) for part in parts], 0, frames)
        return cls(sum(frames), float(mse), float(correlation))


@dataclass(frozen=True)
class FitSums:
    """By channel: the frames, and the sums of the real and fitted values, of their squares and of their products."""

    values: np.ndarray

    @classmethod
    def of(cls, real: np.ndarray, fitted: np.ndarray, channels: int) -> FitSums:
        return cls(_sums(real, fitted)[:, :channels])

    def quality(self) -> FitQuality:
        _, real, fitted, real_square, fitted_square, product = self.values / self.values[0]
        variance, fitted_variance = (np.maximum(v, 1e-12) for v in (real_square - real**2, fitted_square - fitted**2))
        errors = np.maximum(real_square + fitted_square - 2 * product, 0) / variance
        correlations = (product - real * fitted) / np.sqrt(variance * fitted_variance)
        return FitQuality(int(self.values[0, 0]), float(errors.mean()), float(correlations.mean()))


@njit(cache=True)
def _sums(real: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    sums = np.zeros((6, real.shape[1]))
    sums[0] = len(real)
    for frame in range(len(real)):
        for channel in range(real.shape[1]):
            one, other = np.float64(real[frame, channel]), np.float64(fitted[frame, channel])
            sums[1, channel] += one
            sums[2, channel] += other
            sums[3, channel] += one * one
            sums[4, channel] += other * other
            sums[5, channel] += one * other
    return sums
