"""The power step under self-interference.

The best powers are mostly on or off, and the best pattern mixes the two in a way that no descent from all-on or
all-off reaches. So patterns are searched, and only then are powers moved off their bounds.
"""

import numpy as np

from irs_wpcn.optimizers.fast.beams import Problem, gain
from irs_wpcn.optimizers.fast.climb import Freedom, Point, climb, settle
from irs_wpcn.optimizers.fast.compiler import compiled

_TOLERANCE = 1e-4
_MIN_RISE = 1 + 1e-5


@compiled
def attempt(problem: Problem, free: Freedom, point: Point, powers: np.ndarray, to_beat: float) -> Point:
    """Re-optimise `point` roughly for other powers, giving up as soon as `to_beat` is out of reach."""
    # With every other slot off, only slot 0 charges, so it must not start empty.
    shares = point.shares.copy()
    if free.durations and shares[0] == 0:
        for slot in range(len(shares)):
            shares[slot] = 0.999 * shares[slot] + 0.001 * (slot == 0)
    trial, trace = settle(problem, free, point.beams, shares, powers, _TOLERANCE), np.empty(1)
    for _ in range(6):
        before = trial.value
        trial, _ = climb(problem, free, trial, _TOLERANCE, trace)
        rise = trial.value - before
        if rise < _TOLERANCE * before or trial.value + 2 * rise < to_beat:
            break
    return trial


@compiled
def sweep(problem: Problem, free: Freedom, point: Point, trials: int) -> Point:
    """From all-on, turn off the longest slots first, and return the best pattern met."""
    best, powers = point, point.powers.copy()
    stride = 1 + (len(powers) - 2) // trials
    order = ranking(point.shares[1:])
    for rank in range(len(order)):
        powers[order[rank] + 1] = 0.0
        if (rank + 1) % stride == 0:
            point = attempt(problem, free, point, powers.copy(), best.value)
            if point.value > best.value:
                best = point
    return best


@compiled
def ranking(values: np.ndarray) -> np.ndarray:
    """Return the indices from the largest value to the smallest. It compiles far sooner than `np.argsort`."""
    order = np.empty(len(values), np.int64)
    for index in range(len(values)):
        place = index
        while place > 0 and values[order[place - 1]] < values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@compiled
def exchange(problem: Problem, free: Freedom, point: Point, trials: int) -> Point:
    """Flip one slot, or swap an on slot with an off one, until no such move helps or `trials` are spent."""
    devices = len(problem.weights)
    moves, move, failures = devices * (devices // 2 + 1), 0, 0
    while failures < moves and trials > 0:
        # Distance 0 comes first, so every single flip is tried before any swap.
        distance, index = divmod(move % moves, devices)
        first, second = 1 + index, 1 + (index + distance) % devices
        move, failures = move + 1, failures + 1
        if (distance > 0 and point.powers[first] == point.powers[second]) or (
            2 * distance == devices and second < first
        ):
            continue
        powers = point.powers.copy()
        powers[first], powers[second] = 1 - point.powers[first], 1 - point.powers[second]
        trial, trials = attempt(problem, free, point, powers, point.value), trials - 1
        if trial.value > _MIN_RISE * point.value:
            point, failures = trial, 0
    return point


@compiled
def relax(problem: Problem, free: Freedom, point: Point, trials: int) -> Point:
    """Move powers off their bounds wherever ∂f/∂p_k points inwards, with steps that halve."""
    step = 0.5
    while step > 1e-3 and trials > 0:
        moved = False
        for slot in range(1, len(point.powers)):
            power = min(1.0, max(0.0, point.powers[slot] + step * np.sign(_power_slope(problem, point, slot))))
            if power != point.powers[slot] and trials > 0:
                powers = point.powers.copy()
                powers[slot] = power
                trial, trials = attempt(problem, free, point, powers, point.value), trials - 1
                if trial.value > _MIN_RISE * point.value:
                    point, moved = trial, True
        if not moved:
            step /= 2
    return point


@compiled
def _power_slope(problem: Problem, point: Point, slot: int) -> float:
    """∂f/∂p over τ for one uplink slot: the energy it gives the others, less the interference to its own device."""
    beams, slope = point.beams, 0.0
    for device in range(len(problem.weights)):
        price = problem.weights[device] / (
            (1 + point.snr[device]) * (1 + problem.interference * point.powers[device + 1])
        )
        if device + 1 == slot:
            slope -= price * point.snr[device] * problem.interference
        else:
            slope += (
                price * gain(beams.uplink[device]) * gain(beams.downlink[min(slot, len(beams.vectors) - 1), device])
            )
    return slope
