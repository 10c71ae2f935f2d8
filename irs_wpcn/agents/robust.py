"""The oracle for channel error, as an agent."""

import numpy as np

from irs_wpcn.agents.base import Agent
from irs_wpcn.optimizers.robust import robust
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState


class RobustAgent(Agent):
    """Maximises the expected objective, given the estimate and `channel_error`. It spends everything in each frame."""

    def allocate(self, channels: Channels, state: EpisodeState | None = None) -> Allocation:
        self.scenario.check_channels(channels)
        shape, devices = channels.batch_shape, self.scenario.num_devices
        state = state or EpisodeState.initial(self.scenario, shape)
        charge_j = np.broadcast_to(state.charge_j, (*shape, devices)).reshape(-1, devices)
        return robust(self.scenario, channels.reshape(-1), charge_j).reshape(*shape)
