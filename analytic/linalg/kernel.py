"""Inner loops that run compiled or, in a process too short to repay that, in the interpreter.

Loading Numba takes longer than most single questions, and compiling takes ten times as long again.
So a kernel is compiled only when it is first needed, and inside `interpreting()` its source simply
runs as Python until that has cost about as much as loading Numba would.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

INTERPRETED_CALLS = 300_000
"""Nearly a second of interpreted kernels."""

_ENTRIES_PER_CALL = 2000
"""Arithmetic on this many entries takes about as long as the call that does it."""


class Kernel:
    """A function of arrays that allocates nothing, callable from Python and from compiled code."""

    calls_left = 0.0
    """How many more calls, of all kernels together, are interpreted."""

    def __init__(
        self, source: Callable[..., Any], in_numpy: Callable[..., Any] | None, **options: Any
    ) -> None:
        functools.update_wrapper(self, source)
        self._source, self._interpreted, self._options = source, in_numpy or source, options

    def __call__(self, *arguments: Any) -> Any:
        if Kernel.calls_left > 0:
            Kernel.calls_left -= 1 + getattr(arguments[0], "size", 0) / _ENTRIES_PER_CALL
            if (result := self._interpreted(*arguments)) is not NotImplemented:
                return result
        return self.compiled(*arguments)

    @staticmethod
    def affords(entries: float) -> bool:
        """Charge for arithmetic on that many entries; False if it is too much to interpret."""
        Kernel.calls_left -= 10 + entries / _ENTRIES_PER_CALL
        return Kernel.calls_left > 0 and entries < 10_000_000

    @functools.cached_property
    def compiled(self) -> Any:
        """As Python calls it. An inlined one may return views, which its machine code could not."""
        return self._source if self._options.get("inline") else self._compile()

    @functools.cached_property
    def inner(self) -> Any:
        """As compiled code calls it."""
        return self._compile(no_cpython_wrapper=True)

    def _compile(self, **options: Any) -> Any:
        import bmapq.analytic.linalg.lowering  # noqa: F401  (teaches Numba the intrinsics)
        from bmapq.compiling import compiled

        return compiled(self._source, **self._options, **options)

    def __getattr__(self, name: str) -> Any:
        """To Numba, which asks for the type of what a compiled caller calls, this is its own."""
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.inner, name)


def kernel(
    source: Callable[..., Any] | None = None,
    *,
    in_numpy: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Make a `Kernel`; use it bare, or with options for Numba.

    A loop over single entries is slow in the interpreter, so it may say the same `in_numpy`;
    that function returns `NotImplemented` to leave a large case to the compiled one.
    Kernels do without reference counting, which makes them quicker to run and to compile.
    """
    if source is None:
        return functools.partial(kernel, in_numpy=in_numpy, **options)
    return Kernel(source, in_numpy, _nrt=False, **options)


@contextmanager
def interpreting(calls: float | None = None) -> Iterator[None]:
    """Interpret the first `calls` calls of kernels; by default none if Numba is loaded already.

    Results may differ from the compiled ones by rounding.
    """
    if calls is None:
        calls = 0 if "numba" in sys.modules else INTERPRETED_CALLS
    Kernel.calls_left = calls
    try:
        with np.errstate(all="ignore"):  # As in compiled code; callers check what comes out.
            yield
    finally:
        Kernel.calls_left = 0
