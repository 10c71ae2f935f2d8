"""How much memory may be asked for at once, and how freed memory is kept."""

import numpy as np

from irs_wpcn.support.errors import InputError

MAX_BYTES = 4 * 2**30
"""Limit on a file, and on the arrays held at once."""


def check_bytes(what: str, size_bytes: float) -> None:
    """Refuse `what` if it is larger than `MAX_BYTES`."""
    if size_bytes > MAX_BYTES:
        raise InputError(
            f"{what} would take {size_bytes / 2**30:.1f} GiB; the limit is {MAX_BYTES // 2**30} GiB at a time"
        )


def keep_freed_memory() -> None:
    """Have glibc reuse the temporaries of a batched step, where it would hand them back to the kernel.

    It keeps freed memory only up to twice the largest block that it has seen freed, and ignores blocks above 32 MiB.
    Freeing this one, which is never touched, spares each step the page faults that would be 40% of its time. Buffers
    of our own cannot do that: most temporaries are inside NumPy expressions, or are returned to the caller.
    """
    np.empty(30 * 2**20, np.uint8)
