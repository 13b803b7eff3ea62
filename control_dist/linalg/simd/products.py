"""The innermost loops of kernels on pointers. Written for LLVM, they cost Numba no time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from .lanes import IN_LANES, LANES, VECTOR, broadcast, common_type
from .pointers import emit_load

_INDEX = ir.IntType(64)
_FLAGS = ["contract", "reassoc"]
# A tile of a matrix product must fit in the vector registers. Its shape changes no result.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
TILE_ROWS, TILE_COLUMNS = LANES * (2 if "+avx512f" in _FEATURES else 1), 6


def _sum_of_products(
    context: Any, builder: Any, length: Any, *factors: Any, vectorize: bool = False
) -> Any:
    """Emit the loop. Each factor is a pointer's type, its value, and its index for each k."""
    result = common_type(*(kind.item for kind, _, _ in factors))
    total = cgutils.alloca_once_value(builder, context.get_value_type(result)(None))
    with cgutils.for_range(builder, length) as loop:
        operands = []
        for kind, pointer, index in factors:
            value = emit_load(context, builder, kind, pointer, index(loop.index))
            operands.append(context.cast(builder, value, kind.item, result))
        product = builder.fmul(*operands, flags=_FLAGS)
        builder.store(builder.fadd(builder.load(total), product, flags=_FLAGS), total)
        body = builder.block
    # Unrolling would slow the compiler, and short loops too. Hints go in a node that names itself.
    hint = "llvm.loop.unroll.disable" if vectorize else "llvm.loop.disable_nonforced"
    loop_id = builder.module.add_metadata([body.name, builder.function.name])
    loop_id.operands = (loop_id, builder.module.add_metadata([hint]))
    body.terminator.set_metadata("llvm.loop", loop_id)
    return builder.load(total)


@intrinsic
def dot(_: Any, a: Any, b: Any, length: Any) -> Any:
    """``Σ a[k] * b[k]`` for k below `length`."""
    result = common_type(a.item, b.item)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        factors = (a, values[0], lambda k: k), (b, values[1], lambda k: k)
        return _sum_of_products(context, builder, values[2], *factors, vectorize=result != IN_LANES)

    return result(a, b, types.int64), emit


@intrinsic
def strided_dot(_: Any, a: Any, a_step: Any, b: Any, b_step: Any, length: Any) -> Any:
    """``Σ a[k * a_step] * b[k * b_step]`` for k below `length`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        left = a, values[0], lambda k: builder.mul(k, values[1])
        right = b, values[2], lambda k: builder.mul(k, values[3])
        return _sum_of_products(context, builder, values[4], left, right)

    return common_type(a.item, b.item)(a, types.int64, b, types.int64, types.int64), emit


@intrinsic
def sparse_dot(_: Any, a: Any, columns: Any, b: Any, length: Any) -> Any:
    """``Σ a[k] * b[columns[k]]`` for k below `length`, with columns of 64 bits."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        right = b, values[2], lambda k: emit_load(context, builder, columns, values[1], k)
        return _sum_of_products(context, builder, values[3], (a, values[0], lambda k: k), right)

    return common_type(a.item, b.item)(a, columns, b, types.int64), emit


@intrinsic
def tile_product(_: Any, a: Any, b: Any, step: Any, length: Any, out: Any) -> Any:
    """``out[j * TILE_ROWS + i] = Σ a[k * step + i] * b[k * step + j]`` for k below `length`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        a, b, step, length, out = values

        def vector_at(pointer: Any, index: int) -> Any:
            return builder.bitcast(builder.gep(pointer, [_INDEX(index)]), VECTOR.as_pointer())

        rows = range(0, TILE_ROWS, LANES)
        sums = {
            (i, j): cgutils.alloca_once_value(builder, VECTOR(None))
            for j in range(TILE_COLUMNS)
            for i in rows
        }
        with cgutils.for_range(builder, length) as loop:
            a, b = (builder.gep(pointer, [builder.mul(loop.index, step)]) for pointer in (a, b))
            left = {i: builder.load(vector_at(a, i), align=8) for i in rows}
            for (i, j), total in sums.items():
                right = broadcast(builder, builder.load(builder.gep(b, [_INDEX(j)])))
                product = builder.fmul(left[i], right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for (i, j), total in sums.items():
            builder.store(builder.load(total), vector_at(out, j * TILE_ROWS + i), align=8)
        return context.get_dummy_value()

    return types.none(a, b, types.int64, types.int64, out), emit
