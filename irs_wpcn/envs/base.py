"""What the single and the vector environments have in common."""

import numpy as np

from irs_wpcn.envs.rendering import Renderer
from irs_wpcn.envs.simulation import Simulation
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels


class Simulated:
    """An environment's face onto its `Simulation`. In a vector environment, everything has a leading axis."""

    render_mode: str | None

    def _attach(self, simulation: Simulation, render_mode: str | None) -> None:
        self._simulation, self._renderer = simulation, Renderer(render_mode)
        self.scenario, self.render_mode = simulation.scenario, render_mode

    @property
    def channels(self) -> Channels:
        """The current frame's channels, as the agent knows them."""
        return self._simulation.view.channels

    def encode_action(self, allocation: Allocation) -> np.ndarray:
        """Return the action that plays `allocation` in this step."""
        return self._simulation.encode(allocation)
