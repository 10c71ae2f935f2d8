"""Finding a scenario that was assigned to a wrapper around an environment.

Stable-Baselines3's `set_attr` assigns to the outermost wrapper, and its `get_attr` reads the value back from there, so
a curriculum would seem to work and change nothing. An environment has no link to its wrappers, but they are its callers
as it resets. On a user's own wrapper the attribute stays an ordinary one.
"""

import sys
from types import FrameType
from typing import Any

import gymnasium

_LIBRARIES = ("gymnasium.", "stable_baselines3.")


def take_assigned_scenario(env: gymnasium.Env) -> Any:
    """Remove and return the `scenario` of a library's wrapper through which `env` is being reset; None if none has."""
    found, frame = None, sys._getframe(2)
    caller: FrameType | None = frame
    while caller:
        if caller.f_code.co_name in ("reset", "step") and caller.f_globals.get("__name__", "").startswith(_LIBRARIES):
            wrapper = caller.f_locals.get("self")
            ours = isinstance(wrapper, gymnasium.Wrapper) and "scenario" in vars(wrapper) and wrapper.unwrapped is env
            if ours and type(wrapper).__module__.startswith(_LIBRARIES):
                found = vars(wrapper).pop("scenario")
        caller = caller.f_back
    return found
