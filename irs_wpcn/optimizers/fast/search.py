"""Global search: which starts to climb from.

A static allocation is a partial one, a partial one is dynamic, and half duplex is full duplex with the power off.
Each richer mode therefore also starts from the result of the poorer ones, and cannot end below them.
"""

import numpy as np

from irs_wpcn.optimizers.fast.beams import DOWN, TINY, UP, Problem, measure, scale_problem, steer, write_phases
from irs_wpcn.optimizers.fast.climb import MAX_ROUNDS, Freedom, Point, climb, settle
from irs_wpcn.optimizers.fast.compiler import compiled, program
from irs_wpcn.optimizers.fast.powers import exchange, ranking, relax, sweep

_ROUGH, _FINE, _EXACT = 1e-4, 1e-6, 1e-9
_WORK = 2e9
"""Multiply-adds per round, times starts or patterns tried, at which the search stops widening."""
_MAX_STARTS = 12


@compiled
def _start(problem: Problem, free: Freedom, count: int, favour: np.ndarray, power: float, given: np.ndarray) -> Point:
    """A first point, steered to `favour`, with `power` in the uplink slots."""
    slots = len(favour) + 1
    powers, shares = np.full(slots, power), np.full(slots, 1 / slots)
    powers[0] = 1.0
    if free.durations:
        shares[0] = 0.4 - 0.39 * power
        for device in range(slots - 1):
            shares[device + 1] = (1 - shares[0]) * (0.999 * favour[device] + 0.001 / (slots - 1))
    beams = steer(problem, count, favour, powers) if free.phases else measure(problem, given)
    return settle(problem, free, beams, shares, powers, _ROUGH)


@compiled
def _adopt(problem: Problem, free: Freedom, count: int, point: Point, powers: np.ndarray) -> Point:
    """Restate a poorer mode's result with `count` vectors and `powers`, and climb from it."""
    source = point.beams.vectors
    vectors = np.empty((count, 2, source.shape[2]))
    for vector in range(count):
        for part in range(2):
            for element in range(source.shape[2]):
                vectors[vector, part, element] = source[min(vector, len(source) - 1), part, element]
    adopted = settle(problem, free, measure(problem, vectors), point.shares, powers, _ROUGH)
    return climb(problem, free, adopted, _ROUGH, np.empty(MAX_ROUNDS))[0]


@compiled
def _better(first: Point, second: Point) -> Point:
    return second if second.value > first.value else first


@compiled
def _best_start(
    problem: Problem,
    free: Freedom,
    count: int,
    favour: np.ndarray,
    power: float,
    given: np.ndarray,
    starts: int,
    trials: int,
) -> Point:
    """Climb from `favour`, then from the surface turned to each of the strongest devices; keep the best."""
    order, trace = ranking(favour), np.empty(MAX_ROUNDS)
    best = _start(problem, free, count, favour, power, given)
    for start in range(1 + min(starts, len(favour))):
        point = best
        if start > 0:
            focus = np.empty(len(favour))
            for device in range(len(favour)):
                focus[device] = 0.1 * favour[device] + 0.9 * (device == order[start - 1])
            point = _start(problem, free, count, focus, power, given)
        point, _ = climb(problem, free, point, _ROUGH, trace)
        if power > 0 and problem.interference > 0:
            point = sweep(problem, free, point, trials)
        best = _better(best, point)
    return best


@compiled
def _favour(problem: Problem) -> tuple[np.ndarray, float]:
    """Return shares ∝ weight × best SNR, and the part of the best amplitudes that the surface gives, so weighted."""
    favour, total, reflected = np.empty(len(problem.weights)), 0.0, 0.0
    for device in range(len(favour)):
        snr = (problem.best[DOWN, device] * problem.best[UP, device]) ** 2
        favour[device] = problem.weights[device] * (snr + TINY)
        total += favour[device]
    for device in range(len(favour)):
        favour[device] /= total
        for link in (DOWN, UP):
            direct = abs(problem.direct[link, device]) / max(problem.best[link, device], TINY)
            reflected += favour[device] * (1 - direct) / 2
    return favour, reflected


