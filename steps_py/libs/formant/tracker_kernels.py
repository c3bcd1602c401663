"""The compiled loops of the formant tracker. The layout of a frame's parameters is given in cascade.py."""

from __future__ import annotations

import numpy as np

from steps_py.libs.formant.cascade import NOISE, SOURCE_PARAMS, TILT, VOICE
from steps_py.libs.numeric.compiled import compiled

_SWEEPS = 8
# A step of a parameter's largest size costs this much.
_DAMPING = 0.1
# A band that the model overshoots counts less: zeros and the gaps between harmonics are not its to explain.
_VALLEY_WEIGHT = 0.5

_MIN_FORMANT_HZ = 180.0
_MIN_FORMANT_GAP_HZ = 120.0
_MIN_BANDWIDTH_HZ = 25.0
_MAX_BANDWIDTH_HZ = 2500.0
_MAX_TILT = 8.0
# Neither source falls further below the other than this, in log power. Below it, it could never come back.
_SOURCE_RANGE = 9.0


@compiled(fastmath=True, inline="always")
def _relax_along_axis(costs: np.ndarray, size: int, stride: int, step_cost: np.float32) -> None:
    """In place: let each point of the flattened grid be reached from any other along one axis, step by step."""
    for first in range(0, len(costs), size * stride):
        for point in range(first + stride, first + size * stride):
            costs[point] = min(costs[point], costs[point - stride] + step_cost)
        for point in range(first + (size - 1) * stride - 1, first - 1, -1):
            costs[point] = min(costs[point], costs[point + stride] + step_cost)


@compiled(fastmath=True)
def best_grid_path(costs: np.ndarray, step_cost: float, jump_cost: float) -> np.ndarray:
    """The Viterbi path through a grid, as (frames,) flat indices. A move costs its steps, but `jump_cost` at most.

    costs: (frames, F1 values, F2 values, F3 values). It is overwritten with the accumulated costs.
    """
    frames, f1_size, f2_size, f3_size = costs.shape
    totals = costs.reshape(frames, -1)
    for frame in range(1, frames):
        arrival = np.minimum(totals[frame - 1] - totals[frame - 1].min(), np.float32(jump_cost))
        _relax_along_axis(arrival, f1_size, f2_size * f3_size, np.float32(step_cost))
        _relax_along_axis(arrival, f2_size, f3_size, np.float32(step_cost))
        _relax_along_axis(arrival, f3_size, 1, np.float32(step_cost))
        totals[frame] += arrival

    # No back-pointers were kept, so each point's best predecessor is searched for.
    path = np.empty(frames, np.int64)
    path[-1] = totals[-1].argmin()
    for frame in range(frames - 2, -1, -1):
        next_f1 = path[frame + 1] // (f2_size * f3_size)
        next_f2 = path[frame + 1] // f3_size % f2_size
        next_f3 = path[frame + 1] % f3_size
        best_total = np.float32(1e30)
        for f1 in range(f1_size):
            for f2 in range(f2_size):
                for f3 in range(f3_size):
                    steps = abs(f1 - next_f1) + abs(f2 - next_f2) + abs(f3 - next_f3)
                    total = costs[frame, f1, f2, f3] + min(step_cost * steps, jump_cost)
                    if total < best_total:
                        path[frame] = (f1 * f2_size + f2) * f3_size + f3
                        best_total = total
    return path


