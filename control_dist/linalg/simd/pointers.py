"""Kernels that take their arrays as pointers, as in C: ``a + k`` is the part of a from k on.

Numba compiles these twice as fast as kernels on arrays, and they test no index for its sign. They
allocate nothing, and know no lengths. An array of shape ``(n, LANES)`` is n values in lanes.
"""

import operator
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from ..jit import compiled, inlined
from .lanes import IN_LANES, LANES, VECTOR

Pointer: TypeAlias = Any  # an array to the caller, and a `_Pointer` within the kernel

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_INDEX = ir.IntType(64)


class _Pointer(types.Type):
    """``p[k]`` is the `item` that starts ``k * stride`` numbers on."""

    def __init__(self, number: Any, item: Any, stride: int) -> None:
        self.number, self.item, self.stride = number, item, stride
        super().__init__(name=f"Pointer({number}, {item}, {stride})")


@register_model(_Pointer)
def _model(manager: Any, kind: _Pointer) -> Any:
    number = manager.lookup(kind.number).get_data_type()
    return models.PrimitiveModel(manager, kind, number.as_pointer())


@unbox(_Pointer)
def _unbox(kind: _Pointer, array: Any, c: Any) -> Any:
    full = types.Array(kind.number, 2 if kind.item == IN_LANES else 1, "C")
    native = c.unbox(full, array)
    data = c.context.make_array(full)(c.context, c.builder, native.value).data
    return NativeValue(data, native.is_error)


def _kind(value: Any) -> Any:
    """All that the type of an argument depends on."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous or value.shape[1:] not in ((), (LANES,)):
            raise TypeError(f"a kernel cannot take this array of shape {value.shape}")
        return value.dtype, value.ndim
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def _numba_type(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return numba.from_dtype(np.dtype(kind))
    if isinstance(kind[0], type):
        return types.BaseTuple.from_types(tuple(map(_numba_type, kind[1:])), kind[0])
    number = numba.from_dtype(kind[0])
    return _Pointer(number, number, 1) if kind[1] == 1 else _Pointer(number, IN_LANES, LANES)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, for numbers, arrays and named tuples of them."""
    dispatcher = compiled(function, **_OPTIONS)
    entry = cache(lambda *kinds: dispatcher.compile(tuple(map(_numba_type, kinds))))
    return wraps(function)(lambda *arguments: entry(*map(_kind, arguments))(*arguments))


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile for kernels to call."""
    return inlined(function, **_OPTIONS)


def _moved(builder: Any, kind: _Pointer, pointer: Any, index: Any) -> Any:
    return builder.gep(pointer, [builder.mul(index, _INDEX(kind.stride))], inbounds=True)


def _address(builder: Any, kind: _Pointer, pointer: Any, index: Any) -> Any:
    address = _moved(builder, kind, pointer, index)
    return builder.bitcast(address, VECTOR.as_pointer()) if kind.item == IN_LANES else address


def emit_load(context: Any, builder: Any, kind: _Pointer, pointer: Any, index: Any) -> Any:
    alignment = context.get_abi_sizeof(context.get_data_type(kind.number))
    value = builder.load(_address(builder, kind, pointer, index), align=alignment)
    return context.data_model_manager[kind.item].from_data(builder, value)


def _store(context: Any, builder: Any, kind: _Pointer, pointer: Any, index: Any, value: Any) -> Any:
    alignment = context.get_abi_sizeof(context.get_data_type(kind.number))
    value = context.data_model_manager[kind.item].as_data(builder, value)
    builder.store(value, _address(builder, kind, pointer, index), align=alignment)
    return context.get_dummy_value()


def _indexes(pointer: Any, index: Any) -> bool:
    return isinstance(pointer, _Pointer) and isinstance(index, types.Integer)


type_callable(operator.add)(lambda _: lambda p, k: p(p, types.int64) if _indexes(p, k) else None)
type_callable(operator.getitem)(
    lambda _: lambda p, k: p.item(p, types.int64) if _indexes(p, k) else None
)
type_callable(operator.setitem)(
    lambda _: lambda p, k, value: types.none(p, types.int64, p.item) if _indexes(p, k) else None
)
lower_builtin(operator.add, _Pointer, types.int64)(
    lambda _, builder, signature, values: _moved(builder, signature.args[0], *values)
)
lower_builtin(operator.getitem, _Pointer, types.int64)(
    lambda context, builder, signature, values: emit_load(
        context, builder, signature.args[0], *values
    )
)
lower_builtin(operator.setitem, _Pointer, types.int64, types.Any)(
    lambda context, builder, signature, values: _store(context, builder, signature.args[0], *values)
)


@intrinsic
def windows(_: Any, a: Any) -> Any:
    """The pointer w for which ``w[k]`` is ``a[k : k + LANES]``, in lanes."""
    return _Pointer(a.number, IN_LANES, 1)(a), lambda *emitting: emitting[-1][0]


@intrinsic
def numbers(_: Any, a: Any) -> Any:
    """The pointer to the single numbers that make up a."""
    return _Pointer(a.number, a.number, 1)(a), lambda *emitting: emitting[-1][0]


@intrinsic
def store_first(_: Any, a: Any, value: Any, count: Any) -> Any:
    """``a[:count] = value[:count]``, for a `value` in lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, value, count = arguments
        pointer = builder.bitcast(pointer, VECTOR.as_pointer())
        with builder.if_else(builder.icmp_signed(">=", count, _INDEX(LANES))) as (whole, part):
            with whole:
                builder.store(value, pointer, align=8)
            with part, cgutils.for_range(builder, count) as loop:
                number = builder.extract_element(value, loop.index)
                builder.store(number, builder.gep(arguments[0], [loop.index]))
        return context.get_dummy_value()

    return types.none(a, value, types.int64), emit
