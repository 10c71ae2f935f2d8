"""The Dict that a wrapper observes when it adds state: `frame` untouched, with `devices`, `shared` or both."""

from gymnasium import spaces

from irs_wpcn.support.errors import InputError

ADDED_KEYS = ("devices", "shared")


def frame_space(space: spaces.Space) -> spaces.Space:
    """The environment's own observation space, within `space` or as all of it."""
    return space.get("frame", space) if isinstance(space, spaces.Dict) else space


def check_keys(keys: list[str]) -> None:
    """Refuse a Dict with other keys."""
    if "frame" not in keys or set(keys) - {"frame", *ADDED_KEYS}:
        raise InputError(f"an observation with added state has the keys 'frame', 'devices' and 'shared', not {keys}")


def added_sizes(space: spaces.Space, num_devices: int) -> tuple[int, int]:
    """F and G: the features of each device, and those that all share. 0 where there are none."""
    if not isinstance(space, spaces.Dict):
        return 0, 0
    check_keys(list(space))
    sizes = []
    for key, leading, shape in (("devices", (num_devices,), f"({num_devices}, F)"), ("shared", (), "(G,)")):
        part = space.get(key)
        if part is not None and not (isinstance(part, spaces.Box) and part.shape and part.shape[:-1] == leading):
            raise InputError(f"the observation's {key!r} must be a Box of shape {shape}, not {part}")
        sizes.append(0 if part is None else (part.shape or (0,))[-1])
    return sizes[0], sizes[1]
