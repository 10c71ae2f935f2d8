"""How the kernels are compiled: as one program, cached under a digest of all their source."""

import copy
import hashlib
from importlib.resources import files
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from irs_wpcn.support.compilation import OPTIONS, Function, cached_kernel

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


def compiled(function: Function, **options: Any) -> Function:
    """Mark a kernel: compiled as part of a `program` that calls it, and plain Python when Python does."""
    pipeline = _LinkOnly if numba.version_info.short <= _LAST_NUMBA_TRIED else Compiler
    return register_jitable(pipeline_class=pipeline, no_cpython_wrapper=True, **OPTIONS, **options)(function)


def borrowing(function: Function) -> Function:
    """Mark a kernel that neither makes nor returns an array, and so need not count references to any."""
    return compiled(function, _nrt=False)


def source_digest() -> str:
    """Return a digest of every source file in this package, and of the options that they are compiled with."""
    paths = [*files(__package__).iterdir(), files("irs_wpcn.support") / "compilation.py"]
    sources = sorted((path.name, path.read_bytes()) for path in paths if path.name.endswith(".py"))
    return hashlib.sha256(repr(sources).encode()).hexdigest()[:16]


def program(function: Function) -> Function:
    """Compile `function` and its kernels on first call, and cache the result if any cache folder can be written."""
    # Numba watches only the file that holds `function`, but it names the cache's files after this.
    function.__qualname__ += f"_{source_digest()}"
    return cached_kernel(function)
