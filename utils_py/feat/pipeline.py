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
from utils_py.runtime.options import read_known_options, spell

_CMVN = {"norm-means": True, "norm-vars": False, "skip-dims": ""}
_DELTAS = {"delta-order": 2, "delta-window": 2}
_SPLICE = {"left-context": 4, "right-context": 4}
_MAX_CONTEXT = 50


@dataclass(frozen=True)
class Pipeline:
    norm_means: bool = True
    norm_vars: bool = False
    skip_dims: tuple[int, ...] = ()
    delta_order: int = 2
    delta_window: int = 2
    splice: tuple[int, int] = (4, 4)
    # With this matrix, frames are spliced and projected; without it, deltas are added.
    lda: np.ndarray | None = None

    @classmethod
    def read(cls, directory: Path) -> Pipeline:
        values: dict[str, Any] = {}
        for name, defaults in (("cmvn_opts", _CMVN), ("delta_opts", _DELTAS), ("splice_opts", _SPLICE)):
            path = directory / name
            found = read_known_options(path, defaults) if path.is_file() else defaults
            if name != "cmvn_opts" and not all(0 <= value <= _MAX_CONTEXT for value in found.values()):  # type: ignore[operator]
                raise TrisynthError(f"{path}: expected values from 0 to {_MAX_CONTEXT}. Correct the file.")
            values.update(found)
        skipped = [part for part in values["skip-dims"].split(":") if part]
        if not all(map(is_count, skipped)) or not values["delta-window"]:
            raise TrisynthError(
                f"{directory}: expected --skip-dims such as 13:14:15 in cmvn_opts, and a --delta-window "
                "above 0 in delta_opts. Correct the file."
            )
        matrix = directory / "final.mat"
        return cls(
            values["norm-means"],
            values["norm-vars"],
            tuple(map(int, skipped)),
            values["delta-order"],
            values["delta-window"],
            (values["left-context"], values["right-context"]),
            read_object(matrix, Reader.matrix).astype(np.float32) if matrix.is_file() else None,
        )

    def write(self, directory: Path) -> None:
        def write_options(name: str, defaults: dict[str, Any], *values: object) -> None:
            pairs = zip(defaults.items(), values, strict=True)
            changed = [f"--{key}={spell(value)}" for (key, default), value in pairs if value != default]
            if changed or name != "delta_opts" or (directory / name).exists():
                write_lines(directory / name, [" ".join(changed)])

        write_options("cmvn_opts", _CMVN, self.norm_means, self.norm_vars, ":".join(map(str, self.skip_dims)))
        if (lda := self.lda) is None:
            write_options("delta_opts", _DELTAS, self.delta_order, self.delta_window)
        else:
            write_options("splice_opts", _SPLICE, *self.splice)
            write_object(directory / "final.mat", lambda writer: writer.array(lda))

    def output_dim(self, dim: int) -> int | None:
        """The model's dimension for stored features of `dim` columns; None if they do not fit."""
        if self.lda is None:
            return dim * (self.delta_order + 1)
        return len(self.lda) if self.lda.shape[1] - dim * (sum(self.splice) + 1) in (0, 1) else None

    def offset_and_scale(self, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """CMVN is (x - offset) / scale."""
        mean = stats[0, :-1] / stats[0, -1]
        deviation = np.sqrt(np.maximum(stats[1, :-1] / stats[0, -1] - mean**2, 1e-20))
        active = ~np.isin(np.arange(len(mean)), self.skip_dims) & self.norm_means
        offset, scale = np.where(active, mean, 0), np.where(active & self.norm_vars, deviation, 1)
        return offset.astype(np.float32), scale.astype(np.float32)

    def normalise(self, features: np.ndarray, stats: np.ndarray) -> np.ndarray:
        offset, scale = self.offset_and_scale(stats)
        return (features - offset) / scale

    def deltas(self, features: np.ndarray) -> np.ndarray:
        return knf.compute_deltas(knf.DeltaOptions(self.delta_order, self.delta_window), features)

    def spliced(self, features: np.ndarray) -> np.ndarray:
        return knf.splice_frames(features, knf.SpliceOptions(*self.splice))

    def deltas_as_lda(self, dim: int) -> Pipeline:
        """The same features from splicing and a matrix, which MLLT can then rotate."""
        reach = self.delta_order * self.delta_window
        # Row t of the deltas of an identity matrix holds the weight of every frame in those of frame t.
        weights = self.deltas(np.eye(2 * reach + 1, dtype=np.float32))[reach].reshape(self.delta_order + 1, -1)
        return replace(self, splice=(reach, reach), lda=np.kron(weights, np.eye(dim, dtype=np.float32)))

    def expand(self, normalised: np.ndarray) -> np.ndarray:
        if self.lda is None:
            return self.deltas(normalised)
        return transform(self.spliced(normalised), self.lda)

    def apply(self, features: np.ndarray, stats: np.ndarray, fmllr: np.ndarray | None = None) -> np.ndarray:
        return transform(self.expand(self.normalise(features, stats)), fmllr)


def transform(features: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
    """Apply a linear transform, or an affine one that has its offset in a last column."""
    if matrix is None:
        return features
    dim = features.shape[1]
    result = features @ matrix[:, :dim].T
    return (result + matrix[:, dim] if matrix.shape[1] > dim else result).astype(np.float32)
