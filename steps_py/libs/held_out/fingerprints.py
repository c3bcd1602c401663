"""Finding a piece of audio in another, whatever its format, rate, level and place there.

The method follows Haitsma and Kalker, "A highly robust audio fingerprinting system". Each frame gets 32 bits, which
say how the slope of the spectrum changes. The bands are narrow enough to follow the harmonics of a voice, so the same
words said again give other bits.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# In Hz. The bands lie where telephones and codecs keep the most.
RATE = 4000
_LOW_HZ, _HIGH_HZ = 250, 1800
_BITS = 32
# In samples.
_WINDOW = 512
_SHIFT = 40
SECONDS_PER_FRAME = _SHIFT / RATE
# A frame is compared with the one this many before it.
_LAG = 4
# Only frames within 25 dB of a piece's loudest are compared, since noise and codecs decide the bits of the others.
_LOUD_SHARE = 10**-2.5
# A place is examined if this many frames agree there in the first or the last _KEY_BITS.
_KEY_BITS = 20
_MIN_VOTES = 3
# A key that more frames have comes from a steady sound, and points to no place.
_MAX_FRAMES_OF_KEY = 30
# Of unrelated audio, half the bits differ. Two takes of one word by one speaker came as near as a half less
# 1.9 / sqrt(frames). MP3 at its lowest rates, or another room's echo, changes up to a fifth.
_CHANCE_SPREAD = 2.2
_MAX_DIFFERING = 0.33


@dataclass(frozen=True)
class Fingerprint:
    """bits: (frames,) of uint32. energy: (frames,)."""

    bits: np.ndarray
    energy: np.ndarray

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray]) -> Fingerprint:
        """Each block is (samples,) at RATE."""
        bits, energy = [np.zeros(0, np.uint32)], [np.zeros(0, np.float32)]
        for bands in _band_energies(blocks):
            slopes = np.diff(np.cbrt(bands), axis=1)  # (_LAG + frames, _BITS)
            bits.append(np.packbits(slopes[_LAG:] > slopes[:-_LAG], axis=1).view(np.uint32)[:, 0])
            energy.append(bands[_LAG:].sum(axis=1))
        return cls(np.concatenate(bits), np.concatenate(energy))

    def part(self, start: float, end: float) -> Fingerprint:
        """The frames between two times in seconds. `end` may be infinite."""
        first, last = (round(min(time / SECONDS_PER_FRAME, len(self.bits))) for time in (start, end))
        return Fingerprint(self.bits[first:last], self.energy[first:last])

    @property
    def loud_frames(self) -> np.ndarray:
        return np.flatnonzero(self.energy > _LOUD_SHARE * self.energy.max(initial=0))


def _band_energies(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """For each block, (_LAG + frames, _BITS + 1). It starts with the last _LAG frames of the block before."""
    edges = np.round(np.geomspace(_LOW_HZ, _HIGH_HZ, _BITS + 2) * _WINDOW / RATE).astype(int)
    taper = np.hanning(_WINDOW).astype(np.float32)
    # With this silence before it, frame 0 is centred on the first sample.
    samples = np.zeros(_WINDOW // 2 + _LAG * _SHIFT, np.float32)
    for block in blocks:
        samples = np.concatenate([samples, block])
        if len(samples) < _WINDOW + _LAG * _SHIFT:
            continue
        frames = sliding_window_view(samples, _WINDOW)[::_SHIFT]
        power = np.abs(np.fft.rfft(frames * taper)) ** 2
        yield np.add.reduceat(power, edges, axis=1)[:, :-1] / np.diff(edges).astype(np.float32)
        samples = samples[(len(frames) - _LAG) * _SHIFT :]


class FingerprintIndex:
    """Pieces of audio to look for."""

    def __init__(self, pieces: Sequence[Fingerprint]) -> None:
        self._frames = [piece.loud_frames for piece in pieces]
        self._bits = [piece.bits[frames] for piece, frames in zip(pieces, self._frames, strict=True)]
        nothing = [np.zeros(0, np.uint32)]
        keys = _keys(np.concatenate(nothing + self._bits)).ravel()
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        # The piece and the frame of each key.
        self._piece = np.tile(np.repeat(np.arange(len(pieces)), list(map(len, self._frames))), 2)[order]
        self._frame = np.tile(np.concatenate(nothing + self._frames), 2)[order].astype(np.int64)

    def find(self, recording: Fingerprint) -> Iterator[tuple[int, float]]:
        """The number of each piece that the recording holds, whole or in part, and the second at which it starts."""
        for piece, offset in self._candidates(recording):
            frames = self._frames[piece] + offset
            inside = (frames >= 0) & (frames < len(recording.bits))
            differing = self._bits[piece][inside] ^ recording.bits[frames[inside]]
            limit = min(0.5 - _CHANCE_SPREAD / np.sqrt(len(differing)), _MAX_DIFFERING)
            if np.unpackbits(differing.view(np.uint8)).mean() < limit:
                yield piece, offset * SECONDS_PER_FRAME

    def _candidates(self, recording: Fingerprint) -> list[list[int]]:
        """Pairs of a piece and the recording's frame at which it may start."""
        keys = _keys(recording.bits).ravel()
        first = np.searchsorted(self._keys, keys)
        counts = np.searchsorted(self._keys, keys, side="right") - first
        counts[counts > _MAX_FRAMES_OF_KEY] = 0
        # For each key, the places from `first` to `first + counts`.
        hits = np.repeat(first + counts - np.cumsum(counts), counts) + np.arange(counts.sum())
        frames = np.repeat(np.tile(np.arange(len(recording.bits)), 2), counts)
        pairs = np.column_stack([self._piece[hits], frames - self._frame[hits]])
        places, votes = np.unique(pairs, axis=0, return_counts=True)
        return places[votes >= _MIN_VOTES].tolist()


def _keys(bits: np.ndarray) -> np.ndarray:
    """(2, frames): the first and the last _KEY_BITS of each frame, told apart by one more bit."""
    return np.stack([bits >> (_BITS - _KEY_BITS), bits & (2**_KEY_BITS - 1) | 2**_KEY_BITS])
