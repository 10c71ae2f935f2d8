"""What the network's torch and ONNX agents share: channels to float32 inputs, and outputs to an allocation."""

import abc
import math

import numpy as np

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.policies.inputs import as_pairs
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import CHANNEL_NAMES, Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario

_BLOCK_PAIRS = 2**14


class GraphAgent(Agent):
    """Runs the equivariant network on blocks of draws small enough to stay in cache."""

    def __init__(self, scenario: Scenario, reads_state: bool) -> None:
        super().__init__(scenario)
        self._reads_state = reads_state
        self._per_frame = np.full((scenario.num_devices + 1, 1), 1 / scenario.frame_s)
        self._block = max(
            1, _BLOCK_PAIRS // (scenario.num_devices * max(scenario.num_vectors, scenario.num_elements // 4))
        )

    @abc.abstractmethod
    def _run(self, inputs: dict[str, np.ndarray]) -> list[np.ndarray]:
        """Map the channels, and the state if the network reads it, to `OUTPUTS`."""

    def allocate(self, channels: Channels, state: EpisodeState | None = None) -> Allocation:
        scenario = self.scenario
        scenario.check_channels(channels)
        batch_shape, draws = channels.batch_shape, channels.reshape(-1)
        count = len(draws.direct_dl)
        if not count:
            return Allocation.empty(scenario, batch_shape)
        inputs = dict(zip(CHANNEL_NAMES, map(as_pairs, draws.arrays), strict=True))
        if self._reads_state:
            state = state or EpisodeState.initial(scenario, batch_shape)
            charge_j = np.broadcast_to(state.charge_j, channels.direct_dl.shape)
            inputs["charge_j"] = charge_j.reshape(count, -1).astype(np.float32)
            inputs["frames_left"] = np.broadcast_to(state.frames_left, batch_shape).reshape(-1, 1).astype(np.float32)
        if count <= self._block:
            outputs = self._run(inputs)
        else:
            blocks = (slice(first, first + self._block) for first in range(0, count, self._block))
            results = [self._run({name: array[block] for name, array in inputs.items()}) for block in blocks]
            outputs = [np.concatenate(parts) for parts in zip(*results, strict=True)]
        phases, durations_s, powers_w, spend_shares = [
            output.astype(float).reshape(batch_shape + output.shape[1:]) for output in outputs
        ]
        if not math.isfinite(np.vdot(phases, phases) + np.vdot(durations_s, durations_s)):
            raise InputError(
                "the policy gave no finite allocation: the channels overflow float32, or its weights are damaged"
            )
        # Remove float32's rounding, so that the limits hold exactly.
        durations_s /= durations_s @ self._per_frame
        return Allocation._trusted(phases, durations_s, np.minimum(powers_w, scenario.power_limits_w), spend_shares)
