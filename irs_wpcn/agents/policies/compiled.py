"""The plainest network in Numba, for one draw at a time: a second implementation, which a test holds equal.

A single decision is about 200 tiny operations, and ONNX Runtime spends longer on starting them than on their
arithmetic. This covers a vector per slot and one antenna, without the gate or any optional part.
Everything compiled is in this file, so that Numba's cache notices any change.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_wpcn.support.compilation import cached_kernel
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

_HEADS = ("to_column", "to_row", "device_weights", "momentum", "time_step")
_NUM_MEASURES = 8


class Weights(NamedTuple):
    """Float32 matrices that multiply from the right. Those after `embed` have a leading axis of layers."""

    fixed: np.ndarray
    """The part of each slot's first hidden vector that the channels do not change, (K+1, width)."""
    embed: np.ndarray
    read: np.ndarray
    alone: np.ndarray
    together: np.ndarray
    heads: np.ndarray
    """`_HEADS` side by side, with rows of zeros for the inputs that only `read` takes."""
    pair_gain: np.ndarray
    pair_memory: np.ndarray
    pair_weights: np.ndarray


class CompiledNetwork:
    """A network's `stored_weights`, arranged for one scenario."""

    def __init__(self, scenario: Scenario, stored: dict[str, np.ndarray]) -> None:
        self._scenario, devices, weights = scenario, scenario.num_devices, scenario.device_weights
        by_device, by_scenario = stored["embed_device.weight"].T, stored["embed_scenario.weight"].T
        full_duplex, error = scenario.duplex == "full", math.log1p(10 * scenario.channel_error)
        fixed = np.vstack([stored["embed_charging"], np.log(weights / weights.max() + 0.01)[:, None] * by_device[3]])
        fixed += [math.log(devices) - 2, 1 / devices, 0, 0, full_duplex, error] @ by_scenario[1:]
        layers = {name.removesuffix("to_row.weight") for name in stored if name.endswith("to_row.weight")}
        order = sorted(layers, key=lambda name: (name.startswith("decoder"), int(name.split(".")[1])))

        def stacked(*parts: str) -> np.ndarray:
            return np.array([np.hstack([stored[f"{layer}{part}.weight"].T for part in parts]) for layer in order])

        read, heads = stacked("mixer.read"), stacked(*_HEADS)
        matrices = [
            fixed + stored["embed_scenario.bias"],
            np.vstack([by_device[:3], by_scenario[0]]),
            read,
            *map(stacked, ("mixer.alone", "mixer.together")),
            np.pad(heads, ((0, 0), (0, read.shape[1] - heads.shape[1]), (0, 0))),
            *map(stacked, ("pair_gain", "pair_memory", "pair_weights")),
        ]
        self._weights = tuple(Weights(*(np.ascontiguousarray(matrix, np.float32) for matrix in matrices)))
        self._powers = scenario.power_limits_w / scenario.max_power_w

    def allocate(self, draw: Channels) -> Allocation:
        """Decide one draw."""
        scenario = self._scenario
        # One memory layout means one compiled version.
        arrays = [array if array.flags.carray else array.copy() for array in draw.arrays]
        phasors, shares = _decide(*arrays, scenario.link_budget, self._powers, *self._weights)  # type: ignore[call-arg]
        phases = np.arctan2(phasors[:, scenario.num_elements :], phasors[:, : scenario.num_elements]).astype(float)
        return Allocation._trusted(phases, shares * scenario.usable_s, scenario.power_limits_w.copy())


