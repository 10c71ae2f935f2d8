"""The one definition of what an allocation achieves. Each step takes NumPy arrays or torch tensors.

phases → reflection coefficients → link gains        complex; the surface acts here
link gains → energy → rates                          real; the devices' hardware acts here
"""

import math
from typing import NamedTuple

import numpy as np

from irs_wpcn.support.arrays import Array, at_least, like, namespace
from irs_wpcn.support.errors import InputError
from irs_wpcn.system.allocation import Allocation, check_feasible
from irs_wpcn.system.channels import Channels, finite_array
from irs_wpcn.system.phasors import power_gain, round_phases, unit_phasors
from irs_wpcn.system.scenario import Scenario


class Outcome(NamedTuple):
    """One frame's result for each device, all (..., K)."""

    throughput: Array
    """bit/Hz, unweighted."""
    harvested_j: Array
    spent_j: Array
    uplink_gain: Array
    """|r|² in the device's own slot."""


def throughput(
    scenario: Scenario, channels: Channels, allocation: Allocation, charge_j: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return each device's throughput in bit/Hz, unweighted, shape (..., K).

        s[i,k]  = Σ_a f[i,a] (direct_dl[k,a] + Σ_m cascade_dl[k,a,m] c(θ[i,m]))
        |r[k]|² = Σ_a |direct_ul[k,a] + Σ_m cascade_ul[k,a,m] c(θ[k,m])|²
        E[k]    = max(0, spend_share[k] (charge[k] + Σ_{i≠k} τ_i h(P_i |s[i,k]|²)) − circuit_power_w τ_k)
        R[k]    = τ_k log2(1 + E[k] |r[k]|² / (Γ (β γ P_k + σ²) τ_k)), and 0 where τ_k = 0

    c is the scenario's `surface`, or else exp(jθ), and h its `harvester`, or else η_k times the input.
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


def frame_outcome(
    scenario: Scenario, channels: Channels, allocation: Allocation, charge_j: np.ndarray | float = 0.0
) -> Outcome:
    """The arithmetic of `throughput`, for callers whose allocations are feasible by construction."""
    coefficients = reflection_coefficients(scenario, allocation.phases)
    if np.count_nonzero(allocation.surface_on) < allocation.surface_on.size:
        coefficients[~allocation.surface_on] = 0
    gains = link_gains(channels, coefficients, allocation.precoders)
    return outcome_of_gains(
        scenario, *gains, allocation.durations_s, allocation.powers_w, allocation.spend_shares, charge_j
    )


def reflection_coefficients(scenario: Scenario, phases: Array) -> Array:
    """What each element multiplies the signal by when it is set to `phases`."""
    return (scenario.surface or unit_phasors)(round_phases(phases, scenario.phase_bits))


def link_amplitudes(channels: Channels, coefficients: Array) -> tuple[Array, Array]:
    """Each antenna's amplitudes under `coefficients`, (..., K+1, M): downlink (..., K+1, K, A), uplink (..., K, A)."""
    direct_dl, direct_ul, cascade_dl, cascade_ul = channels.by_antenna
    *batch_shape, devices, antennas, elements = cascade_dl.shape
    reflected_dl = coefficients @ cascade_dl.reshape(*batch_shape, devices * antennas, elements).mT
    return (
        direct_dl[..., None, :, :] + reflected_dl.reshape(*reflected_dl.shape[:-1], devices, antennas),
        direct_ul + _products(cascade_ul, coefficients[..., 1:, :]),
    )


def _products(matrices: Array, vectors: Array) -> Array:
    """Matrices (..., I, J) times vectors (..., J). Torch's `@` is slow on many tiny complex matrices."""
    if namespace(matrices) is np:
        return (matrices @ vectors[..., None])[..., 0]
    return (matrices * vectors[..., None, :]).sum(-1)


def link_gains(channels: Channels, coefficients: Array, precoders: Array | None) -> tuple[Array, Array]:
    """|s|², (..., K+1, K), under each slot's precoder, and |r|², (..., K), under maximum-ratio combining."""
    downlink, uplink = link_amplitudes(channels, coefficients)
    return (
        power_gain(downlink.squeeze(-1) if precoders is None else _products(downlink, precoders)),
        power_gain(uplink.squeeze(-1)) if channels.num_antennas == 1 else power_gain(uplink).sum(-1),
    )


def outcome_of_gains(
    scenario: Scenario,
    downlink_gain: Array,
    uplink_gain: Array,
    durations_s: Array,
    powers_w: Array,
    spend_shares: Array = 1.0,
    charge_j: Array = 0.0,
) -> Outcome:
    """The real half of the formula, from `link_gains` on."""
    harvested_j = harvested_energy_j(scenario, downlink_gain, durations_s, powers_w)
    spent_j, uplink_s = spend_shares * (charge_j + harvested_j), durations_s[..., 1:]
    noise_w = scenario.effective_noise_w
    if scenario.interference_ratio:
        noise_w = noise_w + powers_w[..., 1:] * (noise_w * scenario.interference_ratio / scenario.max_power_w)
    radiated_j = at_least(spent_j - scenario.circuit_power_w * uplink_s, 0.0) if scenario.circuit_power_w else spent_j
    snr = uplink_snr(radiated_j, uplink_gain, uplink_s, noise_w)
    return Outcome(uplink_s * namespace(snr).log1p(snr) / math.log(2), harvested_j, spent_j, uplink_gain)


def harvested_energy_j(scenario: Scenario, downlink_gain: Array, durations_s: Array, powers_w: Array) -> Array:
    """What each device collects in all slots but its own, (..., K)."""
    downlink_gain = downlink_gain * like(downlink_gain, scenario.harvests_in_slot)
    if scenario.harvester:
        return (durations_s[..., None, :] @ scenario.harvester(powers_w[..., None] * downlink_gain)).squeeze(-2)
    received_j = ((powers_w * durations_s)[..., None, :] @ downlink_gain).squeeze(-2)
    return like(received_j, scenario.device_efficiency) * received_j


def uplink_snr(energy: Array, gain: Array, duration: Array, noise: Array) -> Array:
    """E |r|² / (N τ), in any units that agree. The floor keeps it finite, so an empty slot's rate is exactly 0."""
    return energy * gain / (noise * at_least(duration, 1e-100 if duration.itemsize == 8 else 1e-12))
