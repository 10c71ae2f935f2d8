"""The phase step: amplitudes under given phases, and the direction that improves them. Each costs V·K·M.

Real and imaginary parts are kept in separate rows so that the loops over elements vectorise. A frame has V phase
vectors, and slot i uses vector min(i, V − 1).
"""

import math
from typing import NamedTuple

import numpy as np

from irs_wpcn.optimizers.fast.compiler import compiled

DOWN, UP = 0, 1
TINY = 1e-150


class Problem(NamedTuple):
    """One draw, scaled so that SNR_k = Σ_i p_i τ_i |s[i,k]|² |r[k]|² / ((1 + κ p_k) τ_k), with p and τ as shares."""

    direct: np.ndarray
    """Complex (2, K): downlink, uplink."""
    cascade: np.ndarray
    """(2, K, 2, M): link, device, real or imaginary, element."""
    best: np.ndarray
    """|direct| + Σ|cascade|, (2, K)."""
    weights: np.ndarray
    interference: float
    """κ."""


class Beams(NamedTuple):
    """Phase vectors and the amplitudes that they give."""

    vectors: np.ndarray
    """exp(jθ), (V, 2, M)."""
    downlink: np.ndarray
    """s, complex (V, K)."""
    uplink: np.ndarray
    """r, complex (K,)."""


@compiled
def scale_problem(
    direct_dl: np.ndarray,
    direct_ul: np.ndarray,
    cascade_dl: np.ndarray,
    cascade_ul: np.ndarray,
    budget: np.ndarray,
    weights: np.ndarray,
    interference: float,
) -> Problem:
    """Multiply each device's links by the fourth root of its `budget`, η Pmax / Γσ²."""
    devices, elements = cascade_dl.shape
    direct, cascade, best = (
        np.empty((2, devices), np.complex128),
        np.empty((2, devices, 2, elements)),
        np.empty((2, devices)),
    )
    for link in range(2):
        paths = cascade_dl if link == DOWN else cascade_ul
        for device in range(devices):
            scale = math.sqrt(math.sqrt(budget[device]))
            direct[link, device] = scale * (direct_dl[device] if link == DOWN else direct_ul[device])
            total = abs(direct[link, device])
            for element in range(elements):
                real, imaginary = scale * paths[device, element].real, scale * paths[device, element].imag
                cascade[link, device, 0, element], cascade[link, device, 1, element] = real, imaginary
                total += math.sqrt(real * real + imaginary * imaginary)
            best[link, device] = total
    return Problem(direct, cascade, best, weights, interference)


@compiled
def gain(amplitude: complex) -> float:
    """Return |amplitude|²."""
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@compiled
def _rows(parts: np.ndarray) -> np.ndarray:
    """(n, 2, M) as a real matrix, (2n, M). The V·K·M work then goes to BLAS, which stays in cache at any size."""
    return parts.reshape(2 * len(parts), parts.shape[2])


@compiled
def _reflected_uplink(cascade: np.ndarray, device: int, vectors: np.ndarray, vector: int) -> complex:
    real, imaginary = 0.0, 0.0
    for element in range(cascade.shape[3]):
        a, b = cascade[UP, device, 0, element], cascade[UP, device, 1, element]
        c, d = vectors[vector, 0, element], vectors[vector, 1, element]
        real += a * c - b * d
        imaginary += a * d + b * c
    return complex(real, imaginary)


@compiled
def _add_uplink_pull(pulls: np.ndarray, vector: int, factor: complex, cascade: np.ndarray, device: int) -> None:
    """pulls[vector] += factor · conj(cascade_ul[device])."""
    for element in range(cascade.shape[3]):
        a, b = cascade[UP, device, 0, element], cascade[UP, device, 1, element]
        pulls[vector, 0, element] += factor.real * a + factor.imag * b
        pulls[vector, 1, element] += factor.imag * a - factor.real * b


@compiled
def measure(problem: Problem, vectors: np.ndarray) -> Beams:
    """Return the amplitudes that `vectors` give."""
    direct, cascade = problem.direct, problem.cascade
    count, devices = len(vectors), len(problem.weights)
    downlink, uplink = np.empty((count, devices), np.complex128), np.empty(devices, np.complex128)
    products = np.dot(_rows(cascade[DOWN]), _rows(vectors).T)
    for device in range(devices):
        for vector in range(count):
            row, column = 2 * device, 2 * vector
            real = products[row, column] - products[row + 1, column + 1]
            imaginary = products[row, column + 1] + products[row + 1, column]
            downlink[vector, device] = direct[DOWN, device] + complex(real, imaginary)
        uplink[device] = direct[UP, device] + _reflected_uplink(cascade, device, vectors, min(device + 1, count - 1))
    return Beams(vectors, downlink, uplink)


