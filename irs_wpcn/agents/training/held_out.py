"""Draws that no stage trains on, which track progress and pick the best checkpoint."""

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.oracles import SolverAgent
from irs_wpcn.agents.policies.torch_agent import policy_agent
from irs_wpcn.agents.rollout import play
from irs_wpcn.agents.training.batches import Draws
from irs_wpcn.agents.training.record import Record
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.steering import TINY


def _total(agent: Agent, truth: Channels, estimate: Channels) -> float:
    return float(play(agent, truth, estimate).objective.sum())


class HeldOut:
    """Scores a policy as its share of `fast`'s objective, averaged over the scenarios it trains on."""

    def __init__(self, record: Record, draws: Draws) -> None:
        self._codec, self._cases = record.config.codec, draws.held_out_cases(record.config.held_out_draws)
        self._oracle = (
            np.array([_total(SolverAgent(scenario, "fast"), *draws) for scenario, *draws in self._cases]) + TINY
        )
        self.aligned_share = self._share([SolverAgent(scenario, "aligned") for scenario, _, _ in self._cases])

    def _share(self, agents: list[Agent]) -> float:
        totals = [
            _total(agent, truth, estimate) for agent, (_, truth, estimate) in zip(agents, self._cases, strict=True)
        ]
        return float(np.mean(totals / self._oracle))

    def share(self, policy: BasePolicy) -> float:
        """Score `policy`'s deterministic decisions."""
        return self._share([policy_agent(scenario, policy, self._codec) for scenario, _, _ in self._cases])
