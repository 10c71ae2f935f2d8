"""The model-based method for batteries. It sees only the past and the present frame.

`forecast` learns from the frames so far what later ones will be like, `worth` turns that into a price on the energy
that each device keeps, and the present frame is then solved with those prices.
"""

import dataclasses

import numpy as np

from irs_wpcn.optimizers.planner.forecast import forecast
from irs_wpcn.optimizers.planner.worth import kept_worth
from irs_wpcn.optimizers.pricing.refine import refine
from irs_wpcn.optimizers.robust import believed_frame
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario


def plan(scenario: Scenario, channels: Channels, state: EpisodeState, seen: np.ndarray) -> Allocation:
    """Decide one frame for n draws.

    Args:
        channels: what the agent sees of it, (n,).
        state: the batteries' charge, (n, K), and the frames left, (n,).
        seen: the `best_amplitudes` of the episode's frames so far and then this one, (frames, 2, n, K), with NaN for
            a frame that was not seen.
    """
    frame, start = believed_frame(scenario, channels, state.charge_j)
    frames_after = np.asarray(state.frames_left) - 1
    if frames_after.any():
        with np.errstate(all="ignore"):
            worth = kept_worth(frame, start, seen[-1], forecast(scenario, seen), frames_after)
        frame = dataclasses.replace(frame, worth=worth)
    allocation = refine(frame, start)
    allocation.spend_shares[frames_after == 0] = 1
    return allocation
