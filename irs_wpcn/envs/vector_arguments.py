"""Checks of what only a batch takes."""

import numbers
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from irs_wpcn.support.errors import InputError, unknown_name


def parse_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    """Take Gymnasium's mode, its value ("NextStep") or its name in any spelling ("next-step")."""
    word = str(getattr(mode, "value", mode)).lower().replace("-", "").replace("_", "")
    for known in AutoresetMode:
        if word == known.value.lower():
            return known
    raise unknown_name("autoreset_mode", mode, (known.value for known in AutoresetMode))


def parse_reset_mask(mask: Any, num_envs: int) -> np.ndarray | None:
    """Return which copies to reset; None for all of them."""
    if mask is None:
        return None
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != (num_envs,) or not mask.any():
        raise InputError(f"options['reset_mask'] must be {num_envs} booleans, with at least one True")
    return None if mask.all() else mask


def one_seed(seed: Any, num_envs: int, mask: np.ndarray | None) -> int | None:
    """One generator serves all copies, so a list with a seed for each is mixed into one seed."""
    listed = isinstance(seed, list | tuple) or np.ndim(seed) > 0
    if listed and len(seed) != num_envs:
        raise InputError(f"a list of seeds needs {num_envs} entries, one per copy, not {len(seed)}")
    seeds = [entry for copy, entry in enumerate(seed) if mask is None or mask[copy]] if listed else [seed]
    if all(entry is None for entry in seeds):
        return None
    if any(entry is None for entry in seeds):
        raise InputError("one generator serves the whole batch, so a list of seeds must seed every copy or none")
    if not all(isinstance(entry, numbers.Integral) and int(entry) >= 0 for entry in seeds):
        raise InputError(f"a seed must be a whole number of at least 0, not {seed!r}")
    return int(np.random.SeedSequence(list(map(int, seeds))).generate_state(1)[0] if listed else seed)
