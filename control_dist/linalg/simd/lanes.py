"""Eight numbers that kernels treat as one, so that they stay in a vector register.

The lanes are eight blocks of an LMI, right-hand sides of a solve, or shifts of a factorisation.
A plain number mixes with them, and stands in every lane. The functions take plain numbers too, so
one kernel serves both. LLVM splits the vector to suit the processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from ..ragged import Floats

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64


def aligned_zeros(count: int, dtype: type = np.float64) -> Floats:
    """Zeros that start on a cache line, so that no vector of them straddles two."""
    room: Floats = np.zeros(count + _CACHE_LINE, dtype)
    start = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[start : start + count]


def rows_of_lanes(*shape: int, dtype: type = np.float64) -> Floats:
    """Aligned zeros of this shape, with a last axis of lanes."""
    return aligned_zeros(int(np.prod(shape)) * LANES, dtype).reshape(*shape, LANES)


class _Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        super().__init__(name=f"{number}x{LANES}")
        self.number = number

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.float64 else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


IN_LANES, _SINGLE_LANES = _Lanes(types.float64), _Lanes(types.float32)


@register_model(_Lanes)
def _model(manager: Any, kind: Any) -> Any:
    vector = VECTOR if kind == IN_LANES else ir.VectorType(ir.FloatType(), LANES)
    return models.PrimitiveModel(manager, kind, vector)


def common_type(*kinds: Any) -> Any:
    """The type of an expression in values of these types. Lanes set its precision."""
    return next((kind for kind in (IN_LANES, _SINGLE_LANES) if kind in kinds), types.float64)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


def broadcast(builder: Any, number: Any) -> Any:
    """Emit the vector that has `number` in every lane."""
    empty = ir.VectorType(number.type, LANES)(None)
    return _shuffled(builder, builder.insert_element(empty, number, ir.IntType(32)(0)), [0] * LANES)


@lower_cast(types.Number, _Lanes)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return broadcast(builder, context.cast(builder, value, source, target.number))


@lower_cast(_Lanes, _Lanes)
def _change_precision(context: Any, builder: Any, _: Any, target: Any, value: Any) -> Any:
    change = builder.fpext if target == IN_LANES else builder.fptrunc
    return change(value, context.get_value_type(target))


def _cast_all(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [context.cast(builder, value, kind, signature.return_type) for value, kind in pairs]


def declare(operation: Callable[..., Any], signature_for: Callable[..., Any]) -> None:
    """Tell Numba an operator's signature for the types of its operands, or None for none."""

    @infer_global(operation)
    class Template(AbstractTemplate):
        def generic(self, operands: Any, _: Any) -> Any:
            return signature_for(*operands)


def _define(instruction: str, *operations: Callable[..., Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _cast_all(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    def signature_for(*kinds: Any) -> Any:
        return result(*kinds) if isinstance(result := common_type(*kinds), _Lanes) else None

    for operation in operations:
        declare(operation, signature_for)
        for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(operation, *kinds)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def if_positive(_: Any, test: Any, yes: Any, no: Any) -> Any:
    """``yes if test > 0 else no``, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, yes, no = _cast_all(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", test, test.type(None)), yes, no)

    return common_type(test, yes, no)(test, yes, no), emit


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], LANES
        if not isinstance(value, _Lanes):
            return sums
        while half := half // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ half for k in range(LANES)]))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return getattr(value, "number", types.float64)(value), emit


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], index, types.intp)
    vector = ir.VectorType(context.get_value_type(array.dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], source_etype=vector)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]`` of `rows_of_lanes` in single or double precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, row), emit


@intrinsic
def converted(_: Any, value: Any, array: Any) -> Any:
    """`value` in the precision of `array`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], value, signature.return_type)

    return _Lanes(array.dtype)(value, array), emit


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[2], value, _Lanes(array.dtype))
        builder.store(number, _row_address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), emit
