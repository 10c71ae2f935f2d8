"""Compiling with Numba, which loads only when this is imported."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering lets sums vectorise. The flags that assume no NaN or infinity stay off.
OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def cached_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk if any folder can be written. Only its own file's changes are seen."""
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**OPTIONS)(function)
