"""The one way that hot loops are compiled: Numba, free of the GIL, with a cache on disk.

Numba's own cache notices an edit to a kernel's file but not to a kernel that it calls, writes
beside the source, where an uninstall leaves it behind, and trusts what it reads. So machine code
is kept here instead: in the user's cache folder, under a digest of all that went into it, with a
checksum. That takes some of Numba's private names, which is why its version has an upper bound.
Nothing here touches Numba's settings or any function but ours.
"""

import contextlib
import functools
import gc
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

import bmapq

_NUMBA_FOLDER = os.environ.get("NUMBA_CACHE_DIR")
CACHE_FOLDER = (
    Path(_NUMBA_FOLDER, "bmapq") if _NUMBA_FOLDER else platformdirs.user_cache_path("bmapq")
) / "machine-code"

_IMPORT = re.compile(r"^from (bmapq[\w.]*) import (\([^)]*\)|.*)|^ *import (bmapq[\w.]*)", re.M)


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` with this project's options; use it bare or with more options.

    Say `no_cpython_wrapper=True` for a kernel that only other kernels call: it compiles far sooner.
    """
    if function is None:
        return functools.partial(compiled, **options)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    defaults: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if options.get("no_cpython_wrapper"):
        defaults["pipeline_class"] = _InnerCompiler
    kernel: Any = numba.njit(**(defaults | options))(function)
    _ignore_literal_values(kernel)
    kernel._compiler.compile = _collecting_no_garbage()(kernel._compiler.compile)
    kernel._cache = _MachineCode(function, options)
    return kernel


def _ignore_literal_values(kernel: Any) -> None:
    """Numba would compile a kernel again for each constant that another kernel passes to it."""
    template_for = kernel.get_call_template

    def by_type(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return template_for(tuple(map(numba.types.unliteral, arguments)), keywords)

    kernel.get_call_template = by_type


@contextlib.contextmanager
def _collecting_no_garbage() -> Iterator[None]:
    """A compilation makes millions of objects, which Python would search through many times."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


class _InnerCode(JITCodeLibrary):
    """Of a kernel that only other kernels call: it stays as LLVM's intermediate code.

    Numba copies a kernel into each of its callers, and optimizes and translates it there again.
    Machine code of its own would never run, and takes most of the time to make.
    """

    def _optimize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        variables = self._get_module_for_linking().global_variables
        # Numba still wants a place for the address of the kernel's environment.
        places = (str(each) for each in variables if each.linkage == binding.Linkage.common)
        self._final_module = binding.parse_assembly("\n".join(places))


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: None, *others: Any) -> None:
        library = _InnerCode(target.codegen(), "inner kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class _MachineCode(NullCache):
    """One file for each signature of a kernel. A file that is missing or damaged is no error."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.function, self.options = function, options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(OSError):
            saved = self._path(sig, target_context.codegen()).read_bytes()
            if saved[:32] == hashlib.sha256(saved[32:]).digest():
                return CompileResult._rebuild(target_context, *serialize.loads(saved[32:]))
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        code = serialize.dumps(cres._reduce())
        with contextlib.suppress(OSError):
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                draft = Path(folder, "draft")
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self.function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        place = (function.__qualname__, function.__code__.co_firstlineno)
        variant = repr((place, signature, enclosed, self.options, codegen.magic_tuple()))
        name = f"{function.__name__}-{hashlib.sha256(variant.encode()).hexdigest()[:24]}"
        return CACHE_FOLDER / source_digest(function.__module__) / name


@functools.cache
def _announce_compiling() -> None:
    """Says once why the first run is slow."""
    from bmapq import progress

    progress.clear()
    print("bmapq: compiling to machine code; later runs reuse it.", file=sys.stderr)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of the versions, and of a module with all of bmapq that it imports, however deep."""
    versions = (bmapq.__version__, numba.__version__, sys.modules["numpy"].__version__, sys.version)
    sources = {__name__: _source(__name__)}
    pending = [module]
    while pending:
        if (name := pending.pop()) not in sources:
            sources[name] = _source(name)
            pending += _imports(sources[name])
    if not sources[module]:
        raise FileNotFoundError(f"the source of {module} cannot be read")
    return hashlib.sha256(repr((versions, sorted(sources.items()))).encode()).hexdigest()[:24]


def _imports(source: str) -> Iterator[str]:
    """The modules that `source` imports from, and the names it takes, which may be modules too."""
    for parent, names, alone in _IMPORT.findall(source):
        yield parent or alone
        yield from (f"{parent}.{name}" for name in re.findall(r"\w+", names))


def _source(module: str) -> str:
    """The text of a loaded module, or nothing if there is none of that name."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_text(encoding="utf-8") if file else ""
