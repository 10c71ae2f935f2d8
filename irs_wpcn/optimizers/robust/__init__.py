"""The model-based method for channel error: maximise the expected objective, given the estimate and the error's size.

`posterior` says what the true channels probably are. `fast` solves their mean, and its allocation is then refined
for the gain that the remaining doubt adds to each link.
"""

import numpy as np

from irs_wpcn.optimizers.pricing.refine import Frame, refine
from irs_wpcn.optimizers.pricing.slots import scale_links
from irs_wpcn.optimizers.robust.posterior import posterior
from irs_wpcn.optimizers.solve import solve
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

THETA = 0.6


def believed_frame(scenario: Scenario, estimate: Channels, charge_j: np.ndarray) -> tuple[Frame, Allocation]:
    """The frame as it probably is, for n draws with `charge_j` (n, K), and `fast`'s allocation for its mean."""
    mean, doubt_dl, doubt_ul = posterior(scenario, estimate)
    unseen_j = scenario.device_efficiency * scenario.max_power_w * scenario.frame_s * doubt_dl[:, None]
    links = scale_links(scenario, mean[:, None], charge_j[:, None] + unseen_j)
    unseen_ul = doubt_ul[:, None] * links.unit_j / (scenario.effective_noise_w * scenario.frame_s)
    frame = Frame(scenario, links, charge_j[:, None] / links.unit_j, THETA * unseen_j / links.unit_j, THETA * unseen_ul)
    return frame, solve(scenario, mean).allocation


def robust(scenario: Scenario, estimate: Channels, charge_j: np.ndarray) -> Allocation:
    """Decide one frame for n draws, spending everything. With no error and no charge this is `fast`."""
    frame, start = believed_frame(scenario, estimate, charge_j)
    return refine(frame, start) if scenario.channel_error or charge_j.any() else start
