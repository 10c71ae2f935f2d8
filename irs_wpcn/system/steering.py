"""Closed-form phases: turn each reflected path onto its direct path."""

from typing import NamedTuple

import numpy as np

from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

TINY = 1e-150


class BestAmplitudes(NamedTuple):
    """|direct| + Σ|cascade| for each device, (..., K): the amplitude if the surface served that link alone."""

    downlink: np.ndarray
    uplink: np.ndarray

    def snr(self, scenario: Scenario) -> np.ndarray:
        """η Pmax A B / Γσ², (..., K): the SNR of a device that charges for as long as it transmits."""
        return scenario.link_budget * (self.downlink * self.uplink) ** 2


def best_amplitudes(channels: Channels) -> BestAmplitudes:
    """Return √A and √B, the best possible downlink and uplink amplitudes."""
    return BestAmplitudes(
        np.abs(channels.direct_dl) + np.abs(channels.cascade_dl).sum(-1),
        np.abs(channels.direct_ul) + np.abs(channels.cascade_ul).sum(-1),
    )


def _reference(direct: np.ndarray, best: np.ndarray) -> np.ndarray:
    """conj(direct) / best². A link with no direct path has no phase to follow, so 0 radians stands in."""
    return np.where(direct == 0, best, direct.conj()) / np.maximum(best, TINY) ** 2


def steer(
    scenario: Scenario, channels: Channels, best: BestAmplitudes, favour: np.ndarray, power_shares: np.ndarray
) -> np.ndarray:
    """Return phases, (..., K+1, M), that favour device k by `favour` (..., K), which sums to 1.

    With D = Σ_k favour_k conj(direct_dl[k]) cascade_dl[k] / A_k and U_k = conj(direct_ul[k]) cascade_ul[k] / B_k,
    slot 0 takes −arg D and slot k takes −arg(p_k D + U_k), where p (..., K+1) is the share of Pmax. Slots that share
    a vector add their pulls, each weighted by its favour.
    """
    downlink = (favour * _reference(channels.direct_dl, best.downlink))[..., None, :] @ channels.cascade_dl
    uplink = _reference(channels.direct_ul, best.uplink)[..., None] * channels.cascade_ul
    if scenario.beamforming == "dynamic":
        pulls = np.concatenate([downlink, power_shares[..., 1:, None] * downlink + uplink], -2)
    else:
        shared = favour[..., None, :] @ uplink
        if scenario.beamforming == "static":
            pulls = downlink + shared
        else:
            on_share = (favour * power_shares[..., 1:]).sum(-1)[..., None, None]
            pulls = np.concatenate([downlink, on_share * downlink + shared], -2)
    return -np.angle(pulls)[..., scenario.vector_of_slot, :]
