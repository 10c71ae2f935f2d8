"""An agent of your own. Benchmark it with

python evaluate.py --agents examples/my_agent.py:StrongestOnly aligned fast
"""

import numpy as np

from irs_wpcn import Agent, Allocation, Channels, EpisodeState


class StrongestOnly(Agent):
    """Charge the device with the best direct links for a third of the frame, then listen to it alone."""

    def allocate(self, channels: Channels, state: EpisodeState | None = None) -> Allocation:
        # `channels` is one draw or a batch, so everything is indexed from the last axis.
        scenario, slots = self.scenario, np.arange(self.scenario.num_devices + 1)
        device = np.abs(channels.direct_dl * channels.direct_ul).argmax(-1)[..., None]

        def align(direct: np.ndarray, cascade: np.ndarray) -> np.ndarray:
            return np.take_along_axis(np.angle(direct)[..., None] - np.angle(cascade), device[..., None], -2)

        charging = align(channels.direct_dl, channels.cascade_dl)
        listening = align(channels.direct_ul, channels.cascade_ul)
        phases = np.where(scenario.vector_of_slot[:, None] == 0, charging, listening)
        durations_s = scenario.usable_s * ((slots == 0) / 3 + (slots == device + 1) * 2 / 3)
        powers_w = np.broadcast_to(scenario.max_power_w * (slots == 0), durations_s.shape)
        return Allocation(phases=phases, durations_s=durations_s, powers_w=powers_w)
