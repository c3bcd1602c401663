"""The three-piece fit: a stable value, a straight transition, and a second stable value. Also how well it fits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, aligned_zeros, if_above, load, splat, store

# The columns of `_ramp_table`.
_GAIN_WEIGHT, _ROW, _S1_WEIGHT, _S2_WEIGHT, _T1, _T2 = range(6)
# The rows in which `_fit` leaves its vectors, to be read lane by lane.
_MEAN, _BEST_ROW, _BEST_GAP = range(3)
_VARIANCE_FLOOR = 1e-12


@dataclass(frozen=True)
class Pieces:
    """The trajectories of some segments, as four arrays of (segments, channels).

    A channel stays at `s1` up to frame `t1`, and at `s2` from frame `t2` on, counted within its segment.
    """

    s1: np.ndarray
    s2: np.ndarray
    t1: np.ndarray
    t2: np.ndarray

    def render(self, lengths: np.ndarray) -> np.ndarray:
        """The (frames, channels) of all the segments, one after another. `lengths` is (segments,), in frames."""
        return _render(_as_float32(self.s1), _as_float32(self.s2), _as_float32(self.t1), _as_float32(self.t2), lengths)


def _as_float32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


@compiled(error_model="numpy")
def _render(s1: np.ndarray, s2: np.ndarray, t1: np.ndarray, t2: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    frames = np.empty((lengths.sum(), s1.shape[1]), np.float32)
    frame = 0
    for segment, length in enumerate(lengths):
        for time in range(length):
            for channel in range(s1.shape[1]):
                ramp = (np.float32(time) - t1[segment, channel]) / (t2[segment, channel] - t1[segment, channel])
                ramp = min(max(ramp, np.float32(0)), np.float32(1))
                frames[frame, channel] = s1[segment, channel] + ramp * (s2[segment, channel] - s1[segment, channel])
            frame += 1
    return frames


def fit_pieces(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Pieces:
    """Fit each channel of each segment by least squares (Badenhorst and Davel, section III-A).

    The paper takes a stable value as the mean of its frames. Here both are solved together with the line.

    frames:  (frames, channels).
    starts:  (segments,), the first frame of each.
    lengths: (segments,), two frames or more.
    """
    if len(starts) and (lengths.min() < 2 or starts.min() < 0 or (starts + lengths).max() > len(frames)):
        raise ValueError("each segment must hold two frames or more, and lie within the frames")
    return Pieces(*_fit(_as_float32(frames), starts.astype(np.int64), lengths.astype(np.int64)))


@compiled(error_model="numpy")
def _fit(frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """The four arrays of Pieces, from trying every t1 < t2, for LANES channels at a time.

    For given t1 and t2, the model is a regression of the values x on a ramp w that climbs from 0 to 1. So the best
    pair has the largest gain, cov(w, x)^2 / var(w). Let hinge[k] be the sum of (t - k) * (x[t] - mean) over t > k.
    Then cov(w, x) is the gap hinge[t1] - hinge[t2] over t2 - t1, which takes two look-ups for each pair.
    """
    num_channels = frames.shape[1]
    s1, s2, t1, t2 = [np.empty((len(starts), num_channels), np.float32) for _ in range(4)]
    longest = lengths.max() if len(lengths) else 0
    hinge = aligned_zeros(longest, LANES)
    best = aligned_zeros(3, LANES)
    # By segment length. A table is empty until it is first needed.
    ramp_tables = [_ramp_table(0)] * (longest + 1)

    for segment, length in enumerate(lengths):
        if not len(ramp_tables[length]):
            ramp_tables[length] = _ramp_table(length)
        ramps = ramp_tables[length]
        for first_channel in range(0, num_channels, LANES):
            lanes_used = min(LANES, num_channels - first_channel)
            mean = _copy_segment(frames, starts[segment], length, first_channel, lanes_used, hinge)
            _to_hinge_sums(hinge, length, mean)
            best_row, best_gap = _best_ramp(hinge, length, ramps)

            store(best, _MEAN * LANES, mean)
            store(best, _BEST_ROW * LANES, best_row)
            store(best, _BEST_GAP * LANES, best_gap)
            for lane in range(lanes_used):
                # Unsigned, which spares Numba's check for a negative index.
                row = np.uint32(best[_BEST_ROW, lane])
                channel = np.uint32(first_channel + lane)
                s1[segment, channel] = best[_MEAN, lane] + best[_BEST_GAP, lane] * ramps[row, _S1_WEIGHT]
                s2[segment, channel] = best[_MEAN, lane] + best[_BEST_GAP, lane] * ramps[row, _S2_WEIGHT]
                t1[segment, channel] = ramps[row, _T1]
                t2[segment, channel] = ramps[row, _T2]
    return s1, s2, t1, t2


@njit(inline="always")
def _copy_segment(
    frames: np.ndarray, start: int, length: int, first_channel: int, lanes_used: int, rows: np.ndarray
) -> Any:
    """Copy some channels of a segment into `rows`, (frames, LANES), and return the vector of their means."""
    total = splat(0)
    for time in range(length):
        offset = (start + time) * frames.shape[1] + first_channel
        # Spare lanes read on into the next frame, which is harmless while there is one.
        if offset + LANES <= frames.size:
            store(rows, time * LANES, load(frames, offset))
        else:
            for lane in range(lanes_used):
                rows[time, lane] = frames[start + time, first_channel + lane]
        total += load(rows, time * LANES)
    return total / splat(length)


@njit(inline="always")
def _to_hinge_sums(rows: np.ndarray, length: int, mean: Any) -> None:
    """Replace the values in `rows` by their hinge sums, which are a running sum of a running sum from the end."""
    tail_sum = splat(0)
    hinge = splat(0)
    for time in range(length - 1, -1, -1):
        value = load(rows, time * LANES)
        store(rows, time * LANES, hinge)
        tail_sum += value - mean
        hinge += tail_sum


@njit(inline="always")
def _best_ramp(hinge: np.ndarray, length: int, ramps: np.ndarray) -> tuple[Any, Any]:
    """Two vectors: each lane's row of `ramps` with the largest gain, and the gap that it has."""
    best_gain = splat(-1)
    best_row = splat(0)
    best_gap = splat(0)
    row = 0
    for t1 in range(length - 1):
        hinge_at_t1 = load(hinge, t1 * LANES)
        for t2 in range(t1 + 1, length):
            gap = hinge_at_t1 - load(hinge, t2 * LANES)
            gain = gap * gap * splat(ramps[row, _GAIN_WEIGHT])
            best_row = if_above(gain, best_gain, splat(ramps[row, _ROW]), best_row)
            best_gap = if_above(gain, best_gain, gap, best_gap)
            best_gain = if_above(gain, best_gain, gain, best_gain)
            row += 1
    return best_row, best_gap


