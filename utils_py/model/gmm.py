"""Diagonal GMMs: a `final.dubm`, and the mixtures in a `final.mdl`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from utils_py.io.stream import Reader, Writer

# Keeps the log of a weight of zero finite.
_MIN_WEIGHT = 1e-300
# About the range of float32, in which a model is stored and scored.
_MAX_MAGNITUDE = 1e38
_MIN_PRECISION = 1e-38


@dataclass(frozen=True)
class DiagGmm:
    """A mixture of Gaussians with diagonal covariances.

    weights:   (gaussians,).
    means:     (gaussians, dim).
    variances: (gaussians, dim).
    """

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def gconsts(self) -> np.ndarray:
        """(gaussians,): each weighted Gaussian's log density at the origin."""
        terms = np.log(2 * np.pi * self.variances) + self.means**2 / self.variances
        return np.log(np.maximum(self.weights, _MIN_WEIGHT)) - 0.5 * terms.sum(axis=1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(gaussians, 2 * dim + 1): a row times quadratic_terms(x) is that weighted Gaussian's log density at x."""
        columns = [self.means / self.variances, -0.5 / self.variances, self.gconsts[:, None]]
        return np.hstack(columns)

    def posteriors(self, frames: np.ndarray) -> np.ndarray:
        """The probability that each Gaussian made each frame: from (frames, dim) to (frames, gaussians)."""
        log_likes = quadratic_terms(frames.astype(np.float64)) @ self.coefficients.T
        scaled_likes = np.exp(log_likes - log_likes.max(axis=1, keepdims=True))
        return scaled_likes / scaled_likes.sum(axis=1, keepdims=True)

    @classmethod
    def read(cls, reader: Reader) -> DiagGmm:
        """Kaldi stores the inverse variances, and the means times those. Its gconsts are not trusted but recomputed."""
        reader.expect("<DiagGMM>", "<DiagGMMBegin>")
        if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
            reader.vector()
            reader.expect("<WEIGHTS>")
        weights = reader.vector()
        reader.expect("<MEANS_INVVARS>")
        scaled_means = reader.matrix()
        reader.expect("<INV_VARS>")
        precisions = reader.matrix()
        reader.expect("</DiagGMM>", "<DiagGMMEnd>")
        if not _is_valid_gmm(weights, scaled_means, precisions):
            raise reader.error("expected a GMM with matching sizes, finite means and positive variances")
        variances = 1 / precisions.astype(np.float64)
        return cls(weights.astype(np.float64), scaled_means * variances, variances)

    def write(self, writer: Writer) -> None:
        writer.token("<DiagGMM>")
        writer.newline()
        for token, values in (
            ("<GCONSTS>", self.gconsts),
            ("<WEIGHTS>", self.weights),
            ("<MEANS_INVVARS>", self.means / self.variances),
            ("<INV_VARS>", 1 / self.variances),
        ):
            writer.token(token)
            writer.array(values)
        writer.token("</DiagGMM>")
        writer.newline()


def _is_valid_gmm(weights: np.ndarray, scaled_means: np.ndarray, precisions: np.ndarray) -> bool:
    if precisions.size == 0 or scaled_means.shape != precisions.shape or len(weights) != len(precisions):
        return False
    if not all((np.abs(values) < _MAX_MAGNITUDE).all() for values in (weights, scaled_means, precisions)):
        return False
    return bool((precisions > _MIN_PRECISION).all() and weights.min() >= 0 and weights.max() > 0)


def quadratic_terms(frames: np.ndarray) -> np.ndarray:
    """Each frame x as [x, x squared, 1]: from (frames, dim) to (frames, 2 * dim + 1)."""
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), frames.dtype)])


@dataclass(frozen=True)
class GmmSet:
    """One GMM for each pdf, like Kaldi's AmDiagGmm."""

    pdfs: Sequence[DiagGmm]

    @property
    def dim(self) -> int:
        return self.pdfs[0].dim

    @cached_property
    def offsets(self) -> np.ndarray:
        """(pdfs + 1,): where each pdf's rows start in `coefficients`, and where the last one's end."""
        return np.cumsum([0] + [len(gmm.weights) for gmm in self.pdfs])

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(gaussians, 2 * dim + 1), float32: DiagGmm.coefficients of all pdfs, one below the other."""
        stacked = DiagGmm(
            weights=np.concatenate([gmm.weights for gmm in self.pdfs]),
            means=np.concatenate([gmm.means for gmm in self.pdfs]),
            variances=np.concatenate([gmm.variances for gmm in self.pdfs]),
        )
        return np.ascontiguousarray(stacked.coefficients, np.float32)

    @classmethod
    def read(cls, reader: Reader) -> GmmSet:
        reader.expect("<DIMENSION>")
        dim = reader.count()
        reader.expect("<NUMPDFS>")
        num_pdfs = reader.count()
        pdfs = [DiagGmm.read(reader) for _ in range(num_pdfs)]
        if {gmm.dim for gmm in pdfs} != {dim}:
            raise reader.error(f"expected GMMs of dimension {dim}")
        return cls(pdfs)

    def write(self, writer: Writer) -> None:
        writer.token("<DIMENSION>")
        writer.integer(self.dim)
        writer.token("<NUMPDFS>")
        writer.integer(len(self.pdfs))
        for gmm in self.pdfs:
            gmm.write(writer)
