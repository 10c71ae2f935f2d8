"""Training draws. Each batch depends only on the seed and its number, so a resumed run sees the same ones."""

from typing import NamedTuple

import numpy as np
import torch

from irs_wpcn.agents.policies.coverage import Ranges
from irs_wpcn.agents.policies.network.physics import Conditions, Links, channel_tensors, normalise
from irs_wpcn.agents.training.own_channels import stretch
from irs_wpcn.agents.training.variation import vary_scenario
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.generator import estimate_channels
from irs_wpcn.system.scenario import Scenario

# Seeds are (seed, stream, number). `evaluate` uses plain integers, which never name the same draws as a triple.
IMITATION, GRADIENT, HELD_OUT, ENVIRONMENT = range(1, 5)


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


def draw_batch(
    scenario: Scenario, vary: Ranges, size: int, seed: tuple[int, int, int], given: Channels | None = None
) -> Batch:
    """Draw about `size` episodes of `scenario`, with the fields in `vary` spread over their ranges.

    They come from the generator, or are stretched from the `given` episodes.
    """
    if scenario.battery_capacity_j is None:
        scenario = scenario.replace(num_frames=1)  # without storage, frames do not affect one another
    rng = np.random.default_rng(seed)
    scenarios = vary_scenario(scenario, vary, rng) if vary else [scenario]
    each = max(1, size // len(scenarios))
    if given is not None:
        truth = stretch(scenario, given.reshape(-1, scenario.num_frames), each * len(scenarios), rng)
    else:
        truth = scenarios[0].sample_episodes(each * len(scenarios), seed)
        for index, varied in enumerate(scenarios):
            if varied.path_loss_exponent_direct != scenarios[0].path_loss_exponent_direct:
                # The direct links do not depend on M, so one element gives them cheaply.
                own = varied.replace(num_elements=1).sample_episodes(each, seed, start=index * each)
                rows = slice(index * each, (index + 1) * each)
                truth.direct_dl[rows], truth.direct_ul[rows] = own.direct_dl, own.direct_ul
    return Batch(scenarios, truth, estimate_channels(scenarios[0], truth, seed))
