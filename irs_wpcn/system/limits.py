"""Limits on a network's size, checked before anything large is allocated."""

from irs_wpcn.support.errors import InputError
from irs_wpcn.support.memory import check_bytes

MAX_DEVICES = 1024
MAX_ELEMENTS = 65_536
MAX_PATHS = 2**24
"""Limit on K × M, the reflected paths of one draw."""
MAX_FRAMES = 10_000


def draw_bytes(num_devices: int, num_elements: int) -> int:
    """Memory taken by one draw's four complex128 arrays."""
    return 32 * num_devices * (num_elements + 1)


def check_size(num_devices: int, num_elements: int, num_draws: int = 1) -> None:
    """Refuse sizes beyond the limits."""
    if num_devices > MAX_DEVICES or num_elements > MAX_ELEMENTS or num_devices * num_elements > MAX_PATHS:
        raise InputError(
            f"num_devices {num_devices} with num_elements {num_elements} is beyond the limits: "
            f"{MAX_DEVICES} devices, {MAX_ELEMENTS} elements, and {MAX_PATHS} for their product"
        )
    check_bytes(f"{num_draws} draws of channels", num_draws * draw_bytes(num_devices, num_elements))
