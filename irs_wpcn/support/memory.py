"""How much memory may be asked for at once."""

from irs_wpcn.support.errors import InputError

MAX_BYTES = 4 * 2**30
"""Limit on a file, and on the arrays held at once."""


def check_bytes(what: str, size_bytes: float) -> None:
    """Refuse `what` if it is larger than `MAX_BYTES`."""
    if size_bytes > MAX_BYTES:
        raise InputError(
            f"{what} would take {size_bytes / 2**30:.1f} GiB; the limit is {MAX_BYTES // 2**30} GiB at a time"
        )
