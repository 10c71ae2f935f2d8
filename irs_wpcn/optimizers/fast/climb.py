"""Local ascent: alternate a step of the phases and precoders with the time step, at fixed powers."""

from typing import NamedTuple

import numpy as np

from irs_wpcn.optimizers.fast.arrays import cleared
from irs_wpcn.optimizers.fast.beams import Beams, Problem, device_gain, gather_pulls, measure, received
from irs_wpcn.optimizers.fast.compiler import compiled
from irs_wpcn.optimizers.fast.durations import MIN_SHARE, optimal_shares
from irs_wpcn.optimizers.fast.fairness import fair_shares
from irs_wpcn.optimizers.fast.phasors import follow, gain
from irs_wpcn.optimizers.fast.precoders import follow_precoders

MAX_ROUNDS = 500
_PLAIN_ROUNDS = 5
ROUGH, FINE, EXACT = 1e-4, 1e-6, 1e-9
"""Tolerances, as shares of the objective."""


class Point(NamedTuple):
    """A feasible allocation with its score."""

    beams: Beams
    shares: np.ndarray
    """τ / T, (K+1,)."""
    powers: np.ndarray
    """P / Pmax, (K+1,)."""
    snr: np.ndarray
    """(K,)."""
    worth: np.ndarray
    """∂f/∂R, (K,): the weights of the sum that matches the objective here."""
    value: float
    """f, what is climbed, in nats per second."""
    objective: float
    """The same, but for `max-min` not smoothed."""


class Rules(NamedTuple):
    """What may change, and what is climbed. The baselines each freeze one thing."""

    phases: bool
    durations: bool
    fair: bool
    softness: float
    """How much the minimum is smoothed; 0 unless the objective is `max-min`."""
    step: float
    """The radians between a discrete surface's phases; 0 if they are continuous."""


@compiled
def settle(
    problem: Problem,
    rules: Rules,
    beams: Beams,
    shares: np.ndarray,
    powers: np.ndarray,
    worth: np.ndarray,
    tolerance: float,
) -> Point:
    """Return the point with these beams and powers, and the best durations found from `shares` and `worth`."""
    devices, links, precoders = len(worth), beams.links, beams.precoders
    coupling = np.empty((devices, devices + 1))
    for device in range(devices):
        uplink = device_gain(links, len(links) - 1, device, problem.antennas)
        uplink /= 1 + problem.interference * powers[device + 1]
        for slot in range(devices + 1):
            coupling[device, slot] = powers[slot] * gain(received(links, precoders, slot, device)) * uplink
        coupling[device, device + 1] = 0.0
    tolerance = tolerance if rules.durations else np.inf
    if rules.fair:
        shares, snr, worth, value, exact = fair_shares(
            coupling, problem.weights, rules.softness, shares, worth, tolerance
        )
    else:
        shares, snr, value = optimal_shares(coupling, worth, shares, tolerance)
        exact = value
    return Point(beams, shares, powers, snr, worth, value, exact)


@compiled
def sensitivities(problem: Problem, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂f/∂conj(·) for the `links` and for the precoders. Slots that share a vector add their parts."""
    links, precoders, shares, powers = point.beams.links, point.beams.precoders, point.shares, point.powers
    count, antennas = len(links) - 1, problem.antennas
    factors, pulls = cleared(links.copy()), cleared(precoders.copy())
    for device in range(len(point.snr)):
        price = point.worth[device] / ((1 + point.snr[device]) * (1 + problem.interference * powers[device + 1]))
        energy_price, energy = price * device_gain(links, count, device, antennas), 0.0
        for slot in range(len(shares)):
            if slot != device + 1:
                vector, amplitude = min(slot, count - 1), received(links, precoders, slot, device)
                # The floor keeps an empty slot 0 well aimed, so that the time step can judge it fairly.
                radiated = powers[slot] * max(shares[slot], MIN_SHARE)
                energy += radiated * gain(amplitude)
                amplitude *= energy_price * radiated
                if antennas == 1:
                    factors[vector, device] += amplitude
                    continue
                for antenna in range(antennas):
                    row = device * antennas + antenna
                    factors[vector, row] += amplitude * precoders[slot, antenna].conjugate()
                    pulls[slot, antenna] += amplitude * links[vector, row].conjugate()
        for row in range(device * antennas, (device + 1) * antennas):
            factors[count, row] = price * energy * links[count, row]
    return factors, pulls


@compiled
def climb(
    problem: Problem, rules: Rules, point: Point, tolerance: float, trace: np.ndarray, to_beat: float, hope: float
) -> tuple[Point, int]:
    """Ascend until a round gains less than `tolerance` × f, or `hope` more like it would not reach `to_beat`.

    Return the point and the rounds taken, at most len(trace), and write each round's objective to `trace`. The undamped
    update oscillates on large surfaces, so a round that loses is thrown away, and one that gains much less than the
    gradient promised raises the damping, as a trust region would. In a long climb, a run of gains builds momentum.
    """
    trace[0] = point.objective
    if not (rules.phases or problem.antennas > 1) or not point.value > 0:
        return point, 1
    last_vectors, last_precoders = point.beams.vectors.copy(), point.beams.precoders.copy()
    pulls, precoder_pulls = last_vectors, last_precoders
    damping, rise, run, rounds = 1.0 if rules.softness else 0.0, 1.0, 0, 0
    while rounds < len(trace):
        if rise > 0:
            factors, precoder_pulls = sensitivities(problem, point)
            if rules.phases:
                pulls = gather_pulls(problem, factors)
        vectors, precoders, links = point.beams
        momentum, promise = run / (run + 1) if rounds >= _PLAIN_ROUNDS else 0.0, 0.0
        if rules.phases:
            vectors, promise = follow(pulls, vectors, damping, momentum, last_vectors)
            links = measure(problem, vectors)
        if problem.antennas > 1:
            precoders, more = follow_precoders(precoder_pulls, precoders, damping, momentum, last_precoders)
            promise += more
        beams = Beams(vectors, precoders, links)
        trial = settle(problem, rules, beams, point.shares, point.powers, point.worth, tolerance / 4)
        rise = trial.value - point.value
        if rise > 0:
            point = trial
        trace[rounds] = point.objective
        rounds += 1
        pace = max(rise, promise)
        if pace <= tolerance * point.value or point.value + hope * pace < to_beat:
            break
        run += 1
        if not rise >= 0.3 * promise:
            damping, run = (1.3 * damping if momentum else 2 * damping + 0.2), 0
        elif rise > 0.7 * promise and not momentum:
            damping /= 2
    return point, rounds
