"""The compiled loops of audio rendering.

A signal is a (shift, columns) float32 array with a column for each frame shift: sample n is at [n % shift, n // shift].
So the same sample of 16 neighbouring frames is one vector. A whole round of filtering then stays in vectors, which is
over three times as fast as with scipy.fft, and halves the time of a whole augment with audio.

The work arrays have a column for each of FRAMES_AT_ONCE frames, so a row is two vectors. To the FFT, the first is the
real part of a signal and the second its imaginary part. The spectra of the two real signals are then the even and the
odd part of the result, and come from its bins k and -k.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import float32

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, aligned_zeros, exp, load, splat, square_root, store

FRAMES_AT_ONCE = 2 * LANES
# This many rows of an FFT stay in the processor's fastest cache.
_CACHED_ROWS = 128
# LLVM may fuse multiplications with additions, and divide by multiplying with a reciprocal.
_FASTMATH = {"contract", "arcp"}
_ENERGY_FLOOR = 1e-12
# For a triangle wave t from -1 to 1, t * (2.15 - 0.72 t²) is nearly a cosine with a variance of 1.
_COSINE_LINEAR, _COSINE_CUBIC = float32(2.15), float32(0.72)
# The standard deviation of a random signed byte.
_BYTE_DEVIATION = float32(74)


class Analysis(NamedTuple):
    """Kaldi's mel analysis, as tables for the kernels. `size` is that of the FFT, and `bins` is size / 2 + 1."""

    # (window length,)
    window: np.ndarray
    # (size / 2, 2), the cosine and the sine of 2πk / size.
    twiddles: np.ndarray
    # (size,), the row in which the FFT leaves each bin.
    row_of_bin: np.ndarray
    # (bands, 2), the first bin of each mel band, and the one after its last.
    bin_ranges: np.ndarray
    # (bands, bins), the weight of each bin in a band's energy.
    filters: np.ndarray
    # (bands, bins), the share of each band in a bin's log gain.
    gain_weights: np.ndarray
    # (bins,), 1 for a bin that lies in some band, and else 0.
    audible: np.ndarray
    # Whether bands sum powers or magnitudes: Kaldi's --use-power.
    uses_power: bool


@compiled(fastmath=_FASTMATH, error_model="numpy")
def buzz_and_hiss(voicing: np.ndarray, periods: np.ndarray, phases: np.ndarray, hiss: np.ndarray) -> np.ndarray:
    """A signal with a flat spectrum and a variance of about 1, mixed from a periodic buzz and from noise.

    voicing: (columns + 1,), the buzz's share of the power at the start of each column, and at the very end.
    periods: (columns,), the pitch period in samples.
    phases:  (columns,), how far through its period the buzz is at the start of each column, from 0 to 1.
    hiss:    (shift, columns), random signed bytes.
    """
    signal = np.empty(hiss.shape, float32)
    shift = len(signal)
    for row in range(shift):
        for column in range(len(periods)):
            phase = phases[column] + float32(row) / periods[column]
            phase -= np.floor(phase)
            # Each pitch period is a chirp over all frequencies: it is as flat as a pulse, with no peak to clip.
            cycles = periods[column] / float32(4) * phase * phase
            triangle = abs(cycles - np.floor(cycles) - float32(0.5)) * float32(4) - float32(1)
            buzz = triangle * (_COSINE_LINEAR - _COSINE_CUBIC * triangle * triangle)
            noise = float32(hiss[row, column]) / _BYTE_DEVIATION
            voiced = abs(voicing[column] + (voicing[column + 1] - voicing[column]) * (float32(row) / float32(shift)))
            signal[row, column] = np.sqrt(voiced) * buzz + np.sqrt(float32(1) - voiced) * noise
    return signal


