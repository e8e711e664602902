"""The one way that hot loops are compiled: Numba, free of the GIL, with a disk cache."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("bmapq."):
            self.said = True
            print("bmapq: compiling to machine code; later runs reuse it.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing is left to say."""


event.register("numba:compile", _CompilationNotice())


@functools.cache
def _kernel_sources(folder: Path) -> str:
    """A digest of the folder's files that hold kernels."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = (text for text in sources if b"@compiled" in text or b"numba" in text)
    return hashlib.sha256(b"".join(kernels)).hexdigest()


def _ignore_literal_values(kernel: Any) -> None:
    """Numba would compile a kernel again for each constant that another kernel passes to it."""
    template_for = kernel.get_call_template

    def by_type(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return template_for(tuple(map(numba.types.unliteral, arguments)), keywords)

    kernel.get_call_template = by_type


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` with this project's options; use it bare or with more options.

    Numba caches beside the source or, if that is read-only, in the user's cache folder. With
    nowhere to write, every process compiles afresh. Numba's own cache notices only an edit to
    the kernel's file, not to a kernel that it calls, so the whole folder is stamped.
    """
    if function is None:
        return functools.partial(compiled, **options)
    defaults: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel: Any = numba.njit(**(defaults | options))(function)
    _ignore_literal_values(kernel)
    with contextlib.suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
        folder = Path(function.__code__.co_filename).resolve().parent
        kernel._cache._cache_file._source_stamp = _kernel_sources(folder)
    return kernel