@compiled()
def _ramp_table(length: int) -> np.ndarray:
    """What the regression needs of each ramp in a segment of this length: a row for each t1 < t2.

    The gain is the squared gap times the gain weight. A stable value is the mean plus the gap times its weight.
    A row also holds its own number as a float, for the vector that remembers the best row.
    """
    ramps = np.empty((length * (length - 1) // 2, 6), np.float32)
    row = 0
    for t1 in range(length - 1):
        for t2 in range(t1 + 1, length):
            duration = t2 - t1
            frames_at_top = length - t2
            ramp_mean = (frames_at_top + (duration - 1) / 2) / length
            ramp_squares = frames_at_top + (duration - 1) * (2 * duration - 1) / (6 * duration)
            # What s2 - s1 is for a gap of 1.
            rise = 1 / (duration * (ramp_squares - ramp_mean * ramp_mean * length))

            ramps[row, _GAIN_WEIGHT] = rise / duration
            ramps[row, _ROW] = row
            ramps[row, _S1_WEIGHT] = -rise * ramp_mean
            ramps[row, _S2_WEIGHT] = rise * (1 - ramp_mean)
            ramps[row, _T1] = t1
            ramps[row, _T2] = t2
            row += 1
    return ramps


@dataclass(frozen=True)
class FitQuality:
    """The two measures of Badenhorst and Davel's table I."""

    frames: int
    # Each channel's mean squared error over its variance, averaged over channels: their equation 3.
    weighted_mse: float
    # Pearson's correlation of fitted and real values, averaged over channels.
    correlation: float

    @classmethod
    def of(cls, sums: np.ndarray) -> FitQuality:
        """The measures over all the frames that `sums`, from fit_sums(), took in."""
        counts = sums[0]
        _, real_mean, fitted_mean, real_square, fitted_square, product = sums / counts
        real_variance = np.maximum(real_square - real_mean**2, _VARIANCE_FLOOR)
        fitted_variance = np.maximum(fitted_square - fitted_mean**2, _VARIANCE_FLOOR)
        weighted_errors = np.maximum(real_square + fitted_square - 2 * product, 0) / real_variance
        correlations = (product - real_mean * fitted_mean) / np.sqrt(real_variance * fitted_variance)
        return cls(int(counts[0]), float(weighted_errors.mean()), float(correlations.mean()))

    @classmethod
    def pooled(cls, parts: list[FitQuality]) -> FitQuality:
        """The average of the parts, weighted by their frames."""
        frames = [part.frames for part in parts]
        measures = [(part.weighted_mse, part.correlation) for part in parts]
        weighted_mse, correlation = np.average(measures, axis=0, weights=frames)
        return cls(sum(frames), float(weighted_mse), float(correlation))


@compiled()
def fit_sums(real: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Compare two (frames, channels) arrays. The results of separate batches can be added up.

    Returns (6, channels): the sums over the frames of 1, real, fitted, real^2, fitted^2 and real * fitted.
    """
    sums = np.zeros((6, real.shape[1]))
    sums[0] = len(real)
    for frame in range(len(real)):
        for channel in range(real.shape[1]):
            real_value = np.float64(real[frame, channel])
            fitted_value = np.float64(fitted[frame, channel])
            sums[1, channel] += real_value
            sums[2, channel] += fitted_value
            sums[3, channel] += real_value * real_value
            sums[4, channel] += fitted_value * fitted_value
            sums[5, channel] += real_value * fitted_value
    return sums
