"""Soft labels: post.ark in an alignment dir, with the likeliest pdfs of each frame in Kaldi's format for posteriors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader, Writer

POSTERIOR_FILE = "post.ark"
PDFS_A_FRAME = 8
# Kaldi writes its size in bytes before each number.
_NUMBER_BYTES = 4
_PAIR = [("pdf_size", "u1"), ("pdf", "<i4"), ("weight_size", "u1"), ("weight", "<f4")]
_FRAME = np.dtype([("count_size", "u1"), ("count", "<i4"), ("pairs", _PAIR, (PDFS_A_FRAME,))])


class SoftLabels(NamedTuple):
    """Both are (frames, PDFS_A_FRAME). The weights of a frame sum to 1."""

    pdfs: np.ndarray
    weights: np.ndarray

    @classmethod
    def likeliest(cls, scores: np.ndarray) -> SoftLabels:
        """From log posteriors, (frames, pdfs), which need not be normalised."""
        padded = np.pad(scores, ((0, 0), (0, max(PDFS_A_FRAME - scores.shape[1], 0))), constant_values=-np.inf)
        pdfs = np.argsort(-padded, axis=1, kind="stable")[:, :PDFS_A_FRAME]
        best = np.take_along_axis(padded, pdfs, axis=1)
        weights = np.exp(best - best[:, :1])
        return cls(np.minimum(pdfs, scores.shape[1] - 1), weights / weights.sum(axis=1, keepdims=True))


def write_soft_labels(ali_dir: Path, labels: Iterable[tuple[str, SoftLabels]]) -> None:
    with (ali_dir / POSTERIOR_FILE).open("wb") as file:
        for utterance, soft in labels:
            frames = np.empty(len(soft.pdfs), _FRAME)
            frames["count_size"] = frames["pairs"]["pdf_size"] = frames["pairs"]["weight_size"] = _NUMBER_BYTES
            frames["count"] = PDFS_A_FRAME
            frames["pairs"]["pdf"] = soft.pdfs
            frames["pairs"]["weight"] = soft.weights
            header = Writer()
            header.integer(len(frames))
            file.write(utterance.encode() + b" " + header.getvalue() + frames.tobytes())


def read_soft_labels(ali_dir: Path) -> Iterator[tuple[str, SoftLabels]]:
    """Those of each utterance that has any."""
    if (ali_dir / POSTERIOR_FILE).is_file():
        yield from read_archive(ali_dir / POSTERIOR_FILE, _read_entry)


def copy_soft_labels(sources: Sequence[Path], target: Path, utterances: Iterable[str]) -> None:
    """From some alignment dirs to a new one, for these utterances."""
    if any((source / POSTERIOR_FILE).is_file() for source in sources):
        wanted = set(utterances)
        write_soft_labels(
            target, (entry for source in sources for entry in read_soft_labels(source) if entry[0] in wanted)
        )


def _read_entry(reader: Reader) -> SoftLabels:
    frames = np.frombuffer(reader.take(reader.count() * _FRAME.itemsize), _FRAME)
    pdfs, weights = frames["pairs"]["pdf"].copy(), frames["pairs"]["weight"].copy()
    if (frames["count"] != PDFS_A_FRAME).any() or (pdfs < 0).any() or not np.isfinite(weights).all():
        raise reader.error(f"expected {PDFS_A_FRAME} pdfs for each frame, as sample-pseudo writes them")
    return SoftLabels(pdfs, weights)