@compiled
def search(
    problem: Problem, free: Freedom, count: int, full_duplex: bool, given: np.ndarray, trace: np.ndarray
) -> tuple[Point, int]:
    """Return the best point found with `count` phase vectors, and the rounds of its last climb."""
    devices, elements = len(problem.weights), problem.cascade.shape[3]
    favour, reflected = _favour(problem)
    # With a vector per slot and strong direct links, the objective has one peak that matters: one start finds it.
    rugged = free.phases and (count <= 4 or reflected > 0.6)
    interfering = full_duplex and problem.interference > 0
    if not rugged and not interfering:
        point = _start(problem, free, count, favour, 1.0 if full_duplex else 0.0, given)
        point, rounds = climb(problem, free, point, _ROUGH, trace)
        return _finish(problem, free, point), rounds

    first, rounds = True, 0
    half = full = _start(problem, free, 1 if rugged else count, favour, 0.0, given)
    for level in (1, 2, devices + 1):
        if level > count or (level < count and not rugged) or (not first and level == len(half.beams.vectors)):
            continue
        trials = max(2, int(_WORK / (devices * (level * elements + 20 * devices))))
        starts = min(_MAX_STARTS, trials // 400) if rugged else 0
        found = _best_start(problem, free, level, favour, 0.0, given, starts, trials)
        if not first:
            found = _better(found, _adopt(problem, free, level, half, half.powers))
        half, rounds = climb(problem, free, found, _FINE, trace)
        if full_duplex:
            found = _best_start(problem, free, level, favour, 1.0, given, starts, max(1, trials // (4 + 4 * starts)))
            found = _better(found, half if interfering else _adopt(problem, free, level, half, found.powers))
            if not first:
                found = _better(found, _adopt(problem, free, level, full, full.powers))
            if interfering:
                found = relax(problem, free, exchange(problem, free, found, trials), trials)
            full, rounds = climb(problem, free, found, _FINE, trace)
        first = False
    return _finish(problem, free, full if full_duplex else half), rounds


@compiled
def _finish(problem: Problem, free: Freedom, point: Point) -> Point:
    return settle(problem, free, point.beams, point.shares, point.powers, _EXACT)


@program
def solve_draws(
    direct_dl: np.ndarray,
    direct_ul: np.ndarray,
    cascade_dl: np.ndarray,
    cascade_ul: np.ndarray,
    budget: np.ndarray,
    weights: np.ndarray,
    interference: float,
    count: int,
    full_duplex: bool,
    free_durations: bool,
    given: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Solve n draws. `given`, (n, 1, 2, M), freezes the phasors; with length 0 they are free.

    Return phases (n, K+1, M), time shares and power shares (n, K+1), traces (n, MAX_ROUNDS) and rounds (n,).
    """
    draws, devices, elements = cascade_dl.shape
    free = Freedom(len(given) == 0, free_durations)
    phases, traces = np.empty((draws, devices + 1, elements)), np.empty((draws, MAX_ROUNDS))
    shares, powers, rounds = np.empty((draws, devices + 1)), np.empty((draws, devices + 1)), np.empty(draws, np.int64)
    for draw in range(draws):
        problem = scale_problem(
            direct_dl[draw], direct_ul[draw], cascade_dl[draw], cascade_ul[draw], budget, weights, interference
        )
        frozen = np.empty((0, 2, elements)) if free.phases else given[draw]
        point, rounds[draw] = search(problem, free, count, full_duplex, frozen, traces[draw])
        traces[draw, rounds[draw] - 1] = point.value
        write_phases(point.beams.vectors, phases[draw])
        _copy(point.shares, shares[draw])
        _copy(point.powers, powers[draw])
    return phases, shares, powers, traces, rounds


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A loop, because slice assignment takes Numba seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]
