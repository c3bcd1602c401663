"""Sixteen floats as one value, for Numba's compiled loops. LLVM maps them onto whatever vector registers there are.

Numba vectorises long loops by itself, but not ours: they are short, and their running values must stay in registers.
Each lane is computed alone and in order, so results do not depend on the width of the processor's vectors.
Arrays must be contiguous float32, are indexed as if flat, and are not checked for bounds.

Numba's cache does not see a change here: delete the __pycache__ dirs of the modules that use this one.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LANE = ir.IntType(32)
# Callers leave out the first argument of an intrinsic, which Numba's own annotations do not know.
intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


@njit(cache=True)
def padded_size(size: int) -> int:
    return -(-size // LANES) * LANES


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_LANE, LANES), order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4)

    return (_LANES(array, types.intp), emit) if _is_floats(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, _LANES), emit) if _is_floats(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), values[0], _LANE(0)), [0] * LANES)

    return _LANES(types.float32), emit


@intrinsic
def if_above(_: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where left > right, and `other` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _LANES(*[_LANES] * 4), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for step in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(sums, _LANE(0))

    return types.float32(_LANES), emit


@intrinsic
def square_root(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), values)

    return _LANES(_LANES), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _LANES(_LANES, _LANES), emit

    def call(left: Any, right: Any) -> Any:
        return apply(left, right)

    def choose(left: Any, right: Any) -> Any:
        return call if left == right == _LANES else None

    for each in operators:
        overload(each)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub,), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")


@njit(inline="always")
def exp(values: Any) -> Any:
    """A short series for a 64th of each value, squared six times. Values are held to -24 to 24.

    It is within 1e-5 for those up to 0, and within 0.5% for the others.
    """
    small = if_above(values, splat(24), splat(24), if_above(values, splat(-24), values, splat(-24))) * splat(1 / 64)
    result = splat(1) + small * (splat(1) + small * (splat(1 / 2) + small * (splat(1 / 6) + small * splat(1 / 24))))
    for _ in range(6):
        result *= result
    return result


@njit(inline="always")
def log_of_sum(values: Any) -> Any:
    """Within 1e-3 for values from 1 to 1,000: the series of the inverse tanh, for their eighth roots."""
    root = square_root(square_root(square_root(values)))
    ratio = (root - splat(1)) / (root + splat(1))
    square = ratio * ratio
    return ratio * (splat(16) + square * (splat(16 / 3) + square * (splat(16 / 5) + square * splat(16 / 7))))


@njit(cache=True)
def lane_rows(rows: int, columns: int) -> np.ndarray:
    """Zeros, with the columns rounded up to whole lanes, and each row starting on a cache line."""
    size = rows * padded_size(columns)
    spare = np.zeros(size + LANES, np.float32)
    start = (LANES - np.intp(spare.ctypes.data) // 4 % LANES) % LANES
    return spare[start : start + size].reshape(rows, padded_size(columns))
