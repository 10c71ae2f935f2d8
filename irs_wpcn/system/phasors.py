"""Between angles and unit complex numbers."""

import numpy as np


def unit_phasors(angles: np.ndarray) -> np.ndarray:
    """Return exp(j·angles), to rounding.

    It goes through t = tan(θ/2) because NumPy vectorises float64 `tan` but not `sin`, `cos` or complex `exp`.
    """
    tangent = np.tan(0.5 * angles)
    twice_cosine_squared = 2 / (1 + tangent * tangent)
    phasors = np.empty(angles.shape, complex)
    np.subtract(twice_cosine_squared, 1, out=phasors.real)
    np.multiply(twice_cosine_squared, tangent, out=phasors.imag)
    return phasors


def round_phases(phases: np.ndarray, bits: int | None) -> np.ndarray:
    """Round radians to the nearest multiple of 2π / 2^bits; None leaves them alone."""
    if bits is None:
        return phases
    step = 2 * np.pi / 2**bits
    return np.round(phases / step) * step


def power_gain(amplitudes: np.ndarray) -> np.ndarray:
    """Return |amplitudes|²."""
    return amplitudes.real**2 + amplitudes.imag**2
