"""The unknowns of S starts on n draws, and their score under the throughput formula."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irs_wpcn.system.channels import Channels
from irs_wpcn.system.objective import frame_utility
from irs_wpcn.system.relaxation import relaxed
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.throughput import link_gains, outcome_of_gains, reflection_coefficients

_RELAXED_UNTIL, _RELAXATIONS = 0.7, 24
_FIRST_SOFTNESS, _LAST_SOFTNESS = 0.1, 0.002
_LEAST_RATE = 1e-100
"""Keeps the slope of a logarithm or a root finite."""


class Iterates(NamedTuple):
    """Float64 tensors that lead with (S, n)."""

    phases: Tensor
    """Radians, (S, n, V, M)."""
    log_shares: Tensor
    """The durations are their softmax, (S, n, K+1)."""
    powers: Tensor
    """Shares of each slot's limit, (S, n, K+1)."""
    precoders: Tensor
    """Real and imaginary parts, (S, n, K+1, A, 2). With one antenna, A is 0."""

    def take(self, order: Tensor | slice) -> "Iterates":
        """The starts that `order` names: a slice, or (S', n) for each draw's own."""
        index = order if isinstance(order, slice) else (order, torch.arange(order.shape[1], device=order.device))
        return Iterates(*(part[index] for part in self))

    @classmethod
    def join(cls, *parts: "Iterates") -> "Iterates":
        """Concatenate starts."""
        return cls._make(map(torch.cat, zip(*parts, strict=True)))


class Evaluator:
    """Scores variables for a block of draws, by the scenario's objective or else by `objective`."""

    def __init__(self, scenario: Scenario, channels: Channels, objective: Callable[[Tensor], Tensor] | None) -> None:
        self.scenario, self.channels, self._objective = scenario, channels, objective
        self._tensors = channels._map(lambda array: torch.from_numpy(array.copy()))  # type: ignore[arg-type,return-value]
        self._power_limits = torch.from_numpy(scenario.power_limits_w / scenario.max_power_w)
        self._vector_of_slot = torch.from_numpy(scenario.vector_of_slot)

    def allocation(self, variables: Iterates) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
        """Each vector's phases, the shares of the frame and of Pmax, and the complex precoders."""
        phases, log_shares, powers, precoders = variables
        several = self.scenario.num_antennas > 1
        # Normalising here as well keeps the radial part out of the gradient.
        unit = torch.view_as_complex(precoders / precoders.norm(dim=(-2, -1), keepdim=True)) if several else None
        return phases, log_shares.softmax(-1), powers * self._power_limits, unit

    def scenario_at(self, progress: float) -> Scenario:
        """The scenario to ascend in after this share of the steps. It ends as the true one."""
        level = round(_RELAXATIONS * max(0.0, 1 - progress / _RELAXED_UNTIL)) / _RELAXATIONS
        return relaxed(self.scenario, level) if progress < 1 else self.scenario

    def score(
        self, variables: Iterates, progress: float = 1.0, coefficients: Tensor | None = None, smooth: bool = False
    ) -> Tensor:
        """The objective, (S, n). `coefficients` stand in for the phases' own, and `smooth` softens a minimum."""
        scenario = self.scenario_at(progress)
        phases, time_shares, power_shares, precoders = self.allocation(variables)
        if coefficients is None:
            coefficients = reflection_coefficients(scenario, phases)
        if scenario.beamforming != "dynamic":
            coefficients = coefficients.index_select(-2, self._vector_of_slot)
        gains = link_gains(self._tensors, coefficients, precoders)
        outcome = outcome_of_gains(
            scenario, *gains, time_shares * scenario.usable_s, power_shares * scenario.max_power_w
        )
        rates = outcome.throughput + _LEAST_RATE
        if self._objective:
            return self._objective(rates)
        softness = _FIRST_SOFTNESS * (_LAST_SOFTNESS / _FIRST_SOFTNESS) ** progress
        return frame_utility(scenario, rates, softness * smooth)

    def ranking(self, variables: Iterates, progress: float = 1.0) -> Tensor:
        """Each draw's starts from the best to the worst, (S, n)."""
        return self.score(variables, progress, smooth=progress < 1).argsort(dim=0, descending=True, stable=True)

    def best(self, variables: Iterates) -> Iterates:
        """Each draw's best start under the true scenario."""
        return variables.take(self.ranking(variables)[:1])
