"""The innermost loops of kernels on pointers. Written for LLVM, they cost Numba no time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import IN_LANES, common_type
from .pointers import emit_load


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
        flags = ["contract", "reassoc"]
        product = builder.fmul(*operands, flags=flags)
        builder.store(builder.fadd(builder.load(total), product, flags=flags), total)
        body = builder.block
    # Unrolling would double the time to compile, and slow the short loops down.
    hints = ["llvm.loop.unroll.disable" if vectorize else "llvm.loop.disable_nonforced"]
    loop_id = builder.module.add_metadata([body.name, builder.function.name])
    loop_id.operands = (loop_id, builder.module.add_metadata(hints))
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
def subtract_product(
    _: Any, a: Any, a_step: Any, m: Any, n: Any, k: Any, keep: Any, c: Any, c_step: Any
) -> Any:
    """``C = keep * C − A @ A[:n].T`` through BLAS, for an A of m by k.

    Both are column-major, with a column every `a_step` and `c_step` numbers.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, a_step, m, n, k, keep, c, c_step = values
        alpha, beta = (cgutils.alloca_once_value(builder, x) for x in (keep.type(-1.0), keep))
        alpha, beta, a, c = (builder.bitcast(p, cgutils.voidptr_t) for p in (alpha, beta, a, c))
        letters = [ir.IntType(8)(ord(letter)) for letter in "dnt"]
        arguments = [*letters, m, n, k, alpha, a, a_step, a, a_step, beta, c, c_step]
        # The entrance to SciPy's BLAS that Numba's own `np.dot` takes.
        gemm = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments])
        builder.call(
            cgutils.get_or_insert_function(builder.module, gemm, "numba_xxgemm"), arguments
        )
        return context.get_dummy_value()

    whole = types.int64
    return types.none(a, whole, whole, whole, whole, types.float64, c, whole), emit