@compiled()
def filter_towards(signal: np.ndarray, log_mel: np.ndarray, analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """One round: analyse each frame of a signal, scale its spectrum towards its target, and overlap-add the frames.

    signal:  (shift, columns), with room for the windows of the frames, rounded up to a multiple of FRAMES_AT_ONCE.
    log_mel: (frames, bands), the target.

    Returns the new signal, which is yet to be divided by the overlap of the squared windows, and the errors:
    (frames, bands), the target less the log mel energies of the old signal.
    """
    shift, columns = signal.shape
    frames, bands = log_mel.shape
    window = analysis.window
    size = len(analysis.row_of_bin)
    result = np.zeros_like(signal)
    errors = np.empty_like(log_mel)

    fft_rows = aligned_zeros(size, FRAMES_AT_ONCE)
    # These two hold powers and energies while frames are measured, and then log gains and errors.
    by_bin = aligned_zeros(size // 2 + 1, FRAMES_AT_ONCE)
    by_band = aligned_zeros(bands, FRAMES_AT_ONCE)
    frame_scales = aligned_zeros(1, FRAMES_AT_ONCE)[0]
    # Where each sample of frame 0 is in the flat signal. That of frame t is t further on.
    sample_offsets = np.arange(len(window)) % shift * columns + np.arange(len(window)) // shift

    for first_frame in range(0, frames, FRAMES_AT_ONCE):
        count = min(FRAMES_AT_ONCE, frames - first_frame)
        _window_frames(signal, sample_offsets, first_frame, window, fft_rows)
        _fft(fft_rows, analysis.twiddles, False)
        _mel_energies(fft_rows, analysis, by_bin, by_band)
        for lane in range(count):
            frame = first_frame + lane
            for band in range(bands):
                errors[frame, band] = log_mel[frame, band] - np.log(by_band[band, lane])
                by_band[band, lane] = errors[frame, band]
        # Undo the scale of the two FFTs, and silence the frames beyond the last.
        frame_scales[:count] = 1 / size
        frame_scales[count:] = 0
        by_band[:, count:] = 0
        _apply_gains(fft_rows, analysis, by_band, frame_scales, by_bin)
        _fft(fft_rows, analysis.twiddles, True)
        _overlap_add(fft_rows, sample_offsets, first_frame, window, result)
    return result, errors


@compiled()
def _window_frames(
    signal: np.ndarray, sample_offsets: np.ndarray, first_frame: int, window: np.ndarray, fft_rows: np.ndarray
) -> None:
    """Fill (size, FRAMES_AT_ONCE) `fft_rows` with windowed frames of the signal, padded with zeros."""
    fft_rows[len(window) :] = 0
    for sample in range(len(window)):
        for lane in (0, LANES):
            values = load(signal, sample_offsets[sample] + first_frame + lane)
            store(fft_rows, sample * FRAMES_AT_ONCE + lane, values * splat(window[sample]))


@compiled()
def _overlap_add(
    fft_rows: np.ndarray, sample_offsets: np.ndarray, first_frame: int, window: np.ndarray, signal: np.ndarray
) -> None:
    """Window the frames in (size, FRAMES_AT_ONCE) `fft_rows` once more, and add them to the signal."""
    for sample in range(len(window)):
        for lane in (0, LANES):
            offset = sample_offsets[sample] + first_frame + lane
            values = load(fft_rows, sample * FRAMES_AT_ONCE + lane)
            store(signal, offset, load(signal, offset) + values * splat(window[sample]))


@compiled()
def _fft(fft_rows: np.ndarray, twiddles: np.ndarray, inverse: bool) -> None:
    """A radix-2 FFT down the rows, in place and unscaled. Spectra are in bit-reversed order, so nothing is sorted.

    The stages that pair near rows run block by block, so that each block stays in the cache through all of them.
    """
    size = len(fft_rows)
    block_size = min(size, _CACHED_ROWS)
    if not inverse:
        _butterflies(fft_rows, twiddles, block_size, size, inverse)
    for start in range(0, size, block_size):
        _butterflies(fft_rows[start : start + block_size], twiddles, 1, block_size, inverse)
    if inverse:
        _butterflies(fft_rows, twiddles, block_size, size, inverse)


@compiled()
def _butterflies(fft_rows: np.ndarray, twiddles: np.ndarray, min_span: int, end_span: int, inverse: bool) -> None:
    """The stages that pair rows from `min_span` apart up to, but not including, `end_span`.

    The forward transform decimates in frequency, from the widest span down. The inverse retraces its steps.
    """
    span = min_span if inverse else end_span // 2
    while min_span <= span < end_span:
        twiddle_stride = len(twiddles) // span
        for block in range(0, len(fft_rows), 2 * span):
            for index in range(span):
                # Unsigned, so that Numba does not test for a negative index.
                twiddle = np.uint64(index * twiddle_stride)
                cos, sin = splat(twiddles[twiddle, 0]), splat(twiddles[twiddle, 1])
                a = (block + index) * FRAMES_AT_ONCE
                b = (block + index + span) * FRAMES_AT_ONCE
                a_re, a_im = load(fft_rows, a), load(fft_rows, a + LANES)
                b_re, b_im = load(fft_rows, b), load(fft_rows, b + LANES)
                if inverse:
                    b_re, b_im = b_re * cos - b_im * sin, b_re * sin + b_im * cos
                diff_re, diff_im = a_re - b_re, a_im - b_im
                if not inverse:
                    diff_re, diff_im = diff_re * cos + diff_im * sin, diff_im * cos - diff_re * sin
                store(fft_rows, a, a_re + b_re)
                store(fft_rows, a + LANES, a_im + b_im)
                store(fft_rows, b, diff_re)
                store(fft_rows, b + LANES, diff_im)
        span = 2 * span if inverse else span // 2


@compiled()
def _mel_energies(spectra: np.ndarray, analysis: Analysis, powers: np.ndarray, energies: np.ndarray) -> None:
    """Fill `energies`. `first` is for the frames in the first vector of a row, and `second` for the others.

    spectra:  (size, FRAMES_AT_ONCE), as _fft leaves them.
    powers:   (bins, FRAMES_AT_ONCE), scratch space.
    energies: (bands, FRAMES_AT_ONCE).
    """
    row_of_bin = analysis.row_of_bin
    bin_ranges = analysis.bin_ranges
    filters = analysis.filters
    for k in range(len(powers)):
        a = row_of_bin[k] * FRAMES_AT_ONCE
        b = row_of_bin[-k] * FRAMES_AT_ONCE
        a_re, a_im = load(spectra, a), load(spectra, a + LANES)
        b_re, b_im = load(spectra, b), load(spectra, b + LANES)
        first = ((a_re + b_re) * (a_re + b_re) + (a_im - b_im) * (a_im - b_im)) * splat(0.25)
        second = ((a_im + b_im) * (a_im + b_im) + (a_re - b_re) * (a_re - b_re)) * splat(0.25)
        store(powers, k * FRAMES_AT_ONCE, first if analysis.uses_power else square_root(first))
        store(powers, k * FRAMES_AT_ONCE + LANES, second if analysis.uses_power else square_root(second))
    for band in range(len(bin_ranges)):
        first = second = splat(_ENERGY_FLOOR)
        for k in range(bin_ranges[band, 0], bin_ranges[band, 1]):
            first += splat(filters[band, k]) * load(powers, k * FRAMES_AT_ONCE)
            second += splat(filters[band, k]) * load(powers, k * FRAMES_AT_ONCE + LANES)
        store(energies, band * FRAMES_AT_ONCE, first)
        store(energies, band * FRAMES_AT_ONCE + LANES, second)


@compiled()
def _apply_gains(
    spectra: np.ndarray, analysis: Analysis, errors: np.ndarray, frame_scales: np.ndarray, log_gains: np.ndarray
) -> None:
    """Scale each bin, in place, by the errors of the mel bands that it lies in.

    spectra:      (size, FRAMES_AT_ONCE), as _fft leaves them.
    errors:       (bands, FRAMES_AT_ONCE), the log mel energy that each band lacks.
    frame_scales: (FRAMES_AT_ONCE,), a further factor for each frame.
    log_gains:    (bins, FRAMES_AT_ONCE), scratch space.
    """
    row_of_bin = analysis.row_of_bin
    bin_ranges = analysis.bin_ranges
    gain_weights = analysis.gain_weights
    audible = analysis.audible
    # An amplitude goes as the square root of a power.
    exponent = 0.5 if analysis.uses_power else 1.0
    log_gains[:] = 0
    for band in range(len(bin_ranges)):
        for k in range(bin_ranges[band, 0], bin_ranges[band, 1]):
            weight = splat(gain_weights[band, k] * exponent)
            for lane in (0, LANES):
                offset = k * FRAMES_AT_ONCE + lane
                store(log_gains, offset, load(log_gains, offset) + weight * load(errors, band * FRAMES_AT_ONCE + lane))
    for k in range(len(log_gains)):
        # The gains of the two vectors of frames, with the 1/2 of taking an even or an odd part.
        first = exp(load(log_gains, k * FRAMES_AT_ONCE)) * load(frame_scales, 0) * splat(audible[k] / 2)
        second = exp(load(log_gains, k * FRAMES_AT_ONCE + LANES)) * load(frame_scales, LANES) * splat(audible[k] / 2)
        a = row_of_bin[k] * FRAMES_AT_ONCE
        b = row_of_bin[-k] * FRAMES_AT_ONCE
        a_re, a_im = load(spectra, a), load(spectra, a + LANES)
        b_re, b_im = load(spectra, b), load(spectra, b + LANES)
        store(spectra, a, first * (a_re + b_re) + second * (a_re - b_re))
        store(spectra, a + LANES, first * (a_im - b_im) + second * (a_im + b_im))
        store(spectra, b, first * (a_re + b_re) + second * (b_re - a_re))
        store(spectra, b + LANES, first * (b_im - a_im) + second * (a_im + b_im))


@compiled(fastmath=_FASTMATH)
def extrapolate(previous: np.ndarray, current: np.ndarray, momentum: float) -> np.ndarray:
    """The signal that lies beyond `current` by a share `momentum` of the step that led to it."""
    return current + float32(momentum) * (current - previous)


@compiled(fastmath=_FASTMATH)
def deemphasise(signal: np.ndarray, coefficient: float) -> np.ndarray:
    """Undo pre-emphasis. Returns (shift * columns,) samples in the order of time."""
    shift, columns = signal.shape
    samples = np.empty((columns, shift), float32)
    feedback = float32(coefficient)
    value = float32(0)
    for column in range(columns):
        for row in range(shift):
            value = signal[row, column] + feedback * value
            samples[column, row] = value
    return samples.ravel()


@compiled(fastmath=_FASTMATH)
def limit_peaks(samples: np.ndarray, ceiling: float, dip: np.ndarray) -> np.ndarray:
    """(samples,) as 16-bit integers, with the gain lowered smoothly around each sample that lies beyond `ceiling`.

    dip: (2 * reach + 1,), the shape of that fall in gain: 1 in the middle, and near 0 at both ends.
    """
    limited = np.empty(len(samples), np.int16)
    limit = float32(ceiling)
    # Most utterances have no such sample, and this loop runs on whole vectors.
    beyond = 0
    for position in range(len(samples)):
        beyond += abs(samples[position]) > limit
        limited[position] = np.int32(np.rint(samples[position]))
    if not beyond:
        return limited

    reach = len(dip) // 2
    gains = np.ones(len(samples) + 2 * reach, float32)
    for position in range(len(samples)):
        if abs(samples[position]) > ceiling:
            needed = float32(ceiling / abs(samples[position]))
            around = gains[position : position + len(dip)]
            for offset in range(len(dip)):
                # In this form the middle is exactly `needed`, however small that is.
                around[offset] = min(around[offset], needed * dip[offset] + (float32(1) - dip[offset]))
    own_gains = gains[reach:]
    for position in range(len(samples)):
        limited[position] = np.int32(np.rint(samples[position] * own_gains[position]))
    return limited
