"""The agent `pretrained`, where a small network serves open direct links and the broad one takes over from it."""

import functools
import warnings
from pathlib import Path

import numpy as np

from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.agents.policies.onnx_agent import OnnxAgent
from irs_wpcn.agents.policies.onnx_file import read_model
from irs_wpcn.agents.policies.runtime import Inputs
from irs_wpcn.agents.policies.shipped import NARROW, blocked_above, broad_path, pretrained_path
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

_NAME = "the pretrained policy"


def pretrained_agent(scenario: Scenario) -> OnnxAgent:
    """Return the shipped policy for `scenario`."""
    path, fair = pretrained_path(scenario), scenario.objective != "sum"
    restricted = fair or scenario.phase_bits or scenario.duplex == "half"
    # Training covers each of these alone, and `benchmarks/policy.py combinations` finds no lead where they meet.
    for combination, applies in {
        "one device with half duplex, a fair objective or phase_bits": scenario.num_devices == 1 and restricted,
        "a fair objective with pilot_rounds": fair and scenario.pilot_rounds,
    }.items():
        if applies:
            message = f"{_NAME} is outside its trained range: for {combination}, 'aligned' may do as well"
            warnings.warn(message, OutsideTrainingWarning, stacklevel=3)
    return (SwitchingAgent if path.stem in NARROW else OnnxAgent)(scenario, path, _NAME)


class SwitchingAgent(OnnxAgent):
    """Hands each draw whose direct links are blocked to the broad network. Only the channels can tell which."""

    def __init__(self, scenario: Scenario, path: Path, name: str) -> None:
        super().__init__(scenario, path, name)
        self.watch, self._blocked_above = read_model(broad_path(scenario))[1].watch(name), blocked_above(scenario)

    @functools.cached_property
    def _broad(self) -> OnnxAgent:
        return OnnxAgent(self.scenario, broad_path(self.scenario), _NAME)

    def _stays_here(self, draw: Channels) -> bool:
        return self._look_at(draw) <= self._blocked_above

    def _outputs(self, draws: Channels, inputs: Inputs) -> list[np.ndarray]:
        blocked = np.atleast_1d(self._look_at(draws) > self._blocked_above)
        if blocked.all() or not blocked.any():
            return (self._broad if blocked[0] else self)._in_blocks(inputs)
        parts = [
            agent._in_blocks({name: array[rows] for name, array in inputs.items()})
            for agent, rows in ((self, ~blocked), (self._broad, blocked))
        ]
        order = blocked.argsort(kind="stable").argsort()
        return [np.concatenate(pair)[order] for pair in zip(*parts, strict=True)]
