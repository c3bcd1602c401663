"""Sixteen floats as one value, for Numba's compiled loops. LLVM maps them onto whatever vector registers there are.

Numba vectorises long loops by itself, but not ours: they are short, and their running values must stay in registers.
Each lane is computed alone and in order, so results do not depend on the width of the processor's vectors.
Arrays must be contiguous float32, are indexed as if flat, and are not checked for bounds.

Vectors exist only inside compiled functions, where they take +, -, * and /. This doubles an array:

    for start in range(0, len(array), LANES):
        store(array, start, load(array, start) * splat(2))

Most functions here are Numba intrinsics. Such a function is given the types of its arguments, after a typing context
that callers leave out. It returns a signature and a `codegen` that emits LLVM's instructions, or None to refuse them.

Numba's cache does not see a change here: delete the __pycache__ dirs of the modules that use this one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from steps_py.libs.numeric.compiled import compiled

LANES = 16
_FLOAT_BYTES = 4
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LLVM_LANE_INDEX = ir.IntType(32)
# exp holds its argument within this of 0.
_EXP_LIMIT = 24
# Typed as Any, since Numba's own annotations do not know that callers leave out the first argument.
intrinsic: Any = extending.intrinsic


class _VectorType(types.Type):
    """The type of a vector to Numba."""

    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba that a value of that type is one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


_VECTOR = _VectorType()


def _is_contiguous_float32(array_type: Any) -> bool:
    return isinstance(array_type, types.Array) and array_type.dtype == types.float32 and array_type.layout == "C"


def _vector_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _LLVM_VECTOR.as_pointer())


def _permute(builder: Any, vector: Any, source_lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_LLVM_LANE_INDEX, LANES), source_lanes)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector array.flat[index : index + LANES]."""
    if not _is_contiguous_float32(array):
        return None

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index = args
        pointer = _vector_pointer(context, builder, signature.args[0], array, index)
        return builder.load(pointer, align=_FLOAT_BYTES)

    return _VECTOR(array, types.intp), codegen


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set array.flat[index : index + LANES] to the vector."""
    if not _is_contiguous_float32(array):
        return None

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, index, vector = args
        pointer = _vector_pointer(context, builder, signature.args[0], array, index)
        builder.store(vector, pointer, align=_FLOAT_BYTES)

    return types.void(array, types.intp, _VECTOR), codegen


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A vector with the number, as a float32, in every lane."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        in_first_lane = builder.insert_element(_LLVM_VECTOR(ir.Undefined), args[0], _LLVM_LANE_INDEX(0))
        return _permute(builder, in_first_lane, [0] * LANES)

    return _VECTOR(types.float32), codegen


@intrinsic
def if_above(_: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
    """np.where(left > right, if_true, if_false), for four vectors."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, if_true, if_false = args
        return builder.select(builder.fcmp_ordered(">", left, right), if_true, if_false)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), codegen


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The float32 sum of a vector's lanes, added in pairs in a fixed order."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in (8, 4, 2, 1):
            partners = _permute(builder, sums, [lane ^ distance for lane in range(LANES)])
            sums = builder.fadd(sums, partners)
        return builder.extract_element(sums, _LLVM_LANE_INDEX(0))

    return types.float32(_VECTOR), codegen


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    """The square root of each lane, correctly rounded."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.sqrt.v{LANES}f32")
        return builder.call(sqrt, args)

    return _VECTOR(_VECTOR), codegen


def _define_operator(python_operator: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    """Let an operator act on two vectors. `instruction` is the method of LLVM's builder that emits it."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            # The flag lets LLVM fuse a multiplication with an addition.
            return instruction(builder, *args, flags=("contract",))

        return _VECTOR(_VECTOR, _VECTOR), codegen

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(python_operator)
    def for_vectors(left: Any, right: Any) -> Any:
        return implementation if left == right == _VECTOR else None


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.iadd, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.imul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


@njit(inline="always")
def exp(vector: Any) -> Any:
    """The exponential of each lane: within 1e-5 for values up to 0, and within 0.5% for the others.

    Values are held to -24 to 24. A Taylor series gives exp(x / 64), which is then squared six times.
    """
    floored = if_above(vector, splat(-_EXP_LIMIT), vector, splat(-_EXP_LIMIT))
    clipped = if_above(vector, splat(_EXP_LIMIT), splat(_EXP_LIMIT), floored)
    x = clipped * splat(1 / 64)
    result = splat(1) + x * (splat(1) + x * (splat(1 / 2) + x * (splat(1 / 6) + x * splat(1 / 24))))
    for _ in range(6):
        result *= result
    return result


@njit(inline="always")
def log_of_sum(vector: Any) -> Any:
    """The logarithm of each lane, within 1e-3 for values from 1 to 1,000, such as the sums in a log-sum-exp.

    With r the eighth root of x, log x = 16 artanh((r - 1) / (r + 1)). Four terms of that series are taken.
    """
    root = square_root(square_root(square_root(vector)))
    ratio = (root - splat(1)) / (root + splat(1))
    square = ratio * ratio
    return ratio * (splat(16) + square * (splat(16 / 3) + square * (splat(16 / 5) + square * splat(16 / 7))))


@compiled()
def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """(rows, columns rounded up to whole vectors) float32 zeros, with each row starting on a cache line."""
    padded_columns = -(-columns // LANES) * LANES
    size = rows * padded_columns
    buffer = np.zeros(size + LANES, np.float32)
    misalignment = np.intp(buffer.ctypes.data) // _FLOAT_BYTES % LANES
    start = (LANES - misalignment) % LANES
    return buffer[start : start + size].reshape(rows, padded_columns)
