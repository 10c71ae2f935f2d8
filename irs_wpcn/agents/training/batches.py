"""Training draws. Each batch depends only on the seed and its number, so a resumed run sees the same ones."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import torch

from irs_wpcn.agents.policies.coverage import RANGES, Ranges
from irs_wpcn.agents.policies.network.physics import Conditions, Links, channel_tensors, normalise
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.generator import estimate_channels
from irs_wpcn.system.scenario import Scenario

# Seeds are (seed, stream, number). `evaluate` uses plain integers, which never name the same draws as a triple.
IMITATION, GRADIENT, HELD_OUT, ENVIRONMENT = range(1, 5)
_SCENARIOS_PER_BATCH = 8
_LOW_POWER_DBM = (-30, 20)


class Batch(NamedTuple):
    """Episodes of one size, with equally many in a row from each scenario."""

    scenarios: list[Scenario]
    truth: Channels
    """(B, frames)."""
    estimate: Channels

    def by_scenario(self) -> list[tuple[Scenario, Channels, Channels]]:
        """Each scenario with its true and estimated episodes."""
        size = len(self.truth) // len(self.scenarios)
        rows = (slice(first, first + size) for first in range(0, len(self.truth), size))
        return [
            (scenario, self.truth[row], self.estimate[row]) for scenario, row in zip(self.scenarios, rows, strict=True)
        ]

    def tensors(self, device: torch.device) -> tuple[Conditions, list[tuple[Links, Links]]]:
        """Return the first frame's conditions, and each frame's true and estimated links."""
        frames = []
        for frame in range(self.truth.batch_shape[1]):
            truth = normalise(*channel_tensors(self.truth[:, frame], device))
            exact = self.estimate is self.truth
            frames.append((truth, truth if exact else normalise(*channel_tensors(self.estimate[:, frame], device))))
        return Conditions.of(self.scenarios, len(self.truth) // len(self.scenarios), device), frames


def draw_batch(scenario: Scenario, vary: Ranges, size: int, seed: tuple[int, int, int]) -> Batch:
    """Draw about `size` episodes of `scenario`, with the fields in `vary` spread over their ranges."""
    if scenario.battery_capacity_j is None:
        scenario = scenario.replace(num_frames=1)  # without storage, frames do not affect one another
    scenarios = vary_scenario(scenario, vary, np.random.default_rng(seed)) if vary else [scenario]
    truth = scenarios[0].sample_episodes(max(1, size // len(scenarios)) * len(scenarios), seed)
    return Batch(scenarios, truth, estimate_channels(scenarios[0], truth, seed))


def vary_scenario(scenario: Scenario, vary: Ranges, rng: np.random.Generator) -> list[Scenario]:
    """Draw one batch's scenarios. They share what sets a tensor's shape, and whether the gate is in use."""

    def log_uniform(name: str) -> float:
        low, high = vary.get(name) or RANGES[name]
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    # Large networks are harder than small ones, so K is only partly skewed towards them.
    most_devices = int(RANGES["num_devices"][1])
    devices = rng.integers(2, most_devices + 1) if rng.random() < 0.4 else round(log_uniform("num_devices"))
    kind = rng.random()
    shared: dict[str, Any] = {
        "num_devices": devices,
        "num_elements": round(log_uniform("num_elements")),
        "channel_error": RANGES["channel_error"][1] * rng.random() ** 2,
    }
    scenarios = []
    for _ in range(_SCENARIOS_PER_BATCH):
        count = shared["num_devices"] if "num_devices" in vary else scenario.num_devices
        interfering = kind < 0.4 and "self_interference_db" in vary
        drawn: dict[str, Any] = shared | {
            # A few draws far below the range keep the policy sensible on weak channels.
            "max_power_dbm": rng.uniform(*RANGES["max_power_dbm"] if rng.random() < 0.92 else _LOW_POWER_DBM),
            "self_interference_db": rng.uniform(*RANGES["self_interference_db"]) if interfering else None,
            "duplex": "half" if not interfering and rng.random() < 0.4 else "full",
            "weights": tuple(rng.uniform(*RANGES["weights"], int(count))) if rng.random() < 0.25 else None,
        }
        scenarios.append(dataclasses.replace(scenario, **{name: drawn[name] for name in vary}))
    return scenarios
