"""Kernels that take their arrays as pointers, as in C: ``a + k`` is the part of a from k on.

Numba compiles these twice as fast as kernels on arrays, and they test no index for its sign. They
allocate nothing, and know no lengths. An array of shape ``(n, LANES)`` is n values in lanes.
"""

import gc
import operator
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    unbox,
)

from ..jit import compiled, inlined
from .lanes import IN_LANES, LANES, VECTOR, broadcast, declare

Pointer: TypeAlias = Any  # an array to the caller, and a `_Pointer` within the kernel

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_INDEX = ir.IntType(64)
_OBJECT_HEAD = object.__basicsize__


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
    """In NumPy's C interface, an array's first field after the object's head is its data."""
    field = c.builder.gep(c.builder.bitcast(array, cgutils.voidptr_t), [_INDEX(_OBJECT_HEAD)])
    pointer = c.context.get_value_type(kind).as_pointer()
    return NativeValue(c.builder.load(c.builder.bitcast(field, pointer)))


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

    @cache
    def entry(*kinds: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "a network of this size needs compiled kernels, which have no form in Python; "
                "unset NUMBA_DISABLE_JIT"
            )
        # The compiler makes objects so fast that collecting would take a seventh of its time.
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return dispatcher.compile(tuple(map(_numba_type, kinds)))
            finally:
                if collecting:
                    gc.enable()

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


declare(operator.add, lambda p, k: p(p, types.int64) if _indexes(p, k) else None)
declare(operator.getitem, lambda p, k: p.item(p, types.int64) if _indexes(p, k) else None)
declare(
    operator.setitem, lambda p, k, _: types.none(p, types.int64, p.item) if _indexes(p, k) else None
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
        lanes = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
        mask = builder.icmp_signed("<", lanes, broadcast(builder, count))
        pointer = builder.bitcast(pointer, VECTOR.as_pointer())
        operands = [value, pointer, ir.IntType(32)(8), mask]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        name = f"llvm.masked.store.v{LANES}f64.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
        return context.get_dummy_value()

    return types.none(a, value, types.int64), emit


@intrinsic
def prefetch(_: Any, a: Any, count: Any) -> Any:
    """Start to bring ``a[:count]`` into the cache. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, count = arguments
        hints = [ir.IntType(32)(hint) for hint in (0, 3, 1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(hint.type for hint in hints)])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(LANES)) as (index, _):
            address = builder.bitcast(builder.gep(pointer, [index]), cgutils.voidptr_t)
            builder.call(fetch, [address, *hints])
        return context.get_dummy_value()

    return types.none(a, types.int64), emit
