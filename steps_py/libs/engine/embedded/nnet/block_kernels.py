"""The compiled loops of `fast_block`: all that lies between its matrix products.

A tile is four outputs of a layer, `dilation` steps apart, with the six inputs that they depend on. Winograd's
F(4, 3) turns those inputs into six terms, and each term's product with a matrix back into the outputs.

Activations are (chunks, steps, width), terms are (6, chunks * tiles, width), and `starts` has each tile's first step.
The width is a multiple of LANES. The last tiles reach past a chunk's end, where inputs are 0 and outputs are dropped.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, if_above, load, splat, store

OUTPUTS = 4
TERMS = 6
# (terms, taps): from a layer's three matrices to those of the terms. These are for the points 0, 1, -1, 2, -2 and
# infinity, as the sums below are.
TAPS_TO_TERMS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32) / 24


@compiled()
def input_terms(
    hidden: np.ndarray, scale: np.ndarray, shift: np.ndarray, starts: np.ndarray, dilation: int
) -> np.ndarray:
    """The terms of scale * hidden + shift. Those two are (chunks, width)."""
    chunks, steps, width = hidden.shape
    terms = np.empty((TERMS, chunks * len(starts), width), np.float32)
    plane = terms[0].size
    gap = dilation * width
    for chunk in range(chunks):
        for tile, start in enumerate(starts):
            for column in range(0, width, LANES):
                factor, offset = load(scale, chunk * width + column), load(shift, chunk * width + column)
                at = (chunk * steps + start) * width + column
                x0 = factor * load(hidden, at) + offset
                x1 = factor * load(hidden, at + gap) + offset
                x2 = factor * load(hidden, at + 2 * gap) + offset
                x3 = factor * load(hidden, at + 3 * gap) + offset if start + 3 * dilation < steps else splat(0)
                x4 = factor * load(hidden, at + 4 * gap) + offset if start + 4 * dilation < steps else splat(0)
                x5 = factor * load(hidden, at + 5 * gap) + offset if start + 5 * dilation < steps else splat(0)
                to = (chunk * len(starts) + tile) * width + column
                store(terms, to, splat(4) * x0 - splat(5) * x2 + x4)
                store(terms, to + plane, x3 + x4 - splat(4) * (x1 + x2))
                store(terms, to + 2 * plane, x4 - x3 + splat(4) * (x1 - x2))
                store(terms, to + 3 * plane, x4 - x2 + splat(2) * (x3 - x1))
                store(terms, to + 4 * plane, x4 - x2 - splat(2) * (x3 - x1))
                store(terms, to + 5 * plane, splat(4) * x1 - splat(5) * x3 + x5)
    return terms


@compiled()
def block_outputs(
    products: np.ndarray, bias: np.ndarray, dropout: np.ndarray, hidden: np.ndarray, starts: np.ndarray, dilation: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the terms' products, rectify, drop out, and add the block's input `hidden`.

    Returns the outputs, and the factor that each sum got on its way there. Both have the shape of `dropout`.
    """
    chunks, steps, width = dropout.shape
    outputs = np.empty_like(dropout)
    gates = np.empty_like(dropout)
    plane = products[0].size
    for chunk in range(chunks):
        for tile, start in enumerate(starts):
            for column in range(0, width, LANES):
                p0, p1, p2, p3, p4, p5 = _six(products, (chunk * len(starts) + tile) * width + column, plane)
                sums = (
                    p0 + (p1 + p2) + (p3 + p4),
                    (p1 - p2) + splat(2) * (p3 - p4),
                    (p1 + p2) + splat(4) * (p3 + p4),
                    (p1 - p2) + splat(8) * (p3 - p4) + p5,
                )
                for output in range(OUTPUTS):
                    step = start + output * dilation
                    if step < steps:
                        to = (chunk * steps + step) * width + column
                        value = sums[output] + load(bias, column)
                        gate = if_above(value, splat(0), load(dropout, to), splat(0))
                        centre = load(hidden, (chunk * hidden.shape[1] + step + dilation) * width + column)
                        store(gates, to, gate)
                        store(outputs, to, centre + gate * value)
    return outputs, gates


