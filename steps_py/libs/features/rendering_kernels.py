"""The compiled loops of audio rendering.

A signal has a column for each frame shift, so the same sample of 16 neighbouring frames is one load of lanes. A whole
round of filtering then stays in the lanes, which is several times as fast as going through a library's FFT.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from steps_py.libs.numeric.simd import LANES, exp, lane_rows, load, splat, square_root, store
from utils_py.data.audio import FULL_SCALE

# One FFT takes 16 frames as its real parts, and the next 16 as its imaginary parts.
FRAMES_AT_ONCE = 2 * LANES
# This many rows of an FFT stay in the processor's fastest cache.
_CACHED_ROWS = 128
_FAST = {"contract", "arcp"}


class Analysis(NamedTuple):
    window: np.ndarray
    # The cosines and sines of the FFT, and where it leaves each bin.
    turns: np.ndarray
    places: np.ndarray
    # By mel channel: its first bin and the one after its last, its weights, and its share in the gain of each bin.
    ranges: np.ndarray
    filters: np.ndarray
    spreading: np.ndarray
    # By bin: 1 if some channel hears it.
    audible: np.ndarray
    uses_power: bool


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def buzz_and_hiss(voicing: np.ndarray, periods: np.ndarray, phases: np.ndarray, hiss: np.ndarray) -> np.ndarray:
    """`hiss` is random bytes in the shape of the signal. The others have a value for the start of each column."""
    signal, f = np.empty(hiss.shape, np.float32), np.float32
    for row in range(len(signal)):
        for step in range(len(periods)):
            # Each pitch period is a sweep over all frequencies: it is as flat as a pulse, with no peak to clip.
            part = phases[step] + f(row) / periods[step]
            part -= np.floor(part)
            turns = periods[step] / f(4) * part * part
            # A cubic of a triangle wave is as good as a cosine here. Both parts have a variance of about 1.
            triangle = abs(turns - np.floor(turns) - f(0.5)) * f(4) - f(1)
            buzz, noise = triangle * (f(2.15) - f(0.72) * triangle * triangle), f(hiss[row, step]) / f(74)
            voiced = abs(voicing[step] + (voicing[step + 1] - voicing[step]) * (f(row) / f(len(signal))))
            signal[row, step] = np.sqrt(voiced) * buzz + np.sqrt(f(1) - voiced) * noise
    return signal


@njit(cache=True)
def _fft(values: np.ndarray, turns: np.ndarray, inverse: bool) -> None:
    """In place, on rows of 16 real and 16 imaginary parts, unscaled. Spectra are in bit-reversed order."""
    size, part = len(values), min(len(values), _CACHED_ROWS)
    if not inverse:
        _butterflies(values, turns, part, size, inverse)
    for start in range(0, size, part):
        _butterflies(values[start : start + part], turns, 1, part, inverse)
    if inverse:
        _butterflies(values, turns, part, size, inverse)


@njit(cache=True)
def _butterflies(values: np.ndarray, turns: np.ndarray, least: int, end: int, inverse: bool) -> None:
    """The stages that pair rows from `least` up to `end` apart."""
    half = least if inverse else end // 2
    while least <= half < end:
        step = len(turns) // half
        for block in range(0, len(values), 2 * half):
            for index in range(half):
                cos, sin = splat(turns[np.uint64(index * step), 0]), splat(turns[np.uint64(index * step), 1])
                a, b = (block + index) * FRAMES_AT_ONCE, (block + index + half) * FRAMES_AT_ONCE
                ar, ai, br, bi = load(values, a), load(values, a + LANES), load(values, b), load(values, b + LANES)
                if inverse:
                    br, bi = br * cos - bi * sin, br * sin + bi * cos
                real, imaginary = ar - br, ai - bi
                if not inverse:
                    real, imaginary = real * cos + imaginary * sin, imaginary * cos - real * sin
                store(values, a, ar + br)
                store(values, a + LANES, ai + bi)
                store(values, b, real)
                store(values, b + LANES, imaginary)
        half = 2 * half if inverse else half // 2


@njit(cache=True)
def _measure(values: np.ndarray, analysis: Analysis, powers: np.ndarray, energies: np.ndarray) -> None:
    """The mel energies of both sets of frames, whose spectra are the even and the odd part of `values`."""
    _, _, places, ranges, filters, _, _, uses_power = analysis
    for bin_ in range(len(powers)):
        a, b = places[bin_] * FRAMES_AT_ONCE, places[-bin_] * FRAMES_AT_ONCE
        ar, ai, br, bi = load(values, a), load(values, a + LANES), load(values, b), load(values, b + LANES)
        first = ((ar + br) * (ar + br) + (ai - bi) * (ai - bi)) * splat(0.25)
        second = ((ai + bi) * (ai + bi) + (ar - br) * (ar - br)) * splat(0.25)
        store(powers, bin_ * FRAMES_AT_ONCE, first if uses_power else square_root(first))
        store(powers, bin_ * FRAMES_AT_ONCE + LANES, second if uses_power else square_root(second))
    for band in range(len(ranges)):
        first = second = splat(1e-12)
        for bin_ in range(ranges[band, 0], ranges[band, 1]):
            first += splat(filters[band, bin_]) * load(powers, bin_ * FRAMES_AT_ONCE)
            second += splat(filters[band, bin_]) * load(powers, bin_ * FRAMES_AT_ONCE + LANES)
        store(energies, band * FRAMES_AT_ONCE, first)
        store(energies, band * FRAMES_AT_ONCE + LANES, second)


@njit(cache=True)
def _amplify(values: np.ndarray, analysis: Analysis, errors: np.ndarray, live: np.ndarray, gains: np.ndarray) -> None:
    """Scale each bin by the errors of the mel channels that it lies in, and each frame by `live`."""
    _, _, places, ranges, _, spreading, audible, uses_power = analysis
    gains[:] = 0
    for band in range(len(ranges)):
        for bin_ in range(ranges[band, 0], ranges[band, 1]):
            share = splat(spreading[band, bin_] * (0.5 if uses_power else 1))
            for side in (0, LANES):
                at = bin_ * FRAMES_AT_ONCE + side
                store(gains, at, load(gains, at) + share * load(errors, band * FRAMES_AT_ONCE + side))
    for bin_ in range(len(gains)):
        first = exp(load(gains, bin_ * FRAMES_AT_ONCE)) * load(live, 0) * splat(audible[bin_] / 2)
        second = exp(load(gains, bin_ * FRAMES_AT_ONCE + LANES)) * load(live, LANES) * splat(audible[bin_] / 2)
        a, b = places[bin_] * FRAMES_AT_ONCE, places[-bin_] * FRAMES_AT_ONCE
        ar, ai, br, bi = load(values, a), load(values, a + LANES), load(values, b), load(values, b + LANES)
        store(values, a, first * (ar + br) + second * (ar - br))
        store(values, a + LANES, first * (ai - bi) + second * (ai + bi))
        store(values, b, first * (ar + br) + second * (br - ar))
        store(values, b + LANES, first * (bi - ai) + second * (ai + bi))


@njit(cache=True)
def filtered(signal: np.ndarray, log_mel: np.ndarray, analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """One round: the sum of the windowed frames, each moved towards `log_mel`, and how far each was from it."""
    (shift, columns), (frames, bands), size, window = signal.shape, log_mel.shape, len(analysis.places), analysis.window
    result, errors = np.zeros_like(signal), np.empty_like(log_mel)
    values, by_bin = lane_rows(size, FRAMES_AT_ONCE), lane_rows(size // 2 + 1, FRAMES_AT_ONCE)
    by_band, live = lane_rows(bands, FRAMES_AT_ONCE), lane_rows(1, FRAMES_AT_ONCE)[0]
    starts = np.arange(len(window)) % shift * columns + np.arange(len(window)) // shift
    for first in range(0, frames, FRAMES_AT_ONCE):
        values[len(window) :], count = 0, min(FRAMES_AT_ONCE, frames - first)
        for index in range(len(window)):
            for side in (0, LANES):
                own = load(signal, starts[index] + first + side)
                store(values, index * FRAMES_AT_ONCE + side, own * splat(window[index]))
        _fft(values, analysis.turns, False)
        _measure(values, analysis, by_bin, by_band)
        for lane in range(count):
            for band in range(bands):
                errors[first + lane, band] = log_mel[first + lane, band] - np.log(by_band[band, lane])
                by_band[band, lane] = errors[first + lane, band]
        live[:count], live[count:], by_band[:, count:] = 1 / size, 0, 0
        _amplify(values, analysis, by_band, live, by_bin)
        _fft(values, analysis.turns, True)
        for index in range(len(window)):
            for side in (0, LANES):
                at, own = starts[index] + first + side, load(values, index * FRAMES_AT_ONCE + side)
                store(result, at, load(result, at) + own * splat(window[index]))
    return result, errors


@njit(cache=True, fastmath=_FAST)
def overshot(earlier: np.ndarray, later: np.ndarray, share: float) -> np.ndarray:
    return later + np.float32(share) * (later - earlier)


@njit(cache=True, fastmath=_FAST)
def de_emphasised(signal: np.ndarray, coefficient: float) -> np.ndarray:
    """16-bit samples, in the order of time."""
    result, previous, kept = np.empty(signal.shape[::-1], np.int16), np.float32(0), np.float32(coefficient)
    for step in range(signal.shape[1]):
        for row in range(len(signal)):
            previous = signal[row, step] + kept * previous
            result[step, row] = np.rint(min(max(previous, np.float32(-FULL_SCALE)), np.float32(FULL_SCALE - 1)))
    return result.ravel()
