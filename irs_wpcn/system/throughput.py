"""The one definition of what an allocation achieves."""

import math
from typing import NamedTuple

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.system.allocation import Allocation, check_feasible
from irs_wpcn.system.channels import Channels, finite_array
from irs_wpcn.system.phasors import power_gain, round_phases, unit_phasors
from irs_wpcn.system.scenario import Scenario


class Outcome(NamedTuple):
    """One frame's result for each device, all (..., K)."""

    throughput: np.ndarray
    """bit/Hz, unweighted."""
    harvested_j: np.ndarray
    spent_j: np.ndarray
    uplink_gain: np.ndarray
    """|r|² in the device's own slot."""


def throughput(
    scenario: Scenario, channels: Channels, allocation: Allocation, charge_j: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return each device's throughput in bit/Hz, unweighted, shape (..., K).

        s[i,k]  = Σ_a f[i,a] (direct_dl[k,a] + Σ_m cascade_dl[k,a,m] exp(jθ[i,m]))
        |r[k]|² = Σ_a |direct_ul[k,a] + Σ_m cascade_ul[k,a,m] exp(jθ[k,m])|²
        E[k]    = spend_share[k] (charge[k] + η_k Σ_{i≠k} P_i τ_i |s[i,k]|²)
        R[k]    = τ_k log2(1 + E[k] |r[k]|² / (Γ (β γ P_k + σ²) τ_k)), and 0 where τ_k = 0

    Slot i has the precoder f[i], which is 1 for one antenna, and the uplink combines by maximum ratio.
    The leading axes of `channels` and `allocation` broadcast. With `scenario.phase_bits` the surface applies the
    nearest phases it has. `charge_j`, (..., K), is the energy in the batteries as the frame starts.

    Raises:
        InputError: the allocation is infeasible, or the shapes disagree. The message names the constraint.
    """
    return checked_outcome(scenario, channels, allocation, charge_j).throughput


def checked_outcome(
    scenario: Scenario, channels: Channels, allocation: Allocation, charge_j: np.ndarray | float = 0.0
) -> Outcome:
    """As `throughput`, with the energies as well."""
    scenario.check_channels(channels)
    check_feasible(scenario, allocation)
    try:
        np.broadcast_shapes(channels.batch_shape, allocation.batch_shape)
    except ValueError:
        raise InputError(
            f"the channels hold draws of shape {channels.batch_shape}, but the allocation {allocation.batch_shape}"
        ) from None
    if finite_array("charge_j", charge_j, float).min(initial=0) < 0:
        raise InputError("charge_j must not be negative")
    return frame_outcome(scenario, channels, allocation, charge_j)


def link_amplitudes(channels: Channels, phasors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's amplitudes under exp(jθ), (..., K+1, M): downlink (..., K+1, K, A) and uplink (..., K, A)."""
    direct_dl, direct_ul, cascade_dl, cascade_ul = channels.by_antenna
    *batch_shape, devices, antennas, elements = cascade_dl.shape
    reflected_dl = phasors @ cascade_dl.reshape(*batch_shape, devices * antennas, elements).mT
    return (
        direct_dl[..., None, :, :] + reflected_dl.reshape(*reflected_dl.shape[:-1], devices, antennas),
        direct_ul + (cascade_ul @ phasors[..., 1:, :, None])[..., 0],
    )


def frame_outcome(
    scenario: Scenario, channels: Channels, allocation: Allocation, charge_j: np.ndarray | float = 0.0
) -> Outcome:
    """The arithmetic of `throughput`, for callers whose allocations are feasible by construction."""
    phasors = unit_phasors(round_phases(allocation.phases, scenario.phase_bits))
    if np.count_nonzero(allocation.surface_on) < allocation.surface_on.size:
        phasors[~allocation.surface_on] = 0
    downlink, uplink = link_amplitudes(channels, phasors)
    if allocation.precoders is not None:
        downlink = downlink @ allocation.precoders[..., None]
    downlink_gain = power_gain(downlink[..., 0])
    uplink_gain = power_gain(uplink[..., 0]) if channels.num_antennas == 1 else power_gain(uplink).sum(-1)

    downlink_gain *= scenario.harvests_in_slot
    radiated_j = allocation.powers_w * allocation.durations_s
    harvested_j = scenario.device_efficiency * (radiated_j[..., None, :] @ downlink_gain)[..., 0, :]
    spent_j = allocation.spend_shares * (charge_j + harvested_j)

    uplink_s = allocation.durations_s[..., 1:]
    noise_w: np.ndarray | float = scenario.effective_noise_w
    if scenario.interference_ratio:
        noise_w = noise_w + allocation.powers_w[..., 1:] * (
            noise_w * scenario.interference_ratio / scenario.max_power_w
        )
    # The floor keeps the ratio finite; the factor τ then makes an empty slot's throughput exactly 0.
    snr = spent_j * uplink_gain / (noise_w * np.maximum(uplink_s, 1e-100))
    rates = uplink_s * np.log1p(snr) / math.log(2)
    return Outcome(rates, harvested_j, spent_j, uplink_gain)
