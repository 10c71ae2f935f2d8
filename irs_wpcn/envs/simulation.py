"""The one simulation behind every environment, single or batched."""

import os
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.error import ResetNeeded

from irs_wpcn.envs.codecs.base import View
from irs_wpcn.envs.codecs.frame import FrameCodec
from irs_wpcn.envs.codecs.interface import Interface
from irs_wpcn.envs.rendering import Snapshot
from irs_wpcn.envs.source import EpisodeSource
from irs_wpcn.formats.channel_files import load_channels
from irs_wpcn.support.errors import InputError, unknown_name
from irs_wpcn.support.files import PathLike
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.scheduling import uplink_order
from irs_wpcn.system.throughput import frame_outcome


class Step(NamedTuple):
    """What one action led to."""

    observation: np.ndarray
    reward: np.ndarray
    terminated: bool
    info: dict[str, Any]


class Simulation:
    """Plays episodes in lock-step. `num_envs` None plays one, with no leading axis on anything."""

    def __init__(
        self,
        codec: str,
        num_envs: int | None,
        scenario: Scenario | None,
        channels: Channels | PathLike | None,
        fields: dict[str, Any],
    ) -> None:
        if isinstance(channels, str | os.PathLike):
            channels = load_channels(channels)
        if not isinstance(scenario, Scenario | None):
            raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
        if scenario is None and isinstance(channels, Channels):
            fields = {"num_devices": channels.num_devices, "num_elements": channels.num_elements} | fields
        self.scenario = (scenario or Scenario()).replace(**fields)
        self.source = EpisodeSource(self.scenario, num_envs or 1, channels)
        self.interface = Interface(self.scenario, codec)
        self._envs = 0 if num_envs is None else slice(None)
        self._first_state = EpisodeState.initial(self.scenario, () if num_envs is None else (num_envs,))
        self._view: View | None = None
        self.last_info: dict[str, Any] = {}
        # glibc keeps freed memory for reuse only up to twice the largest block it has seen freed. Freeing this one,
        # which is never touched, spares each step the page faults that would otherwise be 40% of its time.
        np.empty(30 * 2**20, np.uint8)

    @property
    def view(self) -> View:
        """What the agent knows now."""
        if self._view is None:
            raise ResetNeeded("call reset() first")
        return self._view

    def reset(self, rng: np.random.Generator, seeded: bool, options: dict[str, Any] | None) -> np.ndarray:
        """Start new episodes and return their first observation."""
        for key in options or ():
            if key != "channels":
                raise unknown_name("reset option", key, ["channels"])
        if seeded:
            self.source.restart(rng)
        self._truth, self._estimate = self.source.take(rng, (options or {}).get("channels"))
        self.last_info = {}
        return self._start_frame(0, self._first_state)

    def _start_frame(self, frame: int, state: EpisodeState) -> np.ndarray:
        self._frame, self._earned = frame, 0.0
        self.channels = self._truth[self._envs, frame]
        known = self.channels if self._estimate is self._truth else self._estimate[self._envs, frame]
        return self._show(View(known, state))

    def _show(self, view: View) -> np.ndarray:
        self._view, self._observation = view, self.interface.observe(view)
        return self._observation.copy()

    def step(self, action: Any) -> Step:
        """Apply `action`. The last step leaves the simulation where it was, so it can be tried with another."""
        scenario, view = self.scenario, self.view
        allocation = self.interface.decode(view, action)
        outcome = frame_outcome(scenario, self.channels, allocation, view.state.charge_j)
        earned = outcome.throughput @ scenario.device_weights
        reward = earned - self._earned
        self.last_info = info = {"allocation": allocation, "throughput": outcome.throughput}
        if view.slot + 1 < self.interface.codec.steps_per_frame:
            self._earned = earned
            # The caller may change what `info` holds, so the view keeps its own copy.
            so_far = Allocation._trusted(*(array.copy() for array in allocation.arrays))
            return Step(self._show(view._replace(slot=view.slot + 1, allocation=so_far)), reward, False, info)
        if not self.interface.has_memory:
            return Step(self._observation.copy(), reward, True, info)

        state = view.state.after(scenario, outcome)
        if scenario.battery_capacity_j:
            info.update(harvested_j=outcome.harvested_j, spent_j=outcome.spent_j, charge_j=state.charge_j.copy())
        if state.frames_left:
            return Step(self._start_frame(self._frame + 1, state), reward, False, info)
        return Step(self.interface.observe(View(view.channels, state, view.slot + 1, allocation)), reward, True, info)

    def encode(self, allocation: Allocation) -> np.ndarray:
        """Return this step's action for `allocation`. A codec that needs no view works before the first reset."""
        stateless = self._view is None and isinstance(self.interface.codec, FrameCodec)
        return self.interface.encode(cast(View, None) if stateless else self.view, allocation)

    def snapshot(self, index: int | None = None) -> Snapshot:
        """The last step of the only environment, or of environment `index`; an empty frame before the first step."""
        scenario, pick = self.scenario, () if index is None else index
        order = np.append(0, 1 + uplink_order(scenario, self.view.channels[pick]))
        if self.last_info:
            allocation, rates = self.last_info["allocation"][pick], self.last_info["throughput"][pick]
        else:
            allocation, rates = Allocation.empty(scenario), np.zeros(scenario.num_devices)
        return Snapshot(scenario, self.source.positions_m(index or 0), allocation, rates, order)
