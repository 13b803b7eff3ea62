"""Eight numbers that kernels treat as one, so that they stay in a vector register.

The lanes are eight right-hand sides of a solve, or eight shifts of a factorisation. numba's own
vectoriser would keep their running sums in memory. LLVM splits the vector to suit the processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ..ragged import Floats

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64


def rows_of_lanes(*shape: int, dtype: type = np.float64) -> Floats:
    """Zeros of this shape with a last axis of lanes, none of whose rows straddles a cache line."""
    size = int(np.prod(shape)) * LANES * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(*shape, LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], index, types.intp)
    vector = ir.VectorType(context.get_value_type(array.dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], source_etype=vector)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]`` of a contiguous array of single or double precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=4)
        return value if array.dtype == types.float64 else builder.fpext(value, _VECTOR)

    return _LANES(array, row), emit


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = arguments[2]
        if array.dtype != types.float64:
            number = builder.fptrunc(number, ir.VectorType(ir.FloatType(), LANES))
        builder.store(number, _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.cast(builder, arguments[0], number, types.float64)
        first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(number), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], LANES
        while half := half // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ half for k in range(LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(value), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def lane_by_lane(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(left, right), emit

    @overload(operation)
    def _choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
        if left == right == _LANES:
            return lambda left, right: lane_by_lane(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
