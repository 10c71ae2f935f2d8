"""Draws that no stage trains on, which track progress and pick the best checkpoint."""

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.oracles import SolverAgent
from irs_wpcn.agents.policies.torch_agent import policy_agent
from irs_wpcn.agents.rollout import play
from irs_wpcn.agents.training.batches import Draws
from irs_wpcn.agents.training.record import Record
from irs_wpcn.optimizers.methods import default_method
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.steering import TINY


def _total(agent: Agent, truth: Channels, estimate: Channels) -> float:
    return float(play(agent, truth, estimate).objective.sum())


class HeldOut:
    """Scores a policy as its share of the exact solver's objective, averaged over the scenarios it trains on."""

    def __init__(self, record: Record, draws: Draws) -> None:
        self._codec, self._cases = record.config.codec, draws.held_out_cases(record.config.held_out_draws)
        methods = [default_method(scenario) for scenario, _, _ in self._cases]
        self.oracle = "gradient" if "gradient" in methods else "fast"
        totals = [
            _total(SolverAgent(case[0], method), *case[1:]) for case, method in zip(self._cases, methods, strict=True)
        ]
        self._oracle = np.array(totals) + TINY
        self.aligned_share = self._share([SolverAgent(scenario, "aligned") for scenario, _, _ in self._cases])

    def _share(self, agents: list[Agent]) -> float:
        totals = [
            _total(agent, truth, estimate) for agent, (_, truth, estimate) in zip(agents, self._cases, strict=True)
        ]
        # Where even the solver earns nothing, there is no share to take.
        return float(np.average(totals / self._oracle, weights=(self._oracle > TINY) + TINY))

    def share(self, policy: BasePolicy) -> float:
        """Score `policy`'s deterministic decisions."""
        return self._share([policy_agent(scenario, policy, self._codec) for scenario, _, _ in self._cases])
