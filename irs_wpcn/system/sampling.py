"""The channel generator: the paper's geometry, Rician fading, and noisy estimates.

Draw j always reads the same stretch of each random stream, so it does not depend on how many draws are asked for,
and a worker can start anywhere in the sequence.
"""

import math
from collections.abc import Iterator

import numpy as np

from irs_wpcn.system import limits
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.options import integer
from irs_wpcn.system.phasors import power_gain, unit_phasors
from irs_wpcn.system.scenario import Scenario, Seed, from_db

_POSITIONS, _DIRECT, _REFLECTED, _ERROR = range(4)
_CACHE_BYTES = 2**19


def _uniforms(seed: Seed, stream: tuple[int, ...], start: int, count: int, width: int) -> np.ndarray:
    """Rows `start` to `start + count` of an endless table of uniforms on [0, 1) with `width` columns."""
    entropy = [integer(0)("seed", part) for part in (seed if isinstance(seed, tuple) else (seed,))]
    # NumPy ignores trailing zeros of the entropy, so its length is part of the key.
    bits = np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(len(entropy), *stream)))
    return np.random.Generator(bits.advance(start * width)).random((count, width))


def _complex_normals(uniforms: np.ndarray) -> np.ndarray:
    """CN(0, 1) from pairs of uniforms (Box-Muller): unlike NumPy's normals, each uses a fixed stretch of stream."""
    half = uniforms.shape[-1] // 2
    normals = unit_phasors(2 * np.pi * uniforms[..., :half])
    normals *= np.sqrt(-np.log(1 - uniforms[..., half:]))
    return normals


def device_positions_m(scenario: Scenario, count: int, seed: Seed, start: int = 0) -> np.ndarray:
    """Where the devices of each draw stand: uniform in a horizontal disc. Shape (count, K, 3)."""
    uniforms = _uniforms(seed, (_POSITIONS,), start, count, 2 * scenario.num_devices).reshape(count, -1, 2)
    offsets = scenario.device_radius_m * np.sqrt(uniforms[..., 0]) * unit_phasors(2 * np.pi * uniforms[..., 1])
    return np.stack([offsets.real, offsets.imag, np.zeros(offsets.shape)], -1) + scenario.device_center_m


