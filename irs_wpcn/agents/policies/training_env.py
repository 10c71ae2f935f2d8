"""What a Stable-Baselines3 policy can learn of the environment that its algorithm plays in.

A policy is given nothing but spaces, and keeps the first ones after `set_env` or `load(env=...)`. So it looks among its
callers for its algorithm, and reads the labels on the spaces of that algorithm's environment.
"""

import contextlib
import copy
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, unwrap_vec_normalize

from irs_wpcn.envs.added_state import frame_space
from irs_wpcn.support.errors import InputError

_MOST_CALLERS = 12
_READS = "EquivariantPolicy reads the channels from the observation"


def calling_algorithm(policy: Any) -> tuple[BaseAlgorithm | None, str]:
    """The algorithm that is building or calling `policy`, with the name of its method that does."""
    frame: Any = sys._getframe(2)
    for _ in range(_MOST_CALLERS):
        caller, method = frame.f_locals.get("self"), frame.f_code.co_name
        if isinstance(caller, BaseAlgorithm):
            building = method == "_setup_model" and caller.policy_class is type(policy)
            return (caller if building or getattr(caller, "policy", None) is policy else None), method
        if (frame := frame.f_back) is None:
            break
    return None, ""


def space_labels(holder: Any) -> dict[str, Any]:
    """What `Interface` has written on the spaces of a policy or an environment. A wrapper may have replaced one."""
    return vars(holder.action_space) | vars(frame_space(holder.observation_space))


def env_labels(env: VecEnv) -> dict[str, Any]:
    """`space_labels` of the innermost environment, as they are now."""
    base = env.unwrapped
    if isinstance(base, DummyVecEnv):
        return space_labels(base.envs[0].unwrapped)
    return space_labels(base)


def refresh_labels(env: VecEnv) -> None:
    """The spaces of a `SubprocVecEnv` are copies, which miss a change of scenario in its processes."""
    base = env.unwrapped
    if isinstance(base, SubprocVecEnv) and not (base.closed or base.waiting) and base.has_attr("scenario_labels"):
        vars(frame_space(base.observation_space)).update(base.get_attr("scenario_labels", 0)[0])


def _frame(observation: Any) -> np.ndarray:
    return np.asarray(observation.get("frame") if isinstance(observation, Mapping) else observation)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=2e-3, atol=1e-6)


def _wrappers(env: VecEnv) -> Iterator[gymnasium.Wrapper]:
    for inner in getattr(env.unwrapped, "envs", ()):
        while isinstance(inner, gymnasium.Wrapper):
            yield inner
            inner = inner.env


def check_wrappers(env: VecEnv) -> None:
    """Refuse the wrappers that can be seen to change the observation without playing."""
    if (normaliser := unwrap_vec_normalize(env)) and normaliser.norm_obs:
        raise InputError(f"{_READS}, so it cannot learn under VecNormalize; give that norm_obs=False")
    for wrapper in _wrappers(env):
        if isinstance(wrapper, gymnasium.wrappers.TransformObservation):
            space, changes = copy.deepcopy(wrapper.env.observation_space), False
            space.seed(0)
            with contextlib.suppress(Exception):  # its function may need a reset first, and is then judged at play
                probe = space.sample()
                changes = not _same(_frame(probe).copy(), _frame(wrapper.func(probe)))
            if changes:
                raise InputError(f"{_READS}, and TransformObservation changes it; remove that, or use 'MlpPolicy'")


def check_observations(algorithm: Any) -> None:
    """Refuse an environment whose wrappers hand on another observation than the one that it made."""
    env = algorithm.env

    def intact() -> bool:
        seen = _frame(algorithm._last_obs)[0]
        return _same(seen, env.get_attr("frame_observation", 0)[0].reshape(-1, len(seen))[0])

    if algorithm._last_obs is not None and env.has_attr("frame_observation") and not intact():
        algorithm._last_obs = env.reset()  # someone else may have played in between
        if not intact():
            raise InputError(
                f"{_READS}, and a wrapper changes it; leave it untouched, put added state beside it in a Dict, model "
                "imperfect CSI with channel_error or pilot_rounds, or use 'MlpPolicy'"
            )
