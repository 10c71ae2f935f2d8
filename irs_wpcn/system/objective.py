"""The one definition of what is maximised."""

from typing import Any

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.system.channels import finite_array
from irs_wpcn.system.scenario import Scenario

OBJECTIVE_NAMES = {"sum": "sum throughput", "proportional": "geometric mean throughput", "max-min": "least throughput"}
"""What tables, plots and pictures call each objective."""


def utility(scenario: Scenario, rates: Any) -> Any:
    """Return the scenario's objective in bit/Hz, (...), for each device's throughput R, (..., K).

        sum            Σ_k w_k R[k]
        proportional   exp(Σ_k w_k ln R[k] / Σ_k w_k)
        max-min        the least R[k] / w_k

    A device of weight 0 does not count. The objective is that of one frame, and is also the frame's reward.
    """
    rates = finite_array("rates", rates, float)
    if rates.shape[-1:] != (scenario.num_devices,):
        raise InputError(f"rates has shape {rates.shape}, but num_devices is {scenario.num_devices}")
    if rates.min(initial=0) < 0:
        raise InputError("rates must not be negative")
    return frame_utility(scenario, rates)


def frame_utility(scenario: Scenario, rates: np.ndarray) -> Any:
    """The arithmetic of `utility`, for rates that come from `throughput`."""
    weights = scenario.device_weights
    if scenario.objective == "sum":
        return rates @ weights
    if scenario.objective == "proportional":
        return np.prod(rates ** (weights / weights.sum()), -1)  # 0⁰ is 1, so a device of weight 0 drops out
    return (rates[..., weights > 0] / weights[weights > 0]).min(-1)
