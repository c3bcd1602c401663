"""Diagonal GMMs: a `final.dubm`, and the mixtures in a `final.mdl`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from utils_py.io.stream import Reader, Writer


@dataclass(frozen=True)
class DiagGmm:
    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def gconsts(self) -> np.ndarray:
        """Each weighted Gaussian's log density at the origin."""
        terms = np.log(2 * np.pi * self.variances) + self.means**2 / self.variances
        return np.log(np.maximum(self.weights, 1e-300)) - 0.5 * terms.sum(axis=1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Rows whose product with quadratic_terms(x) is the log density of each weighted Gaussian."""
        columns = [self.means / self.variances, -0.5 / self.variances, self.gconsts[:, None]]
        return np.hstack(columns)

    def component_log_likes(self, frames: np.ndarray) -> np.ndarray:
        return quadratic_terms(frames.astype(np.float64)) @ self.coefficients.T

    def log_likes(self, frames: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.component_log_likes(frames), axis=1)

    def posteriors(self, frames: np.ndarray) -> np.ndarray:
        scores = self.component_log_likes(frames)
        scores = np.exp(scores - scores.max(axis=1, keepdims=True))
        return scores / scores.sum(axis=1, keepdims=True)

    @classmethod
    def read(cls, reader: Reader) -> DiagGmm:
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
        shaped = scaled_means.shape == precisions.shape and len(weights) == len(precisions) and precisions.size
        finite = all((np.abs(values) < 1e38).all() for values in (weights, scaled_means, precisions))
        if not (shaped and finite and (precisions > 1e-38).all() and weights.min() >= 0 < weights.max()):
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


def quadratic_terms(frames: np.ndarray) -> np.ndarray:
    """Each frame as [x, x squared, 1]."""
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), frames.dtype)])


@dataclass(frozen=True)
class GmmSet:
    """One GMM for each pdf."""

    pdfs: Sequence[DiagGmm]

    @property
    def dim(self) -> int:
        return self.pdfs[0].dim

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each pdf's rows start in `coefficients`, and where the last one's end."""
        return np.cumsum([0] + [len(gmm.weights) for gmm in self.pdfs])

    @cached_property
    def coefficients(self) -> np.ndarray:
        columns = zip(*((gmm.weights, gmm.means, gmm.variances) for gmm in self.pdfs), strict=True)
        return np.ascontiguousarray(DiagGmm(*map(np.concatenate, columns)).coefficients, np.float32)

    @classmethod
    def read(cls, reader: Reader) -> GmmSet:
        reader.expect("<DIMENSION>")
        dim = reader.count()
        reader.expect("<NUMPDFS>")
        pdfs = [DiagGmm.read(reader) for _ in range(reader.count())]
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
