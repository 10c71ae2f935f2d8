"""The `aligned` baseline: one closed-form step, no iteration."""

import numpy as np
from scipy.special import lambertw

from irs_wpcn.optimizers.draft import Draft
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.steering import TINY, best_amplitudes, steer


def harvest_then_transmit_snr(total_snr: np.ndarray) -> np.ndarray:
    """Solve (1 + x) ln(1 + x) − x = total_snr: the SNR at which every device transmits at the half-duplex optimum."""
    # Lambert's W loses its digits near the branch point, where x²/2 = total_snr is accurate instead.
    exact = np.expm1(1 + lambertw((np.maximum(total_snr, 1e-8) - 1) / np.e).real)
    return np.where(total_snr < 1e-8, np.sqrt(2 * total_snr), exact)


def aligned(scenario: Scenario, channels: Channels) -> Draft:
    """Steer by `steer`, share the uplink time ∝ weight × best SNR, and use all the power allowed.

    Slot 0 gets the time left over when each device transmits at the harvest-then-transmit SNR. In full duplex at
    the paper's power that is usually none.
    """
    best = best_amplitudes(channels)
    snr = best.snr(scenario) / (1 + scenario.interference_ratio) + TINY
    favour = scenario.device_weights * snr
    favour /= favour.sum(-1, keepdims=True)
    total_snr = snr.sum(-1, keepdims=True)
    target = harvest_then_transmit_snr(total_snr)
    if scenario.duplex == "half":
        uplink_share = total_snr / (total_snr + target)
    else:
        uplink_share = np.minimum((snr / (snr + target)).sum(-1, keepdims=True), 1)
    time_shares = np.concatenate([1 - uplink_share, uplink_share * favour], -1)
    power_shares = np.tile(scenario.power_limits_w / scenario.max_power_w, (len(channels), 1))
    phases = steer(scenario, channels, best, favour, power_shares)
    return Draft(phases, time_shares, power_shares, np.ones(len(channels), bool), [])
