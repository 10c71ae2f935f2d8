"""What the network's torch and ONNX agents share: channels to float32 inputs, and outputs to an allocation."""

import abc
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.policies.coverage import ChannelWatch
from irs_wpcn.agents.policies.inputs import as_pairs
from irs_wpcn.envs.added_state import ADDED_KEYS
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import CHANNEL_NAMES, Channels, finite_array
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.traits import channel_traits, mean_link_budget

Inputs = dict[str, np.ndarray]
_BLOCK_PAIRS = 2**14


class PolicyAgent(Agent):
    """A learned policy, which knows what its training channels were like."""

    watch: ChannelWatch | None = None

    @functools.cached_property
    def _link_budget(self) -> float:
        return mean_link_budget(self.scenario)

    def _look_at(self, draws: Channels) -> Any:
        """Warn if `draws` are unlike the training, and return how far the surface outweighs their direct links."""
        traits = channel_traits(self._link_budget, draws)
        if self.watch:
            self.watch.check(traits)
        return traits[0]


class GraphAgent(PolicyAgent):
    """Runs the equivariant network on blocks of draws small enough to stay in cache."""

    _added_sizes = (0, 0)

    def __init__(self, scenario: Scenario, reads_state: bool, added_sizes: tuple[int, int] = (0, 0)) -> None:
        """`added_sizes` are F and G, of the added state that the network reads."""
        super().__init__(scenario)
        self._reads_state, self._added_sizes = reads_state, added_sizes
        self._per_frame = np.full((scenario.num_devices + 1, 1), 1 / scenario.usable_s)
        links = scenario.num_devices * scenario.num_antennas
        self._block = max(1, _BLOCK_PAIRS // (links * max(scenario.num_vectors, scenario.num_elements // 4)))

    @abc.abstractmethod
    def _run(self, inputs: Inputs) -> list[np.ndarray]:
        """Map the channels, and the state if the network reads it, to `OUTPUTS`."""

    def _run_each(self, blocks: Iterable[Inputs]) -> Iterable[list[np.ndarray]]:
        return map(self._run, blocks)

    def _outputs(self, draws: Channels, inputs: Inputs) -> list[np.ndarray]:
        self._look_at(draws)
        return self._in_blocks(inputs)

    def _in_blocks(self, inputs: Inputs) -> list[np.ndarray]:
        count = len(inputs["direct_dl"])
        if count <= self._block:
            return self._run(inputs)
        blocks = (slice(first, first + self._block) for first in range(0, count, self._block))
        results = self._run_each({name: array[block] for name, array in inputs.items()} for block in blocks)
        return [np.concatenate(parts) for parts in zip(*results, strict=True)]

    def _added_inputs(self, state: EpisodeState | None, batch_shape: tuple[int, ...]) -> Inputs:
        inputs, (per_device, shared) = {}, self._added_sizes
        for name, shape in zip(ADDED_KEYS, ((self.scenario.num_devices, per_device), (shared,)), strict=True):
            if shape[-1]:
                values: Any = getattr(state, name, None)
                if np.shape(values) not in (shape, batch_shape + shape):
                    raise InputError(
                        f"this policy reads added state: state.{name} must have shape {batch_shape + shape}, not "
                        f"{values if values is None else np.shape(values)}; score it with evaluate(env=make_env)"
                    )
                values = np.broadcast_to(finite_array(name, values, float), batch_shape + shape)
                inputs[name] = values.reshape(-1, *shape).astype(np.float32)
        return inputs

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
            charge_j = np.broadcast_to(state.charge_j, (*batch_shape, scenario.num_devices))
            inputs["charge_j"] = charge_j.reshape(count, -1).astype(np.float32)
            inputs["frames_left"] = np.broadcast_to(state.frames_left, batch_shape).reshape(-1, 1).astype(np.float32)
        if any(self._added_sizes):
            inputs |= self._added_inputs(state, batch_shape)
        phases, durations_s, powers_w, spend_shares, *precoding = [
            output.astype(float, "C").reshape(batch_shape + output.shape[1:]) for output in self._outputs(draws, inputs)
        ]
        if not math.isfinite(np.vdot(phases, phases) + np.vdot(durations_s, durations_s)):
            raise InputError(
                "the policy gave no finite allocation: the channels overflow float32, or its weights are damaged"
            )
        # Remove float32's rounding, so that the limits hold exactly.
        durations_s /= durations_s @ self._per_frame
        powers_w, precoders = np.minimum(powers_w, scenario.power_limits_w), None
        if precoding:
            precoders = precoding[0].view(complex)[..., 0]
            precoders /= np.linalg.norm(precoders, axis=-1, keepdims=True)
        return Allocation._trusted(phases, durations_s, powers_w, spend_shares, precoders=precoders)