@compiled
def gather_pulls(problem: Problem, downlink: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    """Return Σ_k downlink[v,k] conj(cascade_dl[k]) + Σ_{k on v} uplink[k] conj(cascade_ul[k]), as (V, 2, M)."""
    cascade, count = problem.cascade, len(downlink)
    factors = np.empty((2 * count, 2 * len(uplink)))
    for vector in range(count):
        for device in range(len(uplink)):
            row, column, factor = 2 * vector, 2 * device, downlink[vector, device]
            factors[row, column], factors[row, column + 1] = factor.real, factor.imag
            factors[row + 1, column], factors[row + 1, column + 1] = factor.imag, -factor.real
    pulls = np.dot(factors, _rows(cascade[DOWN])).reshape(count, 2, cascade.shape[3])
    for device in range(len(uplink)):
        _add_uplink_pull(pulls, min(device + 1, count - 1), uplink[device], cascade, device)
    return pulls


@compiled
def follow(pulls: np.ndarray, vectors: np.ndarray, damping: float) -> tuple[np.ndarray, float]:
    """Turn each phasor towards its pull. Return the new vectors, and the rise in f that the gradient promises.

    With `damping` 0 this is θ = arg(pull). More damping adds that multiple of the mean pull along the old phasor,
    which shortens the step.
    """
    count, _, elements = pulls.shape
    turned, promise = np.empty((count, 2, elements)), 0.0
    for vector in range(count):
        inertia = 0.0
        for element in range(elements):
            inertia += abs(pulls[vector, 0, element]) + abs(pulls[vector, 1, element])
        # Working in units of the mean pull keeps the squares in range however weak the links are.
        scale = 1 / (inertia / elements + 1e-300)
        for element in range(elements):
            a, b = pulls[vector, 0, element], pulls[vector, 1, element]
            c, d = vectors[vector, 0, element], vectors[vector, 1, element]
            real, imaginary = a * scale + (damping + 1e-12) * c, b * scale + (damping + 1e-12) * d
            inverse = 1 / math.sqrt(real * real + imaginary * imaginary + 1e-300)
            turned[vector, 0, element], turned[vector, 1, element] = real * inverse, imaginary * inverse
            promise += 2 * (a * (real * inverse - c) + b * (imaginary * inverse - d))
    return turned, promise


@compiled
def steer(problem: Problem, count: int, favour: np.ndarray, powers: np.ndarray) -> Beams:
    """The compiled twin of `irs_wpcn.system.steering.steer`, for `count` vectors."""
    devices = len(favour)
    downlink, uplink = np.empty((count, devices), np.complex128), np.empty(devices, np.complex128)
    on_share = 0.0
    for device in range(devices):
        on_share += favour[device] * powers[device + 1]
    for device in range(devices):
        down, up = _reference(problem, DOWN, device), _reference(problem, UP, device)
        uplink[device] = up if count == devices + 1 else up * favour[device]
        for vector in range(count):
            radiating = 1.0 if vector == 0 else powers[vector] if count == devices + 1 else on_share
            downlink[vector, device] = radiating * favour[device] * down
    pulls = gather_pulls(problem, downlink, uplink)
    level = np.zeros(pulls.shape)
    level[:, 0] = 1.0
    return measure(problem, follow(pulls, level, 0.0)[0])


@compiled
def _reference(problem: Problem, link: int, device: int) -> complex:
    direct, best = problem.direct[link, device], problem.best[link, device]
    return (complex(best) if direct == 0 else direct) * (1 / max(best, TINY) ** 2)


@compiled
def write_phases(vectors: np.ndarray, phases: np.ndarray) -> None:
    """Write each slot's angles to `phases`, (K+1, M), to 1e-12. Unlike `atan2`, this vectorises."""
    for slot in range(len(phases)):
        vector = min(slot, len(vectors) - 1)
        for element in range(phases.shape[1]):
            cosine, sine = vectors[vector, 0, element], vectors[vector, 1, element]
            # Mirror to the right half-plane, and halve the angle three times, so that the series is short.
            tangent = sine / (1 + abs(cosine))
            tangent /= 1 + math.sqrt(1 + tangent * tangent)
            tangent /= 1 + math.sqrt(1 + tangent * tangent)
            series = 0.0
            for power in range(15, 0, -2):
                series = 1 / power - tangent * tangent * series
            angle = 8 * tangent * series
            phases[slot, element] = angle if cosine >= 0 else math.copysign(math.pi, sine) - angle