def _line_of_sight(
    scenario: Scenario, offsets_m: np.ndarray, exponent: float, elements_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Path amplitude (..., 1) and plane-wave phasors (..., N) from N elements to points at `offsets_m`."""
    distance_m = np.sqrt((offsets_m**2).sum(-1, keepdims=True))
    amplitude = scenario.wavelength_m / (4 * np.pi) * distance_m ** (-exponent / 2)
    directions = offsets_m / distance_m
    # Written out, because a matrix product's rounding depends on the number of draws.
    path_m = distance_m - directions[..., :1] * elements_m[0] - directions[..., 2:] * elements_m[1]
    return amplitude, unit_phasors(path_m * (-2 * np.pi / scenario.wavelength_m))


def _link_statistics(scenario: Scenario, positions_m: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Amplitude and line-of-sight phasors of the direct (n, K, 1), HAP-IRS (M,) and IRS-device (n, K, M) links."""
    rows, columns = np.divmod(np.arange(scenario.num_elements), scenario.irs_columns)
    elements_m = np.stack([columns, rows]) * scenario.element_spacing_wavelengths * scenario.wavelength_m
    hap_m, irs_m = np.array(scenario.hap_position_m), np.array(scenario.irs_position_m)
    return [
        _line_of_sight(scenario, positions_m - hap_m, scenario.path_loss_exponent_direct, np.zeros((2, 1))),
        _line_of_sight(scenario, hap_m - irs_m, scenario.path_loss_exponent_hap_irs, elements_m),
        _line_of_sight(scenario, positions_m - irs_m, scenario.path_loss_exponent_irs_device, elements_m),
    ]


def _scattering(scenario: Scenario, seed: Seed, stream: int, start: int, count: int, size: int) -> Iterator[np.ndarray]:
    """Frame after frame of unit-variance Gauss-Markov fading, (count, size): g ← ρ g + √(1 − ρ²) w."""
    correlation = scenario.fading_correlation
    scattered = _complex_normals(_uniforms(seed, (stream, 0), start, count, 2 * size))
    for frame in range(1, limits.MAX_FRAMES + 1):
        yield scattered
        fresh = _complex_normals(_uniforms(seed, (stream, frame), start, count, 2 * size))
        scattered = correlation * scattered + math.sqrt(1 - correlation**2) * fresh


def _fill(scenario: Scenario, channels: Channels, seed: Seed, start: int) -> None:
    """Write episodes `start` onwards into `channels`, of shape (count, frames)."""
    count, num_frames = channels.batch_shape
    devices, elements = scenario.num_devices, scenario.num_elements
    direct, hap_irs, irs_device = _link_statistics(scenario, device_positions_m(scenario, count, seed, start))
    factor = from_db(scenario.rician_factor_db)
    # The direct links have a stream of their own, so that a sweep over M changes only the surface.
    direct_fading = _scattering(scenario, seed, _DIRECT, start, count, 2 * devices)
    reflected_fading = _scattering(scenario, seed, _REFLECTED, start, count, (2 + devices) * elements)

    def rician(link: tuple[np.ndarray, np.ndarray], scattered: np.ndarray) -> np.ndarray:
        amplitude, line_of_sight = link
        fading = math.sqrt(factor) * line_of_sight + scattered.reshape(count, -1, line_of_sight.shape[-1])
        fading *= amplitude / math.sqrt(1 + factor)
        return fading

    for frame in range(num_frames):
        direct_dl, direct_ul = np.split(next(direct_fading), [devices], axis=1)
        hap_irs_dl, hap_irs_ul, shared = np.split(next(reflected_fading), [elements, 2 * elements], axis=1)
        channels.direct_dl[:, frame] = rician(direct, direct_dl)[..., 0]
        channels.direct_ul[:, frame] = rician(direct, direct_ul)[..., 0]
        shared = rician(irs_device, shared)
        np.multiply(shared, rician(hap_irs, hap_irs_dl), out=channels.cascade_dl[:, frame])
        np.multiply(shared, rician(hap_irs, hap_irs_ul), out=channels.cascade_ul[:, frame])


def sample_frames(scenario: Scenario, count: int, num_frames: int, seed: Seed, start: int) -> Channels:
    """Draw the first `num_frames` frames of episodes `start` to `start + count`. Shape (count, num_frames)."""
    count, start = integer(0)("the number of draws", count), integer(0)("start", start)
    devices, elements = scenario.num_devices, scenario.num_elements
    limits.check_size(devices, elements, count * num_frames)
    shapes = 2 * [(devices,)] + 2 * [(devices, elements)]
    channels = Channels._trusted(*(np.empty((count, num_frames, *shape), complex) for shape in shapes))
    block = max(1, 2 * _CACHE_BYTES // limits.draw_bytes(devices, elements))
    for first in range(0, count, block):
        _fill(scenario, channels[first : first + block], seed, start + first)
    return channels


def estimate_channels(scenario: Scenario, channels: Channels, seed: Seed, start: int = 0) -> Channels:
    """Return what agents see of `channels`, shape (n, ...), which are entries `start` onwards of a sequence.

    Each of a frame's four arrays gets independent CN(0, v) noise, with v = channel_error × that array's mean power.
    """
    if scenario.channel_error == 0:
        return channels
    estimates = []
    for index, array in enumerate(channels.arrays):
        uniforms = _uniforms(seed, (_ERROR, index), start, len(array), 2 * math.prod(array.shape[1:]))
        mean_power = power_gain(array).mean(tuple(range(len(channels.batch_shape), array.ndim)), keepdims=True)
        noise = _complex_normals(uniforms).reshape(array.shape)
        estimates.append(array + np.sqrt(scenario.channel_error * mean_power) * noise)
    return Channels._trusted(*estimates)
