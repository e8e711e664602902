"""A private view of a `Loop`, which lets the compiler treat its many small steps as one function.

Numba counts references to an array whenever a step touches one, and must read a record's field
again after any write, in case the two overlap. That makes an event loop 20 times as slow. In the
view the arrays are borrowed, so nothing is counted, and the state and the settings are copies on
the stack, which can live in registers.
"""

from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

COPIED = ("state", "given")


def borrow(loop: Any) -> Any:
    """The view. It is valid until the calling function returns."""
    return loop


def give_back(view: Any, loop: Any) -> None:
    """Save the view's state in the loop's."""


def _borrow(typing: Any, loop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        members = cgutils.unpack_tuple(builder, arguments[0])
        for place, (name, kind) in enumerate(zip(loop.fields, loop.types, strict=True)):
            if name in COPIED:
                copy = cgutils.alloca_once(builder, context.get_data_type(kind))
                _copy(context, builder, kind, members[place], copy)
                members[place] = copy
            elif isinstance(kind, types.Array):
                array = cgutils.create_struct_proxy(kind)(context, builder, value=members[place])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                members[place] = array._getvalue()
        return context.make_tuple(builder, loop, members)

    return loop(loop), generate


def _give_back(typing: Any, view: Any, loop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy, original = (builder.extract_value(each, 0) for each in arguments)
        _copy(context, builder, loop[0], copy, original)
        return context.get_dummy_value()

    return types.none(view, loop), generate


def _copy(context: Any, builder: Any, record: Any, source: Any, target: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, context.get_constant(types.intp, record.size), 1)


if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    borrow, give_back = intrinsic(_borrow), intrinsic(_give_back)  # type: ignore[assignment]
