"""Local ascent: alternate the phase and time steps at fixed powers, never losing ground."""

from typing import NamedTuple

import numpy as np

from irs_wpcn.optimizers.fast.beams import Beams, Problem, follow, gain, gather_pulls, measure
from irs_wpcn.optimizers.fast.compiler import compiled
from irs_wpcn.optimizers.fast.durations import MIN_SHARE, evaluate, optimal_shares

MAX_ROUNDS = 500


class Point(NamedTuple):
    """A feasible allocation with its score."""

    beams: Beams
    shares: np.ndarray
    """τ / T, (K+1,)."""
    powers: np.ndarray
    """P / Pmax, (K+1,)."""
    snr: np.ndarray
    """(K,)."""
    value: float
    """The objective in nats per second."""


class Freedom(NamedTuple):
    """What may change. The baselines each freeze one thing."""

    phases: bool
    durations: bool


@compiled
def settle(
    problem: Problem, free: Freedom, beams: Beams, shares: np.ndarray, powers: np.ndarray, tolerance: float
) -> Point:
    """Return the point with these beams and powers, and the best durations found from `shares`."""
    devices, last = len(problem.weights), len(beams.vectors) - 1
    coupling = np.empty((devices, devices + 1))
    for device in range(devices):
        uplink = gain(beams.uplink[device]) / (1 + problem.interference * powers[device + 1])
        for slot in range(devices + 1):
            coupling[device, slot] = powers[slot] * gain(beams.downlink[min(slot, last), device]) * uplink
        coupling[device, device + 1] = 0.0
    if free.durations:
        shares, snr, value = optimal_shares(coupling, problem.weights, shares, tolerance)
    else:
        snr = np.empty(devices)
        value = evaluate(coupling, problem.weights, shares, snr, np.empty(devices))
    return Point(beams, shares, powers, snr, value)


@compiled
def gradient(problem: Problem, point: Point) -> np.ndarray:
    """Return ∂f/∂conj(v) for every phasor v, (V, 2, M). Slots that share a vector add their pulls."""
    beams, shares, powers = point.beams, point.shares, point.powers
    count, devices = beams.downlink.shape
    downlink, uplink = np.zeros((count, devices), np.complex128), np.empty(devices, np.complex128)
    for device in range(devices):
        price = problem.weights[device] / ((1 + point.snr[device]) * (1 + problem.interference * powers[device + 1]))
        energy_price, energy = price * gain(beams.uplink[device]), 0.0
        for slot in range(devices + 1):
            if slot != device + 1:
                vector = min(slot, count - 1)
                # The floor keeps an empty slot 0 well aimed, so that the time step can judge it fairly.
                radiated = powers[slot] * max(shares[slot], MIN_SHARE)
                downlink[vector, device] += energy_price * radiated * beams.downlink[vector, device]
                energy += radiated * gain(beams.downlink[vector, device])
        uplink[device] = price * energy * beams.uplink[device]
    return gather_pulls(problem, downlink, uplink)


@compiled
def climb(problem: Problem, free: Freedom, point: Point, tolerance: float, trace: np.ndarray) -> tuple[Point, int]:
    """Ascend until a round gains less than `tolerance` × f, or for len(trace) rounds.

    Return the point and the rounds taken, and write each round's value to `trace`. The undamped phase update
    oscillates on large surfaces, so a round that loses is thrown away, and one that gains much less than the
    gradient promised raises the damping, as a trust region would.
    """
    if not free.phases or not point.value > 0:
        trace[0] = point.value
        return point, 1
    damping, pulls = 0.0, gradient(problem, point)
    for rounds in range(1, len(trace) + 1):
        vectors, promise = follow(pulls, point.beams.vectors, damping)
        trial = settle(problem, free, measure(problem, vectors), point.shares, point.powers, tolerance / 4)
        rise = trial.value - point.value
        if rise > 0:
            point = trial
        trace[rounds - 1] = point.value
        if max(rise, promise) <= tolerance * point.value or rounds == len(trace):
            break
        if rise < 0.3 * promise:
            damping = 2 * damping + 0.2
        elif rise > 0.7 * promise:
            damping /= 2
        if rise > 0:
            pulls = gradient(problem, point)
    return point, rounds
