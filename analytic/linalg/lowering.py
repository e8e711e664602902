"""The machine code for `out_of_line` and `blas_add_product`; imported only in order to compile."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, lower_builtin, type_callable

from bmapq.analytic.linalg.intrinsics import blas_add_product, out_of_line

for _routine in ("dgemm", "zgemm"):
    _address = get_cython_function_address("scipy.linalg.cython_blas", _routine)
    binding.add_symbol(f"bmapq_{_routine}", _address)


@type_callable(out_of_line)
def _type_out_of_line(context: Any) -> Callable[..., Any]:
    return lambda: types.none


@lower_builtin(out_of_line)
def _emit_out_of_line(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("noinline")
    return context.get_dummy_value()


@type_callable(blas_add_product)
def _type_product(context: Any) -> Callable[..., Any]:
    return lambda out, left, right: types.none if out.dtype == left.dtype == right.dtype else None


@lower_builtin(blas_add_product, types.Array, types.Array, types.Array)
def _emit_product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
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
    one = cgutils.alloca_once_value(builder, context.get_constant(dtype, dtype(1)))
    shapes = ((c, 1), (c, 0), (a, 1))  # BLAS sees the transposes, so the factors swap.
    sizes = [count(builder.extract_value(view.shape, axis)) for view, axis in shapes]
    values = [plain, plain, *sizes, one, *matrix(b), *matrix(a), one, *matrix(c)]
    name = "bmapq_zgemm" if isinstance(dtype, types.Complex) else "bmapq_dgemm"
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
    return context.get_dummy_value()
