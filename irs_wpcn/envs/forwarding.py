"""Lets `wrapper.scenario = ...` reach the environment.

Stable-Baselines3's `set_attr` assigns to the outermost wrapper, and its `get_attr` reads the value back from there,
so a curriculum would seem to work and change nothing. An environment cannot see its wrappers, so the attribute is
declared on their base class. On a user's own wrappers, and around other environments, it stays an ordinary one.
"""

from typing import Any

import gymnasium

from irs_wpcn.envs.base import Simulated

_LIBRARIES = ("gymnasium.", "stable_baselines3.")


def _get(wrapper: gymnasium.Wrapper) -> Any:
    if "scenario" not in vars(wrapper):
        raise AttributeError(f"{type(wrapper).__name__!r} object has no attribute 'scenario'")
    return vars(wrapper)["scenario"]


def _set(wrapper: gymnasium.Wrapper, value: Any) -> None:
    if type(wrapper).__module__.startswith(_LIBRARIES) and isinstance(wrapper.unwrapped, Simulated):
        wrapper.unwrapped.scenario = value
    else:
        vars(wrapper)["scenario"] = value


def _delete(wrapper: gymnasium.Wrapper) -> None:
    _get(wrapper)
    del vars(wrapper)["scenario"]


def forward_scenario() -> None:
    """Declare the attribute."""
    gymnasium.Wrapper.scenario = property(_get, _set, _delete)  # type: ignore[attr-defined]
