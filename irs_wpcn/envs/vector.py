"""The native vector environments behind `gymnasium.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from irs_wpcn.envs import BATTERY_ID, COMPACT_ID, DEFAULT_ID, SLOTS_ID
from irs_wpcn.envs.base import Simulated
from irs_wpcn.envs.rendering import RENDER_METADATA
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike
from irs_wpcn.support.options import integer
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario


class FrameVectorEnv(Simulated, VectorEnv):
    """`num_envs` copies of `FrameEnv`, computed as one batch. It takes the same arguments.

    Autoreset is same-step: the step that ends an episode returns the next one's first observation, with the last
    one in `info["final_obs"]`. Under next-step autoreset, one-frame episodes would waste every second step. The
    step's own `allocation` (one per environment) and `throughput` are in `info`, and also in `info["final_info"]`
    when it ends the episodes. All copies end together.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}
    _id = DEFAULT_ID

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        scenario: Scenario | str | None = None,
        channels: Channels | PathLike | None = None,
        *,
        repeats: int = 1,
        **fields: Any,
    ) -> None:
        self.num_envs = integer(1)("num_envs", num_envs)
        self._attach(self.num_envs, render_mode, scenario, channels, fields)
        self.repeats = repeats
        self.single_observation_space = self._simulation.interface.observation_space
        self.single_action_space = self._simulation.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def repeats(self) -> int:
        """r: from the next reset or autoreset on, copies i·r to i·r + r − 1 play the same episode."""
        return self._simulation.source.repeats

    @repeats.setter
    def repeats(self, repeats: int) -> None:
        repeats = integer(1)("repeats", repeats)
        if self.num_envs % repeats:
            raise InputError(f"repeats {repeats} must divide num_envs {self.num_envs}")
        self._simulation.source.repeats = repeats

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if isinstance(seed, list | tuple):  # one generator serves all copies
            seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        super().reset(seed=seed)
        return self._simulation.reset(self.np_random, seed is not None, options), {}

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        observations, rewards, terminated, step_info = self._simulation.step(actions)
        if self.render_mode == "human":
            self.render()
        each = map(Allocation._trusted, *step_info["allocation"].arrays)
        info = self._masked(step_info | {"allocation": np.fromiter(each, object, self.num_envs)})
        if terminated:
            info = info | self._masked({"final_obs": observations, "final_info": info})
            observations = self._simulation.begin(self.np_random)
        return observations, rewards, np.full(self.num_envs, terminated), np.zeros(self.num_envs, bool), info

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Add Gymnasium's `_key` masks, which say that every copy has an entry."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}

    def render(self) -> Any:
        """Return one picture or text per environment; `human` shows the first."""
        if self.render_mode is None:
            return None
        if self.render_mode == "human":
            return self._renderer.render(self._simulation.snapshot(0))
        return tuple(self._renderer.render(self._simulation.snapshot(index)) for index in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()


class SlotsVectorEnv(FrameVectorEnv):
    """`num_envs` copies of `SlotsEnv`."""

    _id = SLOTS_ID


class CompactVectorEnv(FrameVectorEnv):
    """`num_envs` copies of `CompactEnv`."""

    _id = COMPACT_ID


class BatteryVectorEnv(FrameVectorEnv):
    """`num_envs` copies of `BatteryEnv`."""

    _id = BATTERY_ID
