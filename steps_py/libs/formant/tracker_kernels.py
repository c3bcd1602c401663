"""The compiled loops of the formant tracker."""

from __future__ import annotations

import numpy as np
from numba import njit

_SWEEPS = 8
_LOWEST_HZ, _CLOSEST_HZ = 180.0, 120.0
_BANDWIDTHS_HZ = (25.0, 2500.0)
_LARGEST_TILT = 8.0
# Neither source falls further below the other than this, in log power. Below it, it could never come back.
_SOURCE_RANGE = 9.0
# A band that the model overshoots counts less: zeros and the gaps between harmonics are not its to explain.
_VALLEY_WEIGHT = 0.5


@njit(cache=True, fastmath=True, inline="always")
def _spread(costs: np.ndarray, size: int, stride: int, step: np.float32) -> None:
    """Let each point be reached from any other along one axis of the grid, at `step` for each move."""
    for first in range(0, len(costs), size * stride):
        for at in range(first + stride, first + size * stride):
            costs[at] = min(costs[at], costs[at - stride] + step)
        for at in range(first + (size - 1) * stride - 1, first - 1, -1):
            costs[at] = min(costs[at], costs[at + stride] + step)


@njit(cache=True, fastmath=True)
def best_grid_path(costs: np.ndarray, step: float, jump: float) -> np.ndarray:
    """The cheapest point for each frame of a grid of three axes, as a flat index. Overwrites `costs`."""
    frames, rows, columns, layers = costs.shape
    totals, path = costs.reshape(frames, -1), np.empty(frames, np.int64)
    for frame in range(1, frames):
        reached = np.minimum(totals[frame - 1] - totals[frame - 1].min(), np.float32(jump))
        _spread(reached, rows, columns * layers, np.float32(step))
        _spread(reached, columns, layers, np.float32(step))
        _spread(reached, layers, 1, np.float32(step))
        totals[frame] += reached
    path[-1] = totals[-1].argmin()
    for frame in range(frames - 2, -1, -1):
        then, lowest = path[frame + 1], np.float32(1e30)
        for row in range(rows):
            for column in range(columns):
                moves = abs(row - then // (columns * layers)) + abs(column - then // layers % columns)
                for layer in range(layers):
                    total = costs[frame, row, column, layer] + min(step * (moves + abs(layer - then % layers)), jump)
                    if total < lowest:
                        path[frame], lowest = (row * columns + column) * layers + layer, total
    return path


@njit(cache=True, fastmath=True, error_model="numpy")
def _synthesise(
    own: np.ndarray,
    cosines: np.ndarray,
    sources: np.ndarray,
    rate: float,
    widening: float,
    model: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill `model` with a frame's log spectrum, and `slopes` with its derivative by each parameter."""
    count = (len(own) - 3) // 2
    model[:] = 1
    for formant in range(count):
        angle, width = 2 * np.pi * np.exp(own[formant]) / rate, np.pi * np.exp(own[count + formant]) / rate
        radius, cos, sin = np.exp(-width - np.pi * widening / rate), np.cos(angle), np.sin(angle)
        square, along, across = 1 + radius**2, 2 * radius * cos, 4 * radius * sin * sin
        gain = square - along
        by_angle, by_radius = 4 * radius * sin / gain, 4 * (radius - cos) / gain
        for at in range(len(model)):
            real, sines = square - along * cosines[at], 1 - cosines[at] ** 2
            inverse = 1 / (real * real - across * radius * sines)
            model[at] *= gain * gain * inverse
            slopes[formant, at] = angle * (by_angle - 4 * radius * sin * (real * cosines[at] - along * sines) * inverse)
            change = (4 * real * (radius - cos * cosines[at]) - 2 * across * sines) * inverse
            slopes[count + formant, at] = width * radius * (change - by_radius)
    for at in range(len(model)):
        noise = own[-1] + sources[2, at]
        ratio = np.exp(own[-3] + sources[0, at] + own[-2] * sources[1, at] - noise)
        model[at], voiced = noise + np.log(model[at] * (1 + ratio)), ratio / (1 + ratio)
        slopes[-3, at], slopes[-2, at], slopes[-1, at] = voiced, voiced * sources[1, at], 1 - voiced


@njit(cache=True, fastmath=True, error_model="numpy")
def _solve(matrix: np.ndarray, values: np.ndarray) -> None:
    """In place, from the upper triangle of a positive definite matrix. LAPACK's overhead would outweigh the work."""
    size = len(values)
    for row in range(size):
        for later in range(row + 1, size):
            share = matrix[row, later] / matrix[row, row]
            values[later] -= share * values[row]
            for column in range(later, size):
                matrix[later, column] -= share * matrix[row, column]
    for row in range(size - 1, -1, -1):
        for later in range(row + 1, size):
            values[row] -= matrix[row, later] * values[later]
        values[row] /= matrix[row, row]


@njit(cache=True, fastmath=True)
def _keep_in_range(own: np.ndarray, rate: float) -> None:
    count, lowest = (len(own) - 3) // 2, _LOWEST_HZ
    for formant in range(count):
        hertz = min(max(np.exp(own[formant]), lowest), rate / 2 - _CLOSEST_HZ * (count - formant) / 2)
        own[formant], lowest = np.log(hertz), hertz + _CLOSEST_HZ
        own[count + formant] = min(max(own[count + formant], np.log(_BANDWIDTHS_HZ[0])), np.log(_BANDWIDTHS_HZ[1]))
    own[-2] = min(max(own[-2], -_LARGEST_TILT), _LARGEST_TILT)
    own[-3] = max(own[-3], own[-1] - _SOURCE_RANGE)
    own[-1] = max(own[-1], own[-3] + 2 * min(own[-2], 0) - _SOURCE_RANGE)


@njit(cache=True, fastmath=True, error_model="numpy")
def refine(
    params: np.ndarray,
    spectra: np.ndarray,
    weight: float,
    cosines: np.ndarray,
    sources: np.ndarray,
    priors: np.ndarray,
    rate: float,
    widening: float,
) -> None:
    """Sweep forwards and backwards, with one damped Gauss-Newton step for each frame."""
    (frames, size), bands, (usual, pulls, ties, longest) = params.shape, len(cosines), priors
    model, slopes, normal, step = np.empty(bands), np.empty((size, bands)), np.empty((size, size)), np.empty(size)
    for sweep in range(_SWEEPS):
        for turn in range(frames):
            frame = frames - 1 - turn if sweep % 2 else turn
            own, before, after = params[frame], params[max(frame - 1, 0)], params[min(frame + 1, frames - 1)]
            _synthesise(own, cosines, sources, rate, widening, model, slopes)
            for at in range(bands):
                scale = np.sqrt(weight * (_VALLEY_WEIGHT if model[at] > spectra[frame, at] else 1))
                model[at] = scale * (spectra[frame, at] - model[at])
                for row in range(size):
                    slopes[row, at] *= scale
            for row in range(size):
                for column in range(row, size):
                    total = 0.0
                    for at in range(bands):
                        total += slopes[row, at] * slopes[column, at]
                    normal[row, column] = total
                total = pulls[row] * (usual[row] - own[row]) + ties[row] * (before[row] + after[row] - 2 * own[row])
                for at in range(bands):
                    total += slopes[row, at] * model[at]
                step[row] = total
                normal[row, row] += pulls[row] + 2 * ties[row] + 0.1 / longest[row] ** 2
            _solve(normal, step)
            excess = 1.0
            for row in range(size):
                excess = max(excess, abs(step[row]) / longest[row])
            for row in range(size):
                own[row] += step[row] / excess
            _keep_in_range(own, rate)
