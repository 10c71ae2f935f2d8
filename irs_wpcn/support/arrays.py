"""Writing arithmetic once for NumPy arrays and torch tensors, through the array API standard."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace

Array = Any
"""A NumPy array or a torch tensor."""


def namespace(array: Array) -> Any:
    """The functions that work on `array`. NumPy's own follow the standard, and are quicker than their wrappers."""
    return np if isinstance(array, np.ndarray | np.generic) else array_namespace(array)


def like(array: Array, constant: np.ndarray) -> Array:
    """A real `constant` as the kind, precision and device of `array`."""
    xp = namespace(array)
    return constant if xp is np else xp.asarray(constant, dtype=array.dtype, device=array.device, copy=True)


def at_least(array: Array, floor: float) -> Array:
    """max(array, floor). The standard's `clip` takes several times as long in both libraries."""
    return np.maximum(array, floor) if namespace(array) is np else array.clamp(min=floor)
