"""Where the ascent starts: at `fast`'s solution of the ideal model, and at closed-form beams on some of the devices.

The random numbers are the same for every draw, and are dealt to the devices by their rank in SNR.
"""

import itertools

import numpy as np
import torch
from torch import Tensor

from irs_wpcn.optimizers.fast import fast
from irs_wpcn.optimizers.gradient.evaluator import Iterates
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.steering import TINY, best_amplitudes, steer, steer_precoders

_SINGLE_DEVICES = 8


def _steered(scenario: Scenario, channels: Channels, count: int, seed: int) -> tuple[np.ndarray, ...]:
    """Phases, time shares, power shares and precoders, each (count, n, ...)."""
    rng, devices, best = np.random.default_rng(seed), scenario.num_devices, best_amplitudes(channels)
    snr = scenario.device_weights * (best.downlink * best.uplink) ** 2 + TINY
    rank = (-snr).argsort(-1, kind="stable").argsort(-1)
    # The first starts serve one strong device each. The rest serve random groups, from a few devices to nearly all.
    emphasis = rng.standard_normal((count, devices)) * np.geomspace(0.3, 3, count)[::-1, None]
    singles = min(_SINGLE_DEVICES, devices, count // 2)
    emphasis[:singles] = 6 * np.eye(singles, devices)
    weights = snr * np.exp(emphasis[:, rank])
    if seed:  # each pair of the strongest devices, served alike
        pairs = sorted(itertools.combinations(range(min(devices, _SINGLE_DEVICES)), 2), key=sum)[:count]
        for start, pair in enumerate(pairs):
            weights[start] = np.isin(rank, pair) + 1e-3
    weights /= weights.sum(-1, keepdims=True)
    charging = np.broadcast_to(rng.uniform(0.1, 0.6, (count, 1, 1)), (count, len(channels), 1))
    time_shares = np.concatenate([charging, (1 - charging) * (0.9 * weights + 0.1 / devices)], -1)
    on = rng.random((count, devices)) < np.resize([1.0, 0.5, 1.0, 0.2], (count, 1))
    power_shares = np.concatenate([np.ones_like(charging), on[:, rank]], -1)
    phases = steer(scenario, channels, best, weights, power_shares * scenario.power_limits_w / scenario.max_power_w)
    precoders = steer_precoders(scenario, channels, best, weights, phases)
    # Where the paths' common phase is free, the surface may still prefer one.
    phases = phases + rng.uniform(-1, 1, (count, 1, 1, 1))
    return phases, time_shares, power_shares, precoders  # type: ignore[return-value]


def starts(scenario: Scenario, channels: Channels, count: int, seed: int = 0) -> Iterates:
    """Return `count` starts for each of n draws. The first is `fast`'s. A `seed` above 0 gives others."""
    ideal = fast(scenario, channels)
    solved = ideal.phases, ideal.time_shares, ideal.power_shares, ideal.precoders
    phases, time_shares, power_shares, precoders = (
        None if first is None else np.concatenate([first[None], rest])
        for first, rest in zip(solved, _steered(scenario, channels, count - 1, seed), strict=True)
    )
    assert phases is not None and time_shares is not None
    precoders = np.empty((*time_shares.shape, 0), complex) if precoders is None else precoders
    parts = phases[..., : scenario.num_vectors, :], np.log(time_shares + 1e-40), power_shares
    return Iterates(*map(torch.from_numpy, parts), torch.view_as_real(torch.from_numpy(precoders)))  # type: ignore[call-arg]


def perturbed(best: Iterates, first: Iterates, seed: int) -> Iterates:
    """Starts for an iterated local search around `best`.

    In most, some slots take their beams and powers from the `first` starts, and are given time to show their worth.
    In the rest, the longest slot hands its time, beams and power to another.
    """
    rng, (count, draws, slots) = np.random.default_rng(seed), first.log_shares.shape
    chances = np.resize([0.0, 0.15, 0.4, 0.0, 0.7, 1.0], (count, 1))
    replaced = rng.random((count, slots)) < chances
    donors, slot = rng.integers(count, size=(count, slots)), np.arange(slots)
    handing = chances == 0
    heir = (handing.cumsum(0) + seed * handing.sum()) % slots
    longest = best.log_shares[0].argmax(-1)
    inherits = torch.from_numpy(handing & (slot == heir))[:, None].expand(count, draws, slots)

    def mixed(own: Tensor, others: Tensor) -> Tensor:
        width, more = own.shape[2], [1] * (own.dim() - 3)
        borrowed = others[donors[:, :width], :, slot[:width]].transpose(1, 2)
        result = borrowed.where(torch.from_numpy(replaced[:, :width]).reshape(count, 1, width, *more), own)
        handed = own[:, torch.arange(draws), longest.clamp(max=width - 1), None]
        return handed.where(inherits[..., :width].reshape(count, draws, width, *more), result)

    extra = replaced * rng.exponential(1 / slots, (count, slots)) + 1e-3
    extra[:, :1] += rng.random((count, 1)) ** 2 * ~handing
    shares = mixed(*(part.log_shares.softmax(-1) for part in (best, first)))
    shares = shares.where(
        inherits | torch.from_numpy(~handing)[..., None] | (torch.arange(slots) != longest[:, None]), 0
    )
    phases, _, powers, precoders = map(mixed, best, first)
    return Iterates(phases, (shares + torch.from_numpy(extra)[:, None]).log(), powers, precoders)