@compiled()
def product_gradients(gradient: np.ndarray, gates: np.ndarray, starts: np.ndarray, dilation: int) -> np.ndarray:
    """Back through `block_outputs`, from the gradient of its outputs to that of the terms' products."""
    chunks, steps, width = gradient.shape
    terms = np.empty((TERMS, chunks * len(starts), width), np.float32)
    plane = terms[0].size
    gap = dilation * width
    for chunk in range(chunks):
        for tile, start in enumerate(starts):
            for column in range(0, width, LANES):
                at = (chunk * steps + start) * width + column
                g0 = _product(gradient, gates, at)
                g1 = _product(gradient, gates, at + gap) if start + dilation < steps else splat(0)
                g2 = _product(gradient, gates, at + 2 * gap) if start + 2 * dilation < steps else splat(0)
                g3 = _product(gradient, gates, at + 3 * gap) if start + 3 * dilation < steps else splat(0)
                to = (chunk * len(starts) + tile) * width + column
                store(terms, to, g0)
                store(terms, to + plane, (g0 + g2) + (g1 + g3))
                store(terms, to + 2 * plane, (g0 + g2) - (g1 + g3))
                store(terms, to + 3 * plane, (g0 + splat(4) * g2) + (splat(2) * g1 + splat(8) * g3))
                store(terms, to + 4 * plane, (g0 + splat(4) * g2) - (splat(2) * g1 + splat(8) * g3))
                store(terms, to + 5 * plane, g3)
    return terms


@compiled()
def input_gradients(terms: np.ndarray, steps: int, starts: np.ndarray, dilation: int) -> np.ndarray:
    """Back through the sums of `input_terms`, from the gradient of the terms to that of the normalised inputs."""
    _, rows, width = terms.shape
    chunks = rows // len(starts)
    gradient = np.zeros((chunks, steps, width), np.float32)
    for chunk in range(chunks):
        for tile, start in enumerate(starts):
            for column in range(0, width, LANES):
                t0, t1, t2, t3, t4, t5 = _six(terms, (chunk * len(starts) + tile) * width + column, rows * width)
                sums = (
                    splat(4) * t0,
                    splat(4) * (t2 - t1 + t5) + splat(2) * (t4 - t3),
                    splat(-5) * t0 - splat(4) * (t1 + t2) - (t3 + t4),
                    (t1 - t2) + splat(2) * (t3 - t4) - splat(5) * t5,
                    t0 + (t1 + t2) + (t3 + t4),
                    t5,
                )
                for index in range(TERMS):
                    step = start + index * dilation
                    if step < steps:
                        to = (chunk * steps + step) * width + column
                        store(gradient, to, load(gradient, to) + sums[index])
    return gradient


@compiled()
def chunk_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(2, chunks, width): the sums of `first`, and of `first` times `second`, over the steps."""
    chunks, steps, width = first.shape
    sums = np.empty((2, chunks, width), np.float32)
    for chunk in range(chunks):
        for column in range(0, width, LANES):
            plain = products = splat(0)
            for step in range(steps):
                at = (chunk * steps + step) * width + column
                plain += load(first, at)
                products += _product(first, second, at)
            store(sums, chunk * width + column, plain)
            store(sums, (chunks + chunk) * width + column, products)
    return sums


@compiled()
def through_normalisation(
    gradient: np.ndarray, hidden: np.ndarray, factors: np.ndarray, skipping: np.ndarray, dilation: int
) -> None:
    """Make `gradient` a * gradient + b * hidden + c, and add `skipping`, which came by the residual connection.

    factors: (3, chunks, width), those three.
    """
    chunks, steps, width = hidden.shape
    plane = chunks * width
    for chunk in range(chunks):
        for step in range(steps):
            for column in range(0, width, LANES):
                at = (chunk * steps + step) * width + column
                factor = chunk * width + column
                value = load(factors, factor) * load(gradient, at) + load(factors, factor + plane) * load(hidden, at)
                value += load(factors, factor + 2 * plane)
                if dilation <= step < steps - dilation:
                    value += load(skipping, (chunk * skipping.shape[1] + step - dilation) * width + column)
                store(gradient, at, value)


@njit(inline="always")
def _six(terms: np.ndarray, at: int, plane: int) -> Any:
    return (
        load(terms, at),
        load(terms, at + plane),
        load(terms, at + 2 * plane),
        load(terms, at + 3 * plane),
        load(terms, at + 4 * plane),
        load(terms, at + 5 * plane),
    )


@njit(inline="always")
def _product(first: np.ndarray, second: np.ndarray, at: int) -> Any:
    return load(first, at) * load(second, at)
