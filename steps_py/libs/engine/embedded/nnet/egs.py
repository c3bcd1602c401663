"""Batches for a network: random chunks of real and of synthetic speech, in a set proportion."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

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


class EgsStore:
    """The real utterances and then the synthetic ones, end to end in a file."""

    def __init__(self, real: Iterable[Example], synthetic: Iterable[Example], path: Path) -> None:
        self._path, self._frames = path, 0
        sums: Any = 0.0
        self.pdf_counts = Counter[int]()
        with path.open("wb") as file:
            for own in real:
                values = self._append(own, file).astype(np.float64)
                sums = sums + np.array([values.sum(axis=0), (values**2).sum(axis=0)])
                self.pdf_counts.update(own.pdfs.tolist())
            self._real_frames = self._frames
            for own in synthetic:
                self._append(own, file)
        # These, and the counts, are of the real speech.
        self.mean, squares = sums / self._real_frames
        self.deviation = np.sqrt(np.maximum(squares - self.mean**2, 0))

    def _append(self, own: Example, file: BinaryIO) -> np.ndarray:
        labels = [("pdf", np.int32), ("phone", np.int32), ("is_onset", np.int32), ("since_cut", np.int32)]
        self._row = np.dtype([("features", np.float32, own.features.shape[1:]), *labels])
        rows = np.zeros(len(own.pdfs) + 2 * _MARGIN, self._row)
        inner, times = rows[_MARGIN:-_MARGIN], np.arange(len(rows))
        rows["features"] = own.features[np.clip(times - _MARGIN, 0, len(inner) - 1)]
        rows["pdf"] = rows["phone"] = NO_LABEL
        inner["pdf"], inner["phone"] = own.pdfs, np.repeat(own.phones, own.lengths)
        inner["is_onset"][np.cumsum(own.lengths) - own.lengths] = own.phones > 0
        # A chunk may start or end anywhere but inside a speech phone.
        rows["since_cut"] = times - np.maximum.accumulate(times * ((rows["is_onset"] > 0) | (rows["phone"] <= 0)))
        file.write(rows.tobytes())
        self._frames += len(rows)
        return rows["features"]

    @property
    def synthetic_share(self) -> float:
        return 1 - self._real_frames / self._frames

    def _read(self, file: BinaryIO, start: int, count: int, low: int, high: int) -> bytes:
        """What runs past the end of its kind of speech goes on from the start of it."""
        start, size = low + (start - low) % (high - low), self._row.itemsize
        taken = min(count, high - start)
        rest = self._read(file, low, count - taken, low, high) if taken < count else b""
        return os.pread(file.fileno(), taken * size, start * size) + rest

    def draw(self, share: float, context: int, rng: np.random.Generator) -> Batch:
        """`share` of the chunks, on average, are synthetic."""
        is_synthetic = np.arange(CHUNKS) < int(share * CHUNKS + rng.random())
        low = np.where(is_synthetic, self._real_frames, 0)
        high = np.where(is_synthetic, self._frames, self._real_frames)
        starts, chunks = rng.integers(low, high), []
        with self._path.open("rb", buffering=0) as file:
            for index, span in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
                starts[index] -= np.frombuffer(self._read(file, starts[index], 1, *span), self._row)["since_cut"][0]
                chunks.append(self._read(file, starts[index] - context, CHUNK_FRAMES + 2 * context, *span))
        rows = np.frombuffer(b"".join(chunks), self._row).reshape(CHUNKS, -1)
        inner, whole = rows[:, context:-context], CHUNK_FRAMES - rows["since_cut"][:, -context]
        filled = np.where(starts + CHUNK_FRAMES < high, whole, high - starts)
        transcripts = [own["phone"][:n][own["is_onset"][:n] > 0] for own, n in zip(inner, filled, strict=True)]
        return Batch(rows["features"], inner["pdf"].copy(), inner["phone"].copy(), transcripts, filled)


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