@cached_kernel
def _decide(
    direct_dl: np.ndarray,
    direct_ul: np.ndarray,
    cascade_dl: np.ndarray,
    cascade_ul: np.ndarray,
    link_budget: np.ndarray,
    powers: np.ndarray,
    fixed: np.ndarray,
    embed: np.ndarray,
    read: np.ndarray,
    alone: np.ndarray,
    together: np.ndarray,
    heads: np.ndarray,
    pair_gain: np.ndarray,
    pair_memory: np.ndarray,
    pair_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return [cos θ, sin θ], (K+1, 2M), and τ / T, (K+1,). Link 2k is device k's downlink, and 2k + 1 its uplink."""
    devices, elements = cascade_dl.shape
    slots, links, width, pair_width = devices + 1, 2 * devices, fixed.shape[1], pair_gain.shape[2]
    basis, direct = np.zeros((2 * links, 2 * elements), np.float32), np.zeros((1, 2 * links), np.float32)
    snr, total = np.zeros(devices), 0.0
    for device in range(devices):
        product = link_budget[device]
        for link in range(2 * device, 2 * device + 2):
            path, paths = (direct_ul[device], cascade_ul) if link % 2 else (direct_dl[device], cascade_dl)
            best = math.sqrt(path.real * path.real + path.imag * path.imag) + 1e-18
            for element in range(elements):
                real, imaginary = paths[device, element].real, paths[device, element].imag
                best += math.sqrt(real * real + imaginary * imaginary)
            product, scale = product * best * best, 1 / best
            direct[0, link], direct[0, links + link] = path.real * scale, path.imag * scale
            for element in range(elements):
                real, imaginary = paths[device, element].real * scale, paths[device, element].imag * scale
                basis[link, element], basis[link, elements + element] = real, -imaginary
                basis[links + link, element], basis[links + link, elements + element] = imaginary, real
        snr[device] = min(max(product, 1e-20), 1e20)
        total += snr[device]

    # A row of `inputs` is a slot's hidden vector, its measures, and the means of its column and row of pairs.
    inputs, amplitudes = np.zeros((slots, read.shape[1]), np.float32), np.zeros((slots, 2 * links), np.float32)
    log_shares, shares, column = np.zeros(slots), np.zeros(slots), width + _NUM_MEASURES
    level = min(max(math.log(total), -12.0), 12.0) / 3
    for slot in range(slots):
        strength = downlink = uplink = 0.0
        if slot > 0:
            link, strength = 2 * slot - 2, 0.5 * math.log(snr[slot - 1] / total + 1e-5) + 1
            downlink = 4 * (direct[0, link] ** 2 + direct[0, links + link] ** 2) - 1.5
            uplink = 4 * (direct[0, link + 1] ** 2 + direct[0, links + link + 1] ** 2) - 1.5
        for unit in range(width):
            by_links = strength * embed[0, unit] + downlink * embed[1, unit] + uplink * embed[2, unit]
            inputs[slot, unit] = fixed[slot, unit] + by_links + level * embed[3, unit]
        inputs[slot, width], inputs[slot, width + 1], inputs[slot, width + 2] = 1.0, slot == 0, strength
        log_shares[slot], shares[slot] = -math.log(slots), 1 / slots
        for part in range(2 * links):
            amplitudes[slot, part] = direct[0, part] + 1e-6

    mixture, pairs = np.zeros((slots, 2 * links), np.float32), np.zeros((slots * devices, pair_width), np.float32)
    gain, exposed = np.zeros((slots, links), np.float32), np.zeros((slots, links), np.float32)
    phasors = np.zeros((slots, 2 * elements), np.float32)
    for layer in range(len(read)):
        for link in range(links):
            received, own = 1e-3, link // 2 + 1
            for slot in range(slots):
                gain[slot, link] = amplitudes[slot, link] ** 2 + amplitudes[slot, links + link] ** 2
                exposed[slot, link] = 1.0 * (slot == own) if link % 2 else (slot != own) * shares[slot] * powers[slot]
                received += exposed[slot, link] * gain[slot, link]
            inputs[own, width + 3 + link % 2] = math.log(received)
        for slot in range(slots):
            inputs[slot, column - 3], inputs[slot, column - 2] = 0.4 * log_shares[slot], shares[slot]
            inputs[slot, column - 1] = powers[slot]

        hidden, pooled = np.dot(inputs, read[layer]), np.zeros((1, width), np.float32)
        for slot in range(slots):
            for unit in range(width):
                hidden[slot, unit] = max(hidden[slot, unit], np.float32(0))
                pooled[0, unit] += shares[slot] * hidden[slot, unit]
        hidden, pooled = np.dot(hidden, alone[layer]), np.dot(pooled, together[layer])
        for slot in range(slots):
            for unit in range(width):
                inputs[slot, unit] += 1 - 2 / (np.exp(np.float32(2) * (hidden[slot, unit] + pooled[0, unit])) + 1)

        head, pairs = np.dot(inputs, heads[layer]), np.dot(pairs, pair_memory[layer])
        for slot in range(slots):
            for unit in range(column, column + 2 * pair_width):
                inputs[slot, unit] = 0.0
        for slot in range(slots):
            for device in range(devices):
                pair, down, up = slot * devices + device, gain[slot, 2 * device], gain[slot, 2 * device + 1]
                for unit in range(pair_width):
                    value = pairs[pair, unit] + down * pair_gain[layer, 0, unit] + up * pair_gain[layer, 1, unit]
                    value = max(value + head[device + 1, unit] + head[slot, pair_width + unit], np.float32(0))
                    pairs[pair, unit] = value
                    inputs[device + 1, column + unit] += value * np.float32(1 / slots)
                    inputs[slot, column + pair_width + unit] += value * np.float32(1 / devices)
        logits = np.dot(pairs, pair_weights[layer])
        for slot in range(slots):
            total = 0.0
            for link in range(links):
                if exposed[slot, link] > 0:
                    logit = (
                        logits[slot * devices + link // 2, link % 2] + head[link // 2 + 1, 2 * pair_width + link % 2]
                    )
                    exposed[slot, link] *= math.exp(min(max(logit, -20.0), 20.0))
                    total += exposed[slot, link]
            momentum = head[slot, 2 * pair_width + 2]
            for link in range(links):
                for part in range(link, 2 * links, links):
                    term = exposed[slot, link] / total * amplitudes[slot, part]
                    mixture[slot, part] = term + momentum * mixture[slot, part]

        phasors, total, most = np.dot(mixture, basis), 0.0, -np.inf
        for slot in range(slots):
            for element in range(elements):
                real, imaginary = phasors[slot, element] + 1e-12, phasors[slot, elements + element] + 1e-12
                scale = 1 / math.sqrt(real * real + imaginary * imaginary)
                phasors[slot, element], phasors[slot, elements + element] = real * scale, imaginary * scale
            log_shares[slot] += head[slot, 2 * pair_width + 3]
            most = max(most, log_shares[slot])
        for slot in range(slots):
            total += math.exp(log_shares[slot] - most)
        amplitudes = np.dot(phasors, basis.T)
        for slot in range(slots):
            log_shares[slot] = max(log_shares[slot] - most - math.log(total), -20.0)
            shares[slot] = math.exp(log_shares[slot])
            for part in range(2 * links):
                amplitudes[slot, part] += direct[0, part]

    total = 0.0
    for slot in range(slots):
        total += shares[slot]
    for slot in range(slots):
        shares[slot] /= total
    return phasors, shares
