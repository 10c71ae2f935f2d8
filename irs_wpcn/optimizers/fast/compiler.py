"""How the kernels are compiled: as one program, cached under a digest of all their source."""

import copy
import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN or infinity stay off.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LAST_NUMBA_TRIED = (0, 68)


class _LinkOnly(Compiler):
    """Leaves optimisation and machine code to the program that a kernel is linked into.

    Numba would otherwise optimise and assemble each kernel again inside every caller, at every depth, which
    takes three times as long. This reaches into Numba's internals, so later versions get the usual compiler.
    """

    def define_pipelines(self) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda name, environment: None
        library = self.state.library = codegen.create_library(self.state.func_id.func_qualname)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return super().define_pipelines()


def compiled(function: Function) -> Function:
    """Mark a kernel: compiled as part of a `program` that calls it, and plain Python when Python does."""
    pipeline = _LinkOnly if numba.version_info.short <= _LAST_NUMBA_TRIED else Compiler
    return register_jitable(pipeline_class=pipeline, no_cpython_wrapper=True, **_OPTIONS)(function)


def source_digest() -> str:
    """Return a digest of every source file in this package."""
    sources = sorted((path.name, path.read_bytes()) for path in files(__package__).iterdir() if path.name[-3:] == ".py")
    return hashlib.sha256(repr(sources).encode()).hexdigest()[:16]


def program(function: Function) -> Function:
    """Compile `function` and its kernels on first call, and cache the result if any cache folder can be written."""
    # Numba watches only the file that holds `function`, but it names the cache's files after this.
    function.__qualname__ += f"_{source_digest()}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)
