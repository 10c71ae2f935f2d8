"""Global search: which starts to climb from.

A static allocation is a partial one, a partial one is dynamic, and half duplex is full duplex with the power off.
Where a frame has few vectors, each richer mode therefore also starts from the result of the poorer ones.
"""

import math

import numpy as np

from irs_wpcn.optimizers.fast.beams import DOWN, TINY, UP, Beams, Problem, aim, device_gain, measure, steer
from irs_wpcn.optimizers.fast.climb import EXACT, FINE, MAX_ROUNDS, ROUGH, Point, Rules, climb, settle
from irs_wpcn.optimizers.fast.compiler import compiled
from irs_wpcn.optimizers.fast.discrete import discretise
from irs_wpcn.optimizers.fast.powers import exchange, ranking, relax, sweep

_WORK = 2e9
"""Multiply-adds per round, times starts or patterns tried, at which the search stops widening."""
_MAX_STARTS = 12


@compiled
def _start(problem: Problem, rules: Rules, count: int, favour: np.ndarray, power: float, given: np.ndarray) -> Point:
    """A first point, steered to `favour`, with `power` in the uplink slots."""
    slots = len(favour) + 1
    powers, shares = np.empty(slots), np.empty(slots)
    powers[0], shares[0] = 1.0, 0.4 - 0.39 * power if rules.durations else 1 / slots
    for slot in range(1, slots):
        powers[slot] = power
        shares[slot] = (
            (1 - shares[0]) * (0.999 * favour[slot - 1] + 0.001 / (slots - 1)) if rules.durations else 1 / slots
        )
    beams = steer(problem, count, favour, powers) if rules.phases else aim(problem, given, favour)
    return settle(problem, rules, beams, shares, powers, problem.weights, ROUGH)


@compiled
def _adopt(problem: Problem, rules: Rules, count: int, point: Point, powers: np.ndarray, rival: Point) -> Point:
    """Restate a poorer mode's result with `count` vectors and `powers`, and climb from it. Return it or `rival`."""
    source = point.beams.vectors
    vectors = np.empty((count, 2, source.shape[2]))
    for vector in range(count):
        for part in range(2):
            for element in range(source.shape[2]):
                vectors[vector, part, element] = source[min(vector, len(source) - 1), part, element]
    beams = Beams(vectors, point.beams.precoders, measure(problem, vectors))
    point = settle(problem, rules, beams, point.shares, powers, point.worth, ROUGH)
    point = climb(problem, rules, point, ROUGH, np.empty(MAX_ROUNDS), 0.0, 0.0)[0]
    return point if point.value > rival.value else rival


@compiled
def _held(rules: Rules, step: float) -> Rules:
    """The rules for a point that is on the grid, if there is one."""
    return Rules(rules.phases and not step, rules.durations, rules.fair, rules.softness, rules.knobs)


