"""Batches for a network: random chunks of real and of synthetic speech, in a set proportion."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, MixOptions
from utils_py.ali.posteriors import PDFS_A_FRAME, SoftLabels

# The number of every silence phone. Speech phones count from 1.
SILENCE = 0
# In a CTC transcript, this follows the last phone of a word. It counts from the end, like the token that it stands for.
WORD_END = -1
# Each utterance is lengthened by this many unlabelled frames at each end.
_MARGIN = 6


@dataclass(frozen=True)
class Example:
    """One aligned utterance.

    features:  (frames, dim), after CMVN.
    pdfs:      (frames,)
    phones:    (phones,), the number of each phone in turn.
    lengths:   (phones,), in frames.
    soft:      posteriors, for a hybrid network to learn in place of the alignment.
    ends_word: (phones,), whether each is the last of its word, for a CTC network that learns that too.
    """

    features: np.ndarray
    pdfs: np.ndarray
    phones: np.ndarray
    lengths: np.ndarray
    soft: SoftLabels | None = None
    ends_word: np.ndarray | None = None


@dataclass(frozen=True)
class Batch:
    """The chunks of one update. None starts inside a speech phone, and one may run across several utterances.

    features:          (CHUNKS, context + CHUNK_FRAMES + context, dim)
    pdfs, phones:      (CHUNKS, CHUNK_FRAMES, labels). A frame has one label, unless any utterance has soft labels.
    weights:           (CHUNKS, CHUNK_FRAMES, labels). A frame's sum to 1, or to 0 if the loss passes over it.
    transcripts:       for CTC, the speech phones that lie whole in each chunk.
    transcript_frames: (CHUNKS,), the frames at the start of each chunk that those phones and silence fill.
    synthetic_chunks:  how many of the chunks, from the first on, are synthetic.
    """

    features: np.ndarray
    pdfs: np.ndarray
    phones: np.ndarray
    weights: np.ndarray
    transcripts: list[np.ndarray]
    transcript_frames: np.ndarray
    synthetic_chunks: int


class EgsStore:
    """The real utterances and then the synthetic ones, end to end in a file with a record for each frame.

    These describe the real speech alone:
    mean, deviation: (dim,), of the features.
    pdf_counts:      the frames of each pdf.
    """

    def __init__(
        self, real: Iterable[Example], synthetic: Iterable[Example], path: Path, phone_of_pdf: np.ndarray | None = None
    ) -> None:
        """`phone_of_pdf`, (pdfs,), has to be given if any example has soft labels."""
        self._phone_of_pdf = phone_of_pdf
        self._path = path
        self._frames = 0
        self.pdf_counts = Counter[int]()
        sums = squares = np.zeros(1)  # They take their length from the first example.
        with path.open("wb") as file:
            for example in real:
                features = self._append(example, file).astype(np.float64)  # (frames, dim)
                sums = sums + features.sum(axis=0)  # (dim,)
                squares = squares + (features**2).sum(axis=0)  # (dim,)
                self.pdf_counts.update(example.pdfs.tolist())
            self._real_frames = self._frames
            for example in synthetic:
                self._append(example, file)
        self.mean = sums / self._real_frames
        variance = squares / self._real_frames - self.mean**2
        self.deviation = np.sqrt(np.maximum(variance, 0))

    @property
    def synthetic_share(self) -> float:
        """The share of the stored frames that are synthetic."""
        return 1 - self._real_frames / self._frames

    def draw(self, share: float, context: int, rng: np.random.Generator) -> Batch:
        """Draw chunks with `context` frames on each side. `share` of them, on average, are synthetic."""
        synthetic_chunks = int(share * CHUNKS + rng.random())
        is_synthetic = np.arange(CHUNKS) < synthetic_chunks
        region_starts = np.where(is_synthetic, self._real_frames, 0)
        region_ends = np.where(is_synthetic, self._frames, self._real_frames)
        starts = rng.integers(region_starts, region_ends)  # (CHUNKS,)
        chunks = []
        with self._path.open("rb", buffering=0) as file:
            for index, region in enumerate(map(range, region_starts, region_ends)):
                drawn = np.frombuffer(self._read(file, starts[index], 1, region), self._record)[0]
                starts[index] -= drawn["since_cut"]
                chunks.append(self._read(file, starts[index] - context, CHUNK_FRAMES + 2 * context, region))
        padded = np.frombuffer(b"".join(chunks), self._record).reshape(CHUNKS, -1)  # (CHUNKS, frames with context)
        records = padded[:, context:-context]  # (CHUNKS, CHUNK_FRAMES)

        # A transcript stops before a phone that the chunk's end cuts, or where the chunk's kind of speech ends.
        last_cut = CHUNK_FRAMES - padded["since_cut"][:, -context]  # (CHUNKS,)
        transcript_frames = np.where(starts + CHUNK_FRAMES < region_ends, last_cut, region_ends - starts)
        transcripts = []
        for chunk, frames in zip(records, transcript_frames, strict=True):
            tokens = chunk["tokens"][:frames]
            transcript = np.repeat(chunk["phone"][:frames], tokens)
            transcript[np.cumsum(tokens)[tokens > 1] - 1] = WORD_END
            transcripts.append(transcript)
        pdfs = records["pdfs"].copy()
        phones = records["phone"][..., None].copy() if self._phone_of_pdf is None else self._phone_of_pdf[pdfs]
        weights = records["weights"].copy()
        return Batch(padded["features"], pdfs, phones, weights, transcripts, transcript_frames, synthetic_chunks)

    def _append(self, example: Example, file: BinaryIO) -> np.ndarray:
        """Write an utterance, and return its features with their margins."""
        records = _frame_records(example, labels=1 if self._phone_of_pdf is None else PDFS_A_FRAME)
        self._record = records.dtype
        file.write(records.tobytes())
        self._frames += len(records)
        return records["features"]

    def _read(self, file: BinaryIO, start: int, count: int, region: range) -> bytes:
        """The records of `count` frames. They wrap round within `region`: the real frames, or the synthetic ones."""
        start = region.start + (start - region.start) % len(region)
        before_end = min(count, region.stop - start)
        size = self._record.itemsize
        content = os.pread(file.fileno(), before_end * size, start * size)
        if before_end < count:
            content += self._read(file, region.start, count - before_end, region)
        return content


def _frame_records(example: Example, labels: int) -> np.ndarray:
    """A record for each frame, and _MARGIN more at each end, which repeat the outer frames and have no weight."""
    frames, dim = example.features.shape
    record = [
        ("features", np.float32, (dim,)),
        ("pdfs", np.int32, (labels,)),
        ("weights", np.float32, (labels,)),
        ("phone", np.int32),
        # Where a speech phone starts, 1, or 2 if the end of a word follows it. Elsewhere 0.
        ("tokens", np.int32),
        # The frames since the last place where a chunk may start or end: anywhere but inside a speech phone.
        ("since_cut", np.int32),
    ]
    records = np.zeros(frames + 2 * _MARGIN, record)
    times = np.arange(len(records))
    records["features"] = example.features[np.clip(times - _MARGIN, 0, frames - 1)]

    labelled = records[_MARGIN:-_MARGIN]
    labelled["phone"] = np.repeat(example.phones, example.lengths)
    if example.soft:
        labelled["pdfs"], labelled["weights"] = example.soft
    else:
        labelled["pdfs"][:, 0] = example.pdfs
        labelled["weights"][:, 0] = 1
    phone_starts = np.cumsum(example.lengths) - example.lengths
    labelled["tokens"][phone_starts] = example.phones > SILENCE
    if example.ends_word is not None:
        labelled["tokens"][phone_starts[example.ends_word]] += 1

    may_cut = (records["tokens"] > 0) | (records["phone"] == SILENCE)
    records["since_cut"] = times - np.maximum.accumulate(np.where(may_cut, times, 0))
    return records


def synthetic_shares(available: float, updates: int, options: MixOptions) -> Iterator[float]:
    """The share of synthetic speech in each update. It never exceeds `available`, its share of the data."""
    share = min(available, options.share)
    for update in range(updates):
        is_last_phase = update >= (1 - options.last_phase) * updates
        yield min(share, options.last_share) if is_last_phase else share
