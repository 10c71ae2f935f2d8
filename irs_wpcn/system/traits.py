"""Two numbers that say what kind of channels some draws are, so that a policy can tell unfamiliar ones."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

TRAITS = ("surface over direct links", "link strength")
TraitRanges = list[tuple[float, float]]
BLOCKED = 2.0
"""The first trait above which the direct links no longer lead to the best phases. It is about 0.5 by default."""


def mean_link_budget(scenario: Scenario) -> float:
    """What `channel_traits` takes. Beside a harvester, `efficiency` is only a solver's assumption, and is left out."""
    return float(
        (scenario.replace(efficiency=Scenario.efficiency) if scenario.harvester else scenario).link_budget.mean()
    )


def channel_traits(link_budget: float, draws: Channels) -> tuple[Any, Any]:
    """Return the two power ratios that say what kind of channels `draws`, (n,) or (), are: numbers for one draw.

    With M·‖cascade‖² for the surface's coherent gain, the first is that over ‖direct‖², and the second is about
    the devices' summed best SNR.
    """
    count, elements = math.prod(draws.batch_shape), draws.num_elements
    if count == 1:  # this is on the path of a single decision
        powers: list[Any] = [np.vdot(array, array).item().real for array in draws.arrays]
    else:
        powers = [np.vecdot(array.reshape(count, -1), array.reshape(count, -1)).real for array in draws.arrays]
    surface_dl, surface_ul = elements * powers[2], elements * powers[3]
    direct_dl, direct_ul = powers[0] + 1e-6 * surface_dl + 1e-300, powers[1] + 1e-6 * surface_ul + 1e-300
    strength = link_budget * (direct_dl + surface_dl) * (direct_ul + surface_ul) / draws.num_devices
    return (surface_dl / direct_dl + surface_ul / direct_ul) / 2, strength


def blocked_share(draws: Channels, above: float = BLOCKED) -> float:
    """The share of `draws`, (n,), in which the surface outweighs the direct links."""
    return float(np.mean(channel_traits(1.0, draws)[0] > above))


def trait_ranges(cases: Iterable[tuple[Scenario, Channels]]) -> TraitRanges:
    """The lowest and highest value of each trait over `cases`."""
    traits = [channel_traits(mean_link_budget(scenario), draws.reshape(-1)) for scenario, draws in cases]
    return [(float(np.hstack(values).min()), float(np.hstack(values).max())) for values in zip(*traits, strict=True)]
