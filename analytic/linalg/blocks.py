"""Compiled arithmetic on single blocks: the innermost loops of the solver.

These kernels allocate nothing, so they do without reference counting, and they are kept out of
line. Both make the solver quicker to run and to compile.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bmapq.compiling import compiled

BLAS_FROM = 8
"""The inner dimension from which a call to BLAS beats a plain loop."""

_intrinsic: Any = intrinsic  # Its first parameter is Numba's to pass, which mypy cannot know.

for _routine in ("dgemm", "zgemm"):
    _address = get_cython_function_address("scipy.linalg.cython_blas", _routine)
    binding.add_symbol(f"bmapq_{_routine}", _address)


@_intrinsic
def out_of_line(typing_context: Any) -> Any:
    """Stops the calling kernel from being copied into its own callers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), emit


@_intrinsic
def _gemm(typing_context: Any, out: Any, left: Any, right: Any) -> Any:
    """out += left @ right by BLAS, in place, for views whose rows are contiguous."""
    if not out.dtype == left.dtype == right.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        c, a, b = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )

        def count(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, builder.trunc(value, ir.IntType(32)))

        def matrix(view: Any) -> list[Any]:
            stride = builder.udiv(builder.extract_value(view.strides, 0), view.itemsize)
            return [view.data, count(stride)]

        plain = cgutils.alloca_once_value(builder, ir.IntType(8)(ord("N")))
        one = cgutils.alloca_once_value(builder, context.get_constant(out.dtype, out.dtype(1)))
        shapes = ((c, 1), (c, 0), (a, 1))  # BLAS sees the transposes, so the factors swap.
        sizes = [count(builder.extract_value(view.shape, axis)) for view, axis in shapes]
        values = [plain, plain, *sizes, one, *matrix(b), *matrix(a), one, *matrix(c)]
        name = "bmapq_zgemm" if isinstance(out.dtype, types.Complex) else "bmapq_dgemm"
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
        return context.get_dummy_value()

    return types.none(out, left, right), emit


@compiled(_nrt=False)
def add_product(
    out: np.ndarray, at: int, left: np.ndarray, start: int, right: np.ndarray, low: int, high: int
) -> None:
    """out[:, at + low : at + high] += left[:, start : start + len(right)] @ right[:, low:high]."""
    out_of_line()
    m, entries = len(right), 0
    if high <= low:
        return
    if m >= BLAS_FROM:
        for i in range(len(left)):
            for entry in left[i, start : start + m]:
                entries += entry != 0
        if 12 * entries > m * len(left):
            _gemm(out[:, at + low : at + high], left[:, start : start + m], right[:, low:high])
            return
    for i in range(len(left)):
        target = out[i, at + low : at + high]
        for j in range(m):
            entry = left[i, start + j]
            if entry != 0:
                source = right[j, low:high]
                for c in range(len(source)):
                    target[c] += entry * source[c]


@compiled(_nrt=False)
def add_scaled(out: np.ndarray, factor: Any, source: np.ndarray) -> None:
    """out += factor * source, for vectors."""
    out_of_line()
    for i in range(len(source)):
        out[i] += factor * source[i]


@compiled(_nrt=False)
def set_block(out: np.ndarray, at: int, source: np.ndarray, block: int, m: int) -> None:
    """Copy the m columns of block number `block` to block number `at` of out."""
    out_of_line()
    for i in range(len(source)):
        for j in range(m):
            out[i, at * m + j] = source[i, block * m + j]


@compiled(_nrt=False)
def clear(out: np.ndarray, low: int, high: int) -> None:
    """out[:, low:high] = 0."""
    out_of_line()
    for i in range(len(out)):
        row = out[i, low:high]
        for c in range(len(row)):
            row[c] = 0


@compiled(_nrt=False)
def largest(rows: np.ndarray, block: int, m: int) -> float:
    """The size of the largest entry in block number `block`."""
    out_of_line()
    size = 0.0
    for i in range(len(rows)):
        for entry in rows[i, block * m : (block + 1) * m]:
            size = max(size, abs(entry.real) + abs(entry.imag))
    return size


@compiled(_nrt=False)
def visits(out: np.ndarray, stay: np.ndarray, exits: np.ndarray, group: int, one: float) -> None:
    """out = (one I - stay)^-1, where `one` is 1 for probabilities and 0 for rates.

    With `group` > 0, a row of `stay` and one of `exits` together
    conserve mass within each group of that many phases. Then every pivot is a sum of outflows, as
    in the elimination of Grassmann, Taksar and Heyman, and the diagonal of `stay` is not read.
    It holds the exit mass instead, and all of `stay` is overwritten.
    """
    out_of_line()
    m = len(stay)
    clear(out, 0, m)
    for i in range(m):
        out[i, i] = 1
        if group:
            stay[i, i] = 0
            for c in range(exits.shape[1]):
                if group == m or c // group == i // group:
                    stay[i, i] += exits[i, c]
    for k in range(m):
        pivot, leaving = one - stay[k, k], stay[k, k]
        if group:
            pivot = leaving
            for j in range(k + 1, (k // group + 1) * group):
                pivot += stay[k, j]
        scale = 1 / pivot if pivot != 0 else pivot + np.inf
        for j in range(m):
            out[k, j] *= scale
            stay[k, j] *= scale
        for i in range(m):
            factor, own = stay[i, k], stay[i, i]
            if i != k and factor != 0:
                add_scaled(stay[i, k + 1 :], factor, stay[k, k + 1 :])
                add_scaled(out[i, : k + 1], factor, out[k, : k + 1])
                if group:
                    stay[i, i] = own + factor * stay[k, k] * (i // group == k // group)
