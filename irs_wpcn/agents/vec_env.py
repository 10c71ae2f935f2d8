"""The native vector environments as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from irs_wpcn.envs import environment_id
from irs_wpcn.support.errors import InputError


class BatchedVecEnv(VecEnv):
    """Adapts one of this package's vector environments. Both sides reset in the same step, so nothing is lost.

    The copies are one object, so an attribute or method is that of the whole batch, whatever the indices.
    """

    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        columns = {key: value for key, value in info.items() if not key.startswith(("_", "final_"))}
        if "final_obs" in info:
            columns["terminal_observation"] = info["final_obs"]
        columns["TimeLimit.truncated"] = (truncated & ~terminated).tolist()
        rows = zip(*columns.values(), strict=True)
        infos = [dict(zip(columns, row, strict=True)) for row in rows]
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def _owner(self, name: str) -> Any:
        """The outermost of Gymnasium's wrappers that has the attribute, or else the batch itself."""
        env = self.env
        while isinstance(env, gymnasium.vector.VectorWrapper) and not hasattr(env, name):
            env = env.env
        return env

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if attr_name in ("scenario", "repeats") and len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"all copies in a batch share one {attr_name}: set it without indices")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        result = getattr(self._owner(method_name), method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_vec_env(env_id: str, num_envs: int, **arguments: Any) -> VecEnv:
    """Return `num_envs` copies of a registered environment for SB3, with episode statistics."""
    return VecMonitor(BatchedVecEnv(gymnasium.make_vec(environment_id("env", env_id), num_envs, **arguments)))
