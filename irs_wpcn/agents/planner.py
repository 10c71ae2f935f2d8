"""The oracle for batteries, as an agent."""

import numpy as np

from irs_wpcn.agents.robust import RobustAgent
from irs_wpcn.optimizers.planner import plan
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.steering import best_amplitudes


class PlannerAgent(RobustAgent):
    """Prices the energy that each device keeps, from the frames seen so far. Without batteries it is `robust`.

    It remembers how strong the links were in the earlier frames of the episodes that it is playing.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._seen = np.empty((0, 2, 0, scenario.num_devices))

    def allocate(self, channels: Channels, state: EpisodeState | None = None) -> Allocation:
        scenario, shape = self.scenario, channels.batch_shape
        if not scenario.battery_capacity_j:
            return super().allocate(channels)
        scenario.check_channels(channels)
        state, draws = state or EpisodeState.initial(scenario, shape), channels.reshape(-1)
        left = np.rint(np.broadcast_to(state.frames_left, shape)).astype(int).ravel().clip(1, scenario.num_frames)
        charge_j = np.broadcast_to(state.charge_j, (*shape, scenario.num_devices)).reshape(len(draws), -1)
        seen = self._remember(np.array(best_amplitudes(draws)), scenario.num_frames - left)
        return plan(scenario, draws, EpisodeState(charge_j, left), seen).reshape(*shape)

    def _remember(self, present: np.ndarray, frame: np.ndarray) -> np.ndarray:
        if self._seen.shape[1:] != present.shape:
            self._seen = np.full((self.scenario.num_frames, *present.shape), np.nan)
        ahead = np.arange(len(self._seen))[:, None] >= frame
        self._seen[np.broadcast_to(ahead[:, None], self._seen.shape[:-1])] = np.nan
        seen = np.concatenate([self._seen[: frame.max()], present[None]])
        self._seen[frame, :, np.arange(len(frame))] = present.swapaxes(0, 1)
        return seen
