"""Alternate a step of the market with a turn of the beams."""

from collections.abc import Callable

import numpy as np

from irs_wpcn.optimizers.pricing.market import Market
from irs_wpcn.optimizers.pricing.slots import Amplitudes, Beams, Slots, follow, measure, pulls, shake, yields

Yields = Callable[[Slots, Amplitudes], tuple[np.ndarray, np.ndarray]]


def ascend(
    market: Market, slots: Slots, beams: Beams, rounds: int, expect: Yields = yields, vectors: int | None = None
) -> Beams:
    """Advance `market` by `rounds` steps, and return the beams that go with it.

    With `vectors`, the slots from `vectors` − 1 on share their phases.

    Beams chase high prices, and the energy that they bring lowers those prices. So whenever a frame's harvest swings
    back, its beams are damped more.
    """
    shape, frames = market.shares.shape, len(slots.reach)
    damping, before, swing = np.zeros((frames, 1)), None, 0.0
    for turn in range(rounds):
        if beams.vectors.shape[-2] > 1 and turn in (5, 10):
            beams = shake(beams, 0.3)
        amplitudes = measure(slots, beams)
        harvest, gains = expect(slots, amplitudes)
        market.step(harvest.reshape(*shape, -1), gains.reshape(shape))
        prices, shares = market.prices.reshape(frames, -1), market.shares.reshape(frames, -1)
        if before is not None:
            change = (shares[:, None] @ (harvest - before))[:, 0] * prices
            reverses = (change * swing).sum(-1, keepdims=True) < -0.5 * np.square(swing).sum(-1, keepdims=True)
            damping, swing = np.where(reverses, 1.5 * damping + 0.5, 0.85 * damping), change
        else:
            swing = 0 * prices
        before = harvest
        pull = pulls(slots, beams, amplitudes, prices, market.slopes.reshape(frames, -1))
        if vectors is not None and vectors < shares.shape[1]:
            shared = pull.vectors[:, vectors - 1 :]
            shared[:] = (shares[:, vectors - 1 :, None, None] * shared).sum(1, keepdims=True)
        beams = follow(beams, pull, damping)
    return beams
