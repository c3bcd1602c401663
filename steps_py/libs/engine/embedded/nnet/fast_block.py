"""A residual block of the network in training, for a CPU. It differs from `network.residual_block` in rounding.

Winograd's minimal filtering (Lavin and Gray 2016, "Fast algorithms for convolutional neural networks") needs six matrix
products for four steps, where splicing needs twelve. Normalising, rectifying and dropping out are done on the way.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch

from steps_py.libs.engine.embedded.nnet import block_kernels as kernels
from steps_py.libs.numeric.simd import LANES


def suits(hidden_dim: int) -> bool:
    return hidden_dim % LANES == 0


def fast_block(
    hidden: torch.Tensor, norm: Any, linear: Any, dilation: int, dropout: torch.Tensor, apart: int
) -> torch.Tensor:
    """As `network.residual_block`, in float32."""
    normalisation = _Normalisation.of(hidden.detach().numpy(), norm, apart)
    parameters = (linear.weight, linear.bias, norm.weight, norm.bias)
    return _Block.apply(hidden, *parameters, normalisation, dropout.numpy(), dilation)


@dataclass(frozen=True)
class _Normalisation:
    """One batch's normalisation: scale * hidden + shift.

    averaging: (chunks, chunks), from sums over each chunk's steps to means over all that it is normalised with.
    The others are (chunks, width).
    """

    averaging: np.ndarray
    mean: np.ndarray
    inverse_deviation: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, hidden: np.ndarray, norm: Any, apart: int) -> _Normalisation:
        """The running statistics of `norm` are updated, from the chunks that are not `apart`."""
        chunks, steps, _ = hidden.shape
        averaging = _averaging(chunks, steps, apart)
        mean, mean_square = averaging @ kernels.chunk_sums(hidden, hidden)
        variance = np.maximum(mean_square - mean**2, 0)

        unbiased_variance = variance[-1] / (1 - averaging[-1, -1])
        for running, value in ((norm.running_mean.numpy(), mean[-1]), (norm.running_var.numpy(), unbiased_variance)):
            running += norm.momentum * (value - running)

        inverse_deviation = 1 / np.sqrt(variance + np.float32(norm.eps))
        scale = norm.weight.detach().numpy() * inverse_deviation
        return cls(averaging, mean, inverse_deviation, scale, norm.bias.detach().numpy() - scale * mean)

    def backward(self, gradient: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factors for `kernels.through_normalisation`, and the gradients of the layer's weight and bias."""
        sums, products = kernels.chunk_sums(gradient, hidden)
        standardised_products = (products - self.mean * sums) * self.inverse_deviation
        of_hidden = -self.scale * self.inverse_deviation * (self.averaging @ standardised_products)
        constant = -self.scale * (self.averaging @ sums) - of_hidden * self.mean
        return np.array([self.scale, of_hidden, constant]), standardised_products.sum(axis=0), sums.sum(axis=0)


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any,
        hidden: torch.Tensor,
        weight: torch.Tensor,
        bias: torch.Tensor,
        _norm_weight: torch.Tensor,
        _norm_bias: torch.Tensor,
        normalisation: _Normalisation,
        dropout: np.ndarray,
        dilation: int,
    ) -> torch.Tensor:
        inputs = hidden.numpy()
        starts = _tile_starts(dropout.shape[1], dilation)
        taps = weight.numpy().reshape(len(bias), 3, -1)  # (outputs, taps, inputs)
        matrices = (kernels.TAPS_TO_TERMS @ taps).transpose(1, 0, 2)  # (terms, outputs, inputs)
        terms = kernels.input_terms(inputs, normalisation.scale, normalisation.shift, starts, dilation)
        products = terms @ matrices.transpose(0, 2, 1)  # (terms, rows, outputs)
        outputs, gates = kernels.block_outputs(products, bias.numpy(), dropout, inputs, starts, dilation)
        context.kept = (inputs, normalisation, matrices, terms, gates, starts, dilation)
        return torch.from_numpy(outputs)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Each `of_x` is the gradient of x."""
        inputs, normalisation, matrices, terms, gates, starts, dilation = context.kept
        # Freed now, their memory is still in the processor's cache when it is next needed.
        del context.kept
        of_outputs = gradients[0].contiguous().numpy()
        of_products = kernels.product_gradients(of_outputs, gates, starts, dilation)  # (terms, rows, outputs)
        # The second term counts once towards each of a tile's outputs, as the bias does.
        of_bias = of_products[1].sum(axis=0)
        of_matrices = of_products.transpose(0, 2, 1) @ terms  # (terms, outputs, inputs)
        of_weight = (kernels.TAPS_TO_TERMS.T @ of_matrices.transpose(1, 0, 2)).reshape(len(of_bias), -1)

        of_inputs = kernels.input_gradients(of_products @ matrices, inputs.shape[1], starts, dilation)
        factors, *of_norm = normalisation.backward(of_inputs, inputs)
        kernels.through_normalisation(of_inputs, inputs, factors, of_outputs, dilation)
        return *map(torch.from_numpy, (of_inputs, of_weight, of_bias, *of_norm)), None, None, None


@cache
def _tile_starts(steps: int, dilation: int) -> np.ndarray:
    return np.flatnonzero(np.arange(steps) % (kernels.OUTPUTS * dilation) < dilation)


@cache
def _averaging(chunks: int, steps: int, apart: int) -> np.ndarray:
    is_apart = np.arange(chunks) < apart
    is_together = is_apart[:, None] == is_apart
    return (is_together / (steps * is_together.sum(axis=1))).astype(np.float32)