@compiled(fastmath=True, error_model="numpy")
def _spectrum_and_jacobian(
    params: np.ndarray,
    cosines: np.ndarray,
    shapes: np.ndarray,
    rate: float,
    widening: float,
    spectrum: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Fill `spectrum`, (bands,), with one frame's log power, and `jacobian`, (parameters, bands), with its derivatives.

    `params` is (parameters,), and the other arguments are as for refine().
    """
    formants = (len(params) - SOURCE_PARAMS) // 2
    spectrum[:] = 1
    for formant in range(formants):
        angle = 2 * np.pi * np.exp(params[formant]) / rate
        decay = np.pi * np.exp(params[formants + formant]) / rate
        radius = np.exp(-decay - np.pi * widening / rate)
        cos, sin = np.cos(angle), np.sin(angle)
        # For a pole at x + iy, the power at w is gain^2 / ((1 + radius^2 - 2x cos w)^2 - (2y sin w)^2).
        offset = 1 + radius**2
        two_x = 2 * radius * cos
        two_y_squared_over_radius = 4 * radius * sin * sin
        gain = offset - two_x
        # A name with "by" is the derivative of the log of the numerator, gain^2, or of the denominator.
        numerator_by_angle = 4 * radius * sin / gain
        numerator_by_radius = 4 * (radius - cos) / gain
        for band in range(len(spectrum)):
            even_part = offset - two_x * cosines[band]
            sine_squared = 1 - cosines[band] ** 2
            inverse = 1 / (even_part * even_part - two_y_squared_over_radius * radius * sine_squared)
            spectrum[band] *= gain * gain * inverse
            denominator_by_angle = 4 * radius * sin * (even_part * cosines[band] - two_x * sine_squared) * inverse
            jacobian[formant, band] = angle * (numerator_by_angle - denominator_by_angle)
            denominator_by_radius = (
                4 * even_part * (radius - cos * cosines[band]) - 2 * two_y_squared_over_radius * sine_squared
            ) * inverse
            jacobian[formants + formant, band] = decay * radius * (denominator_by_radius - numerator_by_radius)
    for band in range(len(spectrum)):
        log_noise = params[NOISE] + shapes[2, band]
        voice_to_noise = np.exp(params[VOICE] + shapes[0, band] + params[TILT] * shapes[1, band] - log_noise)
        spectrum[band] = log_noise + np.log(spectrum[band] * (1 + voice_to_noise))
        voiced_share = voice_to_noise / (1 + voice_to_noise)
        tilt_slope = voiced_share * shapes[1, band]
        jacobian[VOICE, band] = voiced_share
        jacobian[TILT, band] = tilt_slope
        jacobian[NOISE, band] = 1 - voiced_share


@compiled(fastmath=True, error_model="numpy")
def _solve_in_place(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Gaussian elimination on the upper triangle of a positive definite matrix. The solution replaces `vector`.

    At this size, LAPACK's overhead would outweigh the work.
    """
    size = len(vector)
    for row in range(size):
        for later in range(row + 1, size):
            factor = matrix[row, later] / matrix[row, row]
            vector[later] -= factor * vector[row]
            for column in range(later, size):
                matrix[later, column] -= factor * matrix[row, column]
    for row in range(size - 1, -1, -1):
        for later in range(row + 1, size):
            vector[row] -= matrix[row, later] * vector[later]
        vector[row] /= matrix[row, row]


@compiled(fastmath=True)
def _keep_in_range(params: np.ndarray, rate: float) -> None:
    """In place: keep one frame's formants in order and apart, and all its parameters within their bounds."""
    formants = (len(params) - SOURCE_PARAMS) // 2
    floor = _MIN_FORMANT_HZ
    for formant in range(formants):
        ceiling = rate / 2 - _MIN_FORMANT_GAP_HZ * (formants - formant) / 2
        hertz = min(max(np.exp(params[formant]), floor), ceiling)
        params[formant] = np.log(hertz)
        floor = hertz + _MIN_FORMANT_GAP_HZ
        bandwidth = formants + formant
        params[bandwidth] = min(max(params[bandwidth], np.log(_MIN_BANDWIDTH_HZ)), np.log(_MAX_BANDWIDTH_HZ))
    params[TILT] = min(max(params[TILT], -_MAX_TILT), _MAX_TILT)
    params[VOICE] = max(params[VOICE], params[NOISE] - _SOURCE_RANGE)
    params[NOISE] = max(params[NOISE], params[VOICE] + 2 * min(params[TILT], 0) - _SOURCE_RANGE)


@compiled(fastmath=True, error_model="numpy")
def refine(
    params: np.ndarray,
    spectra: np.ndarray,
    band_weight: float,
    cosines: np.ndarray,
    shapes: np.ndarray,
    priors: np.ndarray,
    rate: float,
    widening: float,
) -> None:
    """Improve `params` in place. Sweeps go forwards and backwards, with one damped Gauss-Newton step for each frame.

    params:      (frames, parameters).
    spectra:     (frames, bands), the log powers to fit.
    band_weight: the weight of one band's squared error.
    cosines:     (bands,), the cosine of each band's frequency in radians a sample.
    shapes:      (3, bands), from source_shapes().
    priors:      (4, parameters): each parameter's usual value, the weight of its squared distance from that, the weight
                 of its squared distance from each neighbouring frame's, and its largest step.
    rate:        the cascade's, in Hz.
    widening:    what the analysis adds to every bandwidth, in Hz.
    """
    frames, size = params.shape
    bands = len(cosines)
    means, precisions, smoothness, max_steps = priors
    # This holds the model's spectrum first, and then its weighted errors.
    errors = np.empty(bands)
    jacobian = np.empty((size, bands))
    hessian = np.empty((size, size))
    step = np.empty(size)
    for sweep in range(_SWEEPS):
        for turn in range(frames):
            frame = frames - 1 - turn if sweep % 2 else turn
            current = params[frame]
            before = params[max(frame - 1, 0)]
            after = params[min(frame + 1, frames - 1)]

            _spectrum_and_jacobian(current, cosines, shapes, rate, widening, errors, jacobian)
            for band in range(bands):
                scale = np.sqrt(band_weight * (_VALLEY_WEIGHT if errors[band] > spectra[frame, band] else 1))
                errors[band] = scale * (spectra[frame, band] - errors[band])
                for row in range(size):
                    jacobian[row, band] *= scale

            # The normal equations, with the priors and the damping.
            for row in range(size):
                for column in range(row, size):
                    product = 0.0
                    for band in range(bands):
                        product += jacobian[row, band] * jacobian[column, band]
                    hessian[row, column] = product
                to_mean = precisions[row] * (means[row] - current[row])
                to_neighbours = smoothness[row] * (before[row] + after[row] - 2 * current[row])
                descent = to_mean + to_neighbours
                for band in range(bands):
                    descent += jacobian[row, band] * errors[band]
                step[row] = descent
                hessian[row, row] += precisions[row] + 2 * smoothness[row] + _DAMPING / max_steps[row] ** 2
            _solve_in_place(hessian, step)

            # The step keeps its direction, and is shortened until no parameter moves too far.
            overshoot = 1.0
            for row in range(size):
                overshoot = max(overshoot, abs(step[row]) / max_steps[row])
            for row in range(size):
                current[row] += step[row] / overshoot
            _keep_in_range(current, rate)
