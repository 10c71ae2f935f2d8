"""Global search: which starts to climb from.

A static allocation is a partial one, a partial one is dynamic, and half duplex is full duplex with the power off.
Where a frame has few vectors, each richer mode therefore also starts from the result of the poorer ones.
"""

import math

import numpy as np

from irs_wpcn.optimizers.fast.arrays import assign, ranking
from irs_wpcn.optimizers.fast.beams import DOWN, TINY, UP, Beams, Problem, aim, device_gain, measure, steer
from irs_wpcn.optimizers.fast.climb import EXACT, FINE, MAX_ROUNDS, ROUGH, Point, Rules, climb, settle
from irs_wpcn.optimizers.fast.compiler import compiled
from irs_wpcn.optimizers.fast.discrete import discretise
from irs_wpcn.optimizers.fast.powers import exchange, relax, sweep

_WORK = 2e9
"""Multiply-adds per round, times starts or patterns tried, at which the search stops widening."""
_MAX_STARTS, _FAIR_STARTS = 12, 4
_HOPE = 20.0
"""A start is dropped once this many more rounds like its last would not catch the best."""
_TRIES = 6
_CLOSE = 0.98


@compiled
def _trials(problem: Problem, count: int) -> int:
    """How many rounds with `count` vectors fit in the work allowed."""
    devices, paths = len(problem.weights), problem.cascade.shape[3] * problem.antennas
    return max(2, int(_WORK / (devices * (count * paths + 20 * devices))))


@compiled
def _on_grid(rules: Rules) -> Rules:
    """The rules once the phases are discrete, if they must be: a climb may then no longer turn them."""
    return Rules(rules.phases and not rules.step, rules.durations, rules.fair, rules.softness, rules.step)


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
def _best_start(
    problem: Problem, rules: Rules, count: int, favour: np.ndarray, power: float, given: np.ndarray, starts: int
) -> Point:
    """Climb from `favour`, then from the surface turned to each of the strongest devices; keep the best."""
    order, trace, to_beat, trials = ranking(favour), np.empty(MAX_ROUNDS), 0.0, _trials(problem, count)
    patterns = power > 0 and problem.interference > 0
    best = point = _start(problem, rules, count, favour, power, given)
    for start in range(1 + min(starts, len(favour))):
        if start > 0:
            focus = np.empty(len(favour))
            for device in range(len(favour)):
                focus[device] = 0.1 * favour[device] + 0.9 * (device == order[start - 1])
            point = _start(problem, rules, count, focus, power, given)
        point = climb(problem, rules, point, ROUGH, trace, to_beat, _HOPE)[0]
        if patterns:
            point = sweep(problem, rules, point, max(1, trials // (4 + 4 * starts)))
        if rules.step:  # under a fair objective, a long move of a shared vector starves some device
            point = discretise(problem, _on_grid(rules), point, 0, trials // 100 if rules.fair and count <= 4 else 0)
        if start == 0 or point.value > best.value:
            best = point
        to_beat = 0.0 if patterns or rules.step else best.value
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
    problem: Problem, rules: Rules, count: int, full_duplex: bool, given: np.ndarray, trace: np.ndarray
) -> tuple[Point, int]:
    """Return the best point found with `count` phase vectors, and the rounds of its last climb."""
    favour, reflected = _favour(problem, rules)
    nested, blocked = rules.phases and count <= 4, rules.phases and reflected > 0.6
    interfering, held = problem.interference > 0, _on_grid(rules)
    half = full = _start(problem, rules, count, favour, 1.0 if full_duplex else 0.0, given)
    # With a vector per slot and strong direct links, the objective has one peak that matters: one start finds it.
    if not (nested or blocked or interfering or rules.step):
        tolerance = FINE if rules.fair else 10 * FINE if problem.antennas > 1 else ROUGH
        return _finish(problem, rules, full, tolerance, trace)

    level = 1 if nested else count
    most_starts = _MAX_STARTS if blocked or (nested and not rules.fair) else _FAIR_STARTS * nested
    while True:
        starts = min(most_starts, _trials(problem, level) // 400)
        for on in range(0 if nested or interfering or not full_duplex else 1, 1 + full_duplex):
            found = _best_start(problem, rules, level, favour, float(on), given, starts)
            if on and (nested or interfering):
                found = _adopt(problem, held, level, half, half.powers if interfering else found.powers, found)
            if nested and level > 1:
                poorer = full if on else half
                found = _adopt(problem, held, level, poorer, poorer.powers, found)
            found = _polish(problem, held, found, interfering and on > 0)
            half, full = (half, found) if on else (found, full)
        if level == count:
            break
        level = 2 if level == 1 else count
    best, rounds = _finish(problem, held, full if full_duplex else half, FINE, trace)
    # A smoothed minimum may misjudge a close call between the two.
    if rules.softness and interfering and half.value > _CLOSE * full.value:
        spare = np.empty(MAX_ROUNDS)
        rival, length = _finish(problem, held, half, FINE, spare)
        if rival.objective > best.objective:
            assign(trace, spare)
            return rival, length
    return best, rounds


@compiled
def _polish(problem: Problem, rules: Rules, point: Point, patterns: bool) -> Point:
    """Search the choices that a climb cannot change: the powers if `patterns`, and discrete phases."""
    trials = _trials(problem, len(point.beams.vectors))
    if rules.step:
        point = discretise(problem, rules, point, min(_TRIES, trials // 100), trials // 10)
    if patterns:
        before, point = point.value, relax(problem, rules, exchange(problem, rules, point, trials), trials)
        if rules.step and point.value > before:
            point = discretise(problem, rules, point, 0, trials // 10)
    return point


@compiled
def _finish(problem: Problem, rules: Rules, point: Point, tolerance: float, trace: np.ndarray) -> tuple[Point, int]:
    """Climb to the top, and then make the durations exact. A smoothed minimum sharpens tenfold at a time."""
    rounds = 0
    for stage in range(6 if rules.softness else 1):
        if stage == 1:
            point = _polish(problem, rules, point, problem.interference > 0)
        if stage < 4:  # a minimum has long plateaus, on which a looser tolerance would stop
            point, rounds = climb(problem, rules, point, max(tolerance, rules.softness / 3000), trace, 0.0, 0.0)
        rules = Rules(rules.phases, rules.durations, rules.fair, rules.softness / 10, rules.step)
        exactness = max(EXACT, rules.softness / 100)
        point = settle(problem, rules, point.beams, point.shares, point.powers, point.worth, exactness)
    return point, rounds
