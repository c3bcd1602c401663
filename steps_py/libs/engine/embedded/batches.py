"""Batches for a network: random chunks of real and of synthetic speech, in a set proportion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, MaskOptions, MixOptions

NO_LABEL = -1
# Each utterance is lengthened by this many unlabelled frames at each end.
_MARGIN = 6
_MASKS = 2


@dataclass(frozen=True)
class Example:
    features: np.ndarray
    # By frame.
    pdfs: np.ndarray
    # By phone: its number, which is 0 for silence, and its frames.
    phones: np.ndarray
    lengths: np.ndarray


@dataclass(frozen=True)
class Batch:
    # Chunk by frame by feature, with context on both sides.
    features: np.ndarray
    # Chunk by frame.
    pdfs: np.ndarray
    phones: np.ndarray
    # The whole speech phones at the start of each chunk, and the frames that they and silence fill.
    transcripts: list[np.ndarray]
    filled: np.ndarray


class Tape:
    """The real utterances and then the synthetic ones, end to end."""

    def __init__(self, real: Sequence[Example], synthetic: Sequence[Example]) -> None:
        everything = [*real, *synthetic]
        sizes = np.array([len(own.pdfs) + 2 * _MARGIN for own in everything])
        self.real_frames = int(sizes[: len(real)].sum())
        self.features = np.empty((sizes.sum(), real[0].features.shape[1]), np.float32)
        self.pdfs, self.phones = np.full((2, sizes.sum()), NO_LABEL, np.int32)
        is_cut = np.ones(sizes.sum() + 1, bool)
        self._is_onset = np.zeros(sizes.sum(), bool)
        for own, start, size in zip(everything, np.cumsum(sizes) - sizes, sizes, strict=True):
            self.features[start : start + size] = np.pad(own.features, ((_MARGIN, _MARGIN), (0, 0)), "edge")
            inner = slice(start + _MARGIN, start + size - _MARGIN)
            self.pdfs[inner], self.phones[inner] = own.pdfs, np.repeat(own.phones, own.lengths)
            self._is_onset[inner][np.cumsum(own.lengths) - own.lengths] = own.phones > 0
        # A chunk may start or end anywhere but inside a speech phone.
        is_cut[:-1] = self._is_onset | (self.phones <= 0)
        self._cuts = np.flatnonzero(is_cut)

    @property
    def synthetic_share(self) -> float:
        return 1 - self.real_frames / len(self.features)

    def _cut_before(self, frames: np.ndarray) -> np.ndarray:
        return self._cuts[np.searchsorted(self._cuts, frames, "right") - 1]

    def draw(self, share: float, context: int, rng: np.random.Generator) -> Batch:
        """`share` of the chunks, on average, are synthetic."""
        is_synthetic = np.arange(CHUNKS) < int(share * CHUNKS + rng.random())
        low = np.where(is_synthetic, self.real_frames, 0)
        high = np.where(is_synthetic, len(self.features), self.real_frames)
        starts = self._cut_before(rng.integers(low, high))
        filled = self._cut_before(starts + CHUNK_FRAMES) - starts
        # A chunk that runs past the end of its kind of speech goes on from the start of it.
        offsets = starts[:, None] + np.arange(-context, CHUNK_FRAMES + context) - low[:, None]
        rows = low[:, None] + offsets % (high - low)[:, None]
        inner, filled = rows[:, context:-context], np.minimum(filled, high - starts)
        transcripts = [self.phones[own[:n][self._is_onset[own[:n]]]] for own, n in zip(inner, filled, strict=True)]
        return Batch(self.features[rows], self.pdfs[inner], self.phones[inner], transcripts, filled)


def synthetic_shares(available: float, updates: int, options: MixOptions) -> Iterator[float]:
    """The share of synthetic speech in each update."""
    for update in range(updates):
        is_last_phase = update >= (1 - options.last_phase) * updates
        yield min(available, options.synthetic_share, options.last_share if is_last_phase else 1)


def _masks(length: int, widest: int, chunks: int, rng: np.random.Generator) -> np.ndarray:
    widths = rng.integers(min(widest, length) + 1, size=(_MASKS, chunks, 1))
    places = np.arange(length) - rng.integers(length - widths + 1)
    return np.logical_or.reduce((places >= 0) & (places < widths))


def mask_spectra(
    features: np.ndarray, to_mel: np.ndarray, from_mel: np.ndarray, options: MaskOptions, rng: np.random.Generator
) -> np.ndarray:
    """SpecAugment for standardised features: bands of mel channels, and runs of frames, are set to their mean."""
    chunks, frames, _ = features.shape
    bands = _masks(len(from_mel), options.frequency_mask, chunks, rng)
    kept = features - (features @ to_mel * bands[:, None]) @ from_mel
    return kept * ~_masks(frames, options.time_mask, chunks, rng)[..., None]
