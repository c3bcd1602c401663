"""From stored features to a model's input: CMVN, then deltas or splicing and LDA, then fMLLR."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import kaldi_native_fbank as knf
import numpy as np

from utils_py.errors import TrisynthError
from utils_py.io.archive import read_object, write_object
from utils_py.io.stream import Reader
from utils_py.io.textfile import is_count, write_lines
from utils_py.runtime.optionfile import read_known_options
from utils_py.runtime.options import spell

# The options of Kaldi's apply-cmvn, add-deltas and splice-feats.
_CMVN_DEFAULTS = {"norm-means": True, "norm-vars": False, "skip-dims": ""}
_DELTA_DEFAULTS = {"delta-order": 2, "delta-window": 2}
_SPLICE_DEFAULTS = {"left-context": 4, "right-context": 4}
_MAX_CONTEXT = 50
_VARIANCE_FLOOR = 1e-20


@dataclass(frozen=True)
class Pipeline:
    """What the `feats=` pipe of Kaldi's scripts does, as a model dir's option files and final.mat describe it.

    In the methods, `dim` is that of the stored features, and CMVN `stats` are (2, dim + 1) as in cmvn.scp.
    """

    norm_means: bool = True
    norm_vars: bool = False
    # The columns that CMVN leaves alone.
    skip_dims: tuple[int, ...] = ()
    delta_order: int = 2
    delta_window: int = 2
    # The frames of left and of right context.
    splice: tuple[int, int] = (4, 4)
    # (output dim, spliced dim), or one column more for an offset. With this matrix, frames are spliced and
    # projected. Without it, deltas are added.
    lda: np.ndarray | None = None

    @classmethod
    def read(cls, directory: Path) -> Pipeline:
        """A model dir's pipeline, from cmvn_opts, delta_opts, splice_opts and final.mat, or else Kaldi's defaults."""
        cmvn = _read_options(directory / "cmvn_opts", _CMVN_DEFAULTS)
        delta = _read_context_options(directory / "delta_opts", _DELTA_DEFAULTS)
        splice = _read_context_options(directory / "splice_opts", _SPLICE_DEFAULTS)
        skip_dims = [column for column in cmvn["skip-dims"].split(":") if column]
        if not all(map(is_count, skip_dims)) or delta["delta-window"] == 0:
            raise TrisynthError(
                f"{directory}: expected --skip-dims such as 13:14:15 in cmvn_opts, and a --delta-window "
                "above 0 in delta_opts. Correct the file."
            )
        lda = None
        if (directory / "final.mat").is_file():
            lda = read_object(directory / "final.mat", Reader.matrix).astype(np.float32)
        return cls(
            norm_means=cmvn["norm-means"],
            norm_vars=cmvn["norm-vars"],
            skip_dims=tuple(map(int, skip_dims)),
            delta_order=delta["delta-order"],
            delta_window=delta["delta-window"],
            splice=(splice["left-context"], splice["right-context"]),
            lda=lda,
        )

    def write(self, directory: Path) -> None:
        """Write the files that `read` takes, with only the options that differ from Kaldi's defaults."""
        skip_dims = ":".join(map(str, self.skip_dims))
        cmvn = {"norm-means": self.norm_means, "norm-vars": self.norm_vars, "skip-dims": skip_dims}
        write_lines(directory / "cmvn_opts", [_format_options(cmvn, _CMVN_DEFAULTS)])
        lda = self.lda
        if lda is None:
            delta = {"delta-order": self.delta_order, "delta-window": self.delta_window}
            delta_opts = _format_options(delta, _DELTA_DEFAULTS)
            if delta_opts or (directory / "delta_opts").exists():
                write_lines(directory / "delta_opts", [delta_opts])
        else:
            splice = {"left-context": self.splice[0], "right-context": self.splice[1]}
            write_lines(directory / "splice_opts", [_format_options(splice, _SPLICE_DEFAULTS)])
            write_object(directory / "final.mat", lambda writer: writer.array(lda))

    def output_dim(self, dim: int) -> int | None:
        """The model's dimension for stored features of `dim` columns. None if the LDA matrix does not fit them."""
        if self.lda is None:
            return dim * (self.delta_order + 1)
        spliced_dim = dim * (sum(self.splice) + 1)
        rows, columns = self.lda.shape
        return rows if columns in (spliced_dim, spliced_dim + 1) else None

    def apply(self, features: np.ndarray, stats: np.ndarray, fmllr: np.ndarray | None = None) -> np.ndarray:
        """The whole pipeline: (frames, dim) to (frames, output dim). `fmllr` is (output dim, output dim + 1)."""
        normalised = self.normalise(features, stats)
        return transform(self.expand(normalised), fmllr)

    def normalise(self, features: np.ndarray, stats: np.ndarray) -> np.ndarray:
        """apply-cmvn, on (frames, dim)."""
        offset, scale = self.offset_and_scale(stats)
        return (features - offset) / scale

    def offset_and_scale(self, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two (dim,) vectors, such that CMVN is (x - offset) / scale."""
        count = stats[0, -1]
        mean = stats[0, :-1] / count
        variance = np.maximum(stats[1, :-1] / count - mean**2, _VARIANCE_FLOOR)
        is_centred = self.centred_columns(len(mean))
        is_scaled = is_centred & self.norm_vars
        offset = np.where(is_centred, mean, 0)
        scale = np.where(is_scaled, np.sqrt(variance), 1)
        return offset.astype(np.float32), scale.astype(np.float32)

    def centred_columns(self, dim: int) -> np.ndarray:
        """(dim,): whether CMVN changes each."""
        return ~np.isin(np.arange(dim), self.skip_dims) & self.norm_means

    def expand(self, normalised: np.ndarray) -> np.ndarray:
        """The step between CMVN and fMLLR: (frames, dim) to (frames, output dim)."""
        if self.lda is None:
            return self.deltas(normalised)
        return transform(self.spliced(normalised), self.lda)

    def deltas(self, features: np.ndarray) -> np.ndarray:
        """add-deltas: (frames, dim) to (frames, dim * (delta_order + 1))."""
        return knf.compute_deltas(knf.DeltaOptions(self.delta_order, self.delta_window), features)

    def spliced(self, features: np.ndarray) -> np.ndarray:
        """splice-feats: (frames, dim) to (frames, dim * (left context + 1 + right context))."""
        return knf.splice_frames(features, knf.SpliceOptions(*self.splice))

    def deltas_as_lda(self, dim: int) -> Pipeline:
        """A pipeline that gives the same deltas by splicing and a matrix, which MLLT can then rotate."""
        context = self.delta_order * self.delta_window
        # Row t of the deltas of an identity matrix holds the weight of every frame in those of frame t.
        impulse_responses = self.deltas(np.eye(2 * context + 1, dtype=np.float32))
        weights = impulse_responses[context].reshape(self.delta_order + 1, -1)  # (orders, spliced frames)
        return replace(self, splice=(context, context), lda=np.kron(weights, np.eye(dim, dtype=np.float32)))


def transform(features: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
    """transform-feats. Without a matrix, the features stay as they are.

    features: (frames, dim).
    matrix:   (output dim, dim), or (output dim, dim + 1) with an offset in its last column.
    """
    if matrix is None:
        return features
    dim = features.shape[1]
    transformed = features @ matrix[:, :dim].T
    if matrix.shape[1] > dim:
        transformed = transformed + matrix[:, dim]
    return transformed.astype(np.float32)


def _read_options(path: Path, defaults: dict[str, Any]) -> dict[str, Any]:
    return read_known_options(path, defaults) if path.is_file() else defaults


def _read_context_options(path: Path, defaults: dict[str, int]) -> dict[str, int]:
    options = _read_options(path, defaults)
    if not all(0 <= value <= _MAX_CONTEXT for value in options.values()):
        raise TrisynthError(f"{path}: expected values from 0 to {_MAX_CONTEXT}. Correct the file.")
    return options


def _format_options(options: dict[str, Any], defaults: dict[str, Any]) -> str:
    return " ".join(f"--{name}={spell(value)}" for name, value in options.items() if value != defaults[name])
