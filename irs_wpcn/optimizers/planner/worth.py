"""The price of energy kept, by dynamic programming over one device's battery.

In a later frame a device draws an uplink gain g and a harvest h, and spends until the price of spending, which falls
with the energy spent, meets the price of keeping. The others are taken to behave as in a typical frame.
"""

from collections.abc import Callable

import numpy as np

from irs_wpcn.optimizers.planner.forecast import Forecast
from irs_wpcn.optimizers.pricing.market import Market
from irs_wpcn.optimizers.pricing.refine import Frame
from irs_wpcn.optimizers.pricing.slots import TINY
from irs_wpcn.optimizers.pricing.storage import Worth
from irs_wpcn.system.allocation import Allocation

Curve = Callable[[np.ndarray], np.ndarray]
_CHARGES = np.linspace(0, 1, 12)
_FADES = np.linspace(-2.4, 3.1, 12)[:, None]
_CHANCES = np.exp(-(_FADES**2) / 2) / np.exp(-(_FADES**2) / 2).sum()
_HARVEST_FADES = (-1.0) ** np.arange(len(_FADES))[:, None]
_HORIZON = 24
"""Frames beyond these hardly change the price."""
RIVALRY = 3.0
SCALE = 1.0
_ELASTICITY = {"proportional": 0.3, "max-min": 0.6}


def _typical(frame: Frame, start: Allocation, present: np.ndarray, future: Forecast) -> tuple[Market, np.ndarray, np.ndarray]:
    """The market of a frame with average links and no batteries, with each device's harvest and gain, (n, K).

    The surface is taken to achieve the same share of the best gains as `start` does now.
    """
    scenario, unit_j = frame.scenario, frame.links.unit_j[:, 0]
    reach = start.powers_w[..., None] / scenario.max_power_w * scenario.harvests_in_slot
    lit = (start.durations_s[:, None] @ reach)[:, 0] / scenario.frame_s
    harvest, gains = frame.deliveries(start)
    now, later = present**2, future.mean**2 * (1 + future.spread**2)
    efficiency = scenario.device_efficiency
    downlink = efficiency * later[0] * (harvest * unit_j).sum(-1, keepdims=True) / unit_j
    downlink /= (efficiency * now[0] * lit).sum(-1, keepdims=True) + TINY
    gains = later[1] * unit_j * (gains / unit_j).sum(-1, keepdims=True) / (now[1].sum(-1, keepdims=True) + TINY)
    slots = (reach * downlink[:, None])[:, None], np.insert(gains, 0, 0, -1)[:, None]
    market = Market(scenario, 1 - scenario.harvests_in_slot, *slots, None)
    for _ in range(14):
        market.step(*slots)
    return market, (market.shares @ slots[0][:, 0])[:, 0], gains


def _spending(market: Market, harvest: np.ndarray, gains: np.ndarray, fades: np.ndarray, rivalry: np.ndarray) -> tuple[Curve, Curve]:
    """The price of spending as a function of the energy spent, and its inverse, on arrays (n, K, fades, charges)."""
    prices, weights, shares = (array[:, 0, :, None, None] for array in (market.prices, market.weights, market.shares[..., 1:]))
    harvest, gains = harvest[..., None, None] + TINY, gains[..., None, None] + TINY
    if market.scenario.objective != "sum":
        # A fair objective needs every device in every frame, and values a joule more where the link is poor.
        elasticity = _ELASTICITY[market.scenario.objective]
        usual = prices * fades**-elasticity
        return (
            lambda spent: usual * (spent / harvest) ** -(1 + elasticity),
            lambda price: harvest * (usual / (price + TINY)) ** (1 / (1 + elasticity)),
        )
    uplink = shares.sum(1, keepdims=True)
    others = np.maximum(weights * gains / prices - 1, 0) * (1 - shares / uplink)
    floor = (1 + rivalry * others) / (gains * fades)
    return lambda spent: weights / (floor + spent / uplink), lambda price: uplink * np.maximum(weights / (price + TINY) - floor, 0)


def _interpolate(points: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.interp` along the last axis, for points between 0 and 1. The rows are laid end to end for one call."""
    rows = 4.0 * np.arange(knots[..., 0].size).reshape(*knots.shape[:-1], 1)
    knots = np.nan_to_num(knots).clip(0, 3)
    points = np.nan_to_num(points).clip(knots[..., :1], knots[..., -1:])
    return np.interp(points + rows, (knots + rows).ravel(), np.broadcast_to(values, knots.shape).ravel())


def kept_worth(frame: Frame, start: Allocation, present: np.ndarray, future: Forecast, frames_after: np.ndarray) -> Worth:
    """What energy kept now is worth, with `frames_after`, (n,), still to come.

    `start` is the frame solved without batteries, and `present` its best amplitudes, (2, n, K).
    """
    market, harvest, gains = _typical(frame, start, present, future)
    after = np.minimum(frames_after, _HORIZON)[:, None, None, None]
    spread_dl, spread_ul = future.spread[..., None, None]
    fades = np.maximum(1 + spread_ul * _FADES, 0.1) ** 2 / (1 + spread_ul**2)
    usual = harvest[..., None, None] + TINY
    income = usual * np.maximum(1 + spread_dl * _HARVEST_FADES, 0.1) ** 2 / (1 + spread_dl**2)
    capacity = (frame.scenario.battery_capacity_j / frame.links.unit_j)[:, 0, :, None, None]
    most = np.minimum(capacity, frame.charge[:, 0, :, None, None] + 1 + usual * after / 2)

    # The others save for their good frames too, which raises the SNR that a device competes with.
    patience = np.minimum(most / usual, after).mean(1, keepdims=True)
    price_of, spent_at = _spending(market, harvest, gains, fades, 1 + RIVALRY * spread_ul * patience / (patience + PAT))
    kept = most * _CHARGES
    available = kept + income
    scale = available.max((-2, -1), keepdims=True)
    lowest = price_of(available)
    highest = np.where(available > most, price_of(np.maximum(available - most, TINY)), np.inf)
    prices = (_CHANCES * lowest).sum(-2, keepdims=True)
    for later in range(1, after.max()):
        met = _interpolate(available / scale, (kept + spent_at(prices)) / scale, prices).clip(lowest, highest)
        prices = np.where(later < after, (_CHANCES * met).sum(-2, keepdims=True), prices)
    return Worth(most[:, None, :, 0, 0], SCALE*np.nan_to_num(prices * (after > 0))[:, None, :, 0])
PAT=3