@compiled
def _best_start(
    problem: Problem,
    rules: Rules,
    count: int,
    favour: np.ndarray,
    power: float,
    given: np.ndarray,
    step: float,
    starts: int,
    trials: int,
) -> Point:
    """Climb from `favour`, then from the surface turned to each of the strongest devices; keep the best."""
    order, trace, to_beat = ranking(favour), np.empty(MAX_ROUNDS), 0.0
    patterns = power > 0 and problem.interference > 0
    best = point = _start(problem, rules, count, favour, power, given)
    for start in range(1 + min(starts, len(favour))):
        if start > 0:
            focus = np.empty(len(favour))
            for device in range(len(favour)):
                focus[device] = 0.1 * favour[device] + 0.9 * (device == order[start - 1])
            point = _start(problem, rules, count, focus, power, given)
        point = climb(problem, rules, point, ROUGH, trace, to_beat, rules.knobs[5])[0]
        if patterns:
            point = sweep(problem, rules, point, max(1, trials // (4 + 4 * starts)))
        if step:
            if patterns:
                point = exchange(problem, rules, point, trials // (1 + starts))
            point = discretise(
                problem,
                _held(rules, step),
                point,
                step,
                min(int(rules.knobs[6]), trials // 100),
                1000 * start,
                int(rules.knobs[11]),
            )
        if start == 0 or point.value > best.value:
            best = point
        to_beat = 0.0 if patterns or step else best.value
    return best


@compiled
def _favour(problem: Problem, rules: Rules) -> tuple[np.ndarray, float]:
    """Return first shares of the time, and the part of the best amplitudes that the surface gives, so weighted."""
    favour, total, reflected = np.empty(len(problem.weights)), 0.0, 0.0
    for device in range(len(favour)):
        snr = (problem.best[DOWN, device] * problem.best[UP, device]) ** 2 + TINY
        need = 1 / math.log1p(snr * len(favour)) if rules.softness else 1.0
        favour[device] = problem.weights[device] * (need if rules.fair else snr) + 1e-300
        total += favour[device]
    for device in range(len(favour)):
        favour[device] /= total
        for link in range(2):
            direct = math.sqrt(device_gain(problem.direct, link, device, problem.antennas))
            reflected += favour[device] * (1 - direct / max(problem.best[link, device], TINY)) / 2
    return favour, reflected


@compiled
def search(
    problem: Problem, rules: Rules, count: int, full_duplex: bool, given: np.ndarray, step: float, trace: np.ndarray
) -> tuple[Point, int]:
    """Return the best point found with `count` phase vectors, and the rounds of its last climb.

    With `step` above 0, the phases are multiples of that many radians.
    """
    devices, paths = len(problem.weights), problem.cascade.shape[3] * problem.antennas
    favour, reflected = _favour(problem, rules)
    # With a vector per slot and strong direct links, the objective has one peak that matters: one start finds it.
    nested = rules.phases and (count <= 4 or rules.knobs[7] > 1)
    rugged = nested or (rules.phases and reflected > 0.6) or rules.knobs[7] > 0
    interfering, held = full_duplex and problem.interference > 0, _held(rules, step)
    half = full = _start(problem, rules, count, favour, 1.0 if full_duplex else 0.0, given)
    if not (rugged or interfering or step):
        return _finish(problem, rules, full, FINE if rules.fair or problem.antennas > 1 else ROUGH, trace)

    level = 1 if nested else count
    while True:
        trials = max(2, int(_WORK / (devices * (level * paths + 20 * devices))))
        starts = min(_MAX_STARTS, trials // 400) if rugged else 0
        for on in range(0 if nested or interfering or not full_duplex else 1, 1 + full_duplex):
            found = _best_start(problem, rules, level, favour, float(on), given, step, starts, trials)
            if on and (nested or interfering):
                found = _adopt(problem, held, level, half, half.powers if interfering else found.powers, found)
            if nested and level > 1:
                poorer = full if on else half
                found = _adopt(problem, held, level, poorer, poorer.powers, found)
            if on and interfering:
                found = relax(problem, held, exchange(problem, held, found, trials), trials)
            if step:
                found = discretise(
                    problem, held, found, step, min(int(rules.knobs[8]), trials // 100), 10**5, trials // 10
                )
            if level < count or on < full_duplex:
                found = climb(problem, held, found, FINE, trace, 0.0, 0.0)[0]
            half, full = (half, found) if on else (found, full)
        if level == count:
            return _finish(problem, held, full if full_duplex else half, FINE, trace)
        level = 2 if level == 1 else count


@compiled
def _finish(problem: Problem, rules: Rules, point: Point, tolerance: float, trace: np.ndarray) -> tuple[Point, int]:
    """Climb to the top, and again as a smoothed minimum sharpens. Then make the durations exact."""
    rounds = 0
    while True:
        if not 0 < rules.softness < rules.knobs[10]:
            point, rounds = climb(problem, rules, point, tolerance, trace, 0.0, 0.0)
        rules = Rules(rules.phases, rules.durations, rules.fair, rules.softness / 10, rules.knobs)
        point = settle(problem, rules, point.beams, point.shares, point.powers, point.worth, EXACT)
        if rules.softness < 2e-7:
            return point, rounds
