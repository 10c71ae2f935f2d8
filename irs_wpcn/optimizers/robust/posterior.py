"""What the true channels probably are, given a noisy estimate."""

from typing import NamedTuple

import numpy as np

from irs_wpcn.optimizers.pricing.slots import TINY, energy
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.phasors import power_gain
from irs_wpcn.system.scenario import Scenario

OPT=dict(direct=1,casc=1,wave=1,floor=0.1,prior=0.0,thr=1.0,dev=1)

class Posterior(NamedTuple):
    mean: Channels
    doubt_dl: np.ndarray
    doubt_ul: np.ndarray


def _wiener(samples, least, on=1, target=None):
    """samples (n, groups, K, D) in unit noise."""
    devices, size = samples.shape[-2:]
    covariance = samples.mT @ samples.conj() / devices
    trace = np.einsum("...ii", covariance).real[..., None, None]
    pooled = trace.mean(1, keepdims=True)
    plain = pooled / size * np.eye(size)
    if target is not None: plain = plain + target*np.maximum(pooled/size-1,0)*(1-np.eye(size))
    distance = energy(covariance - plain, (-2, -1)).sum(1)[:, None, None, None]
    doubt = np.minimum(np.square(trace).sum(1, keepdims=True) / devices / (distance + TINY), 1) if on else 1
    powers, axes = np.linalg.eigh(covariance + doubt * (plain - covariance))
    signal = np.maximum(powers - 1, least)[..., None, :]
    turned = samples @ axes.conj()
    if OPT['dev']:
        share = signal / (1 + signal)
        stat = (power_gain(turned) * share).sum((1, 3), keepdims=True)
        base = share.sum((1, 3), keepdims=True); unit = (share * signal).sum((1, 3), keepdims=True)
        own = (stat - base) / unit
        noise = np.square(signal).sum((1, 3), keepdims=True) / unit**2
        spread = np.maximum(np.square(own - own.mean(2, keepdims=True)).mean(2, keepdims=True) - OPT['dev']*noise, 0)
        signal = signal * np.maximum(1 + spread / (spread + noise) * (own - own.mean(2, keepdims=True)), 0.1)
    gain = signal / (1 + signal) + 0 * turned.real
    return (turned * gain) @ axes.mT, gain @ power_gain(axes).mT


def _waves(scenario, cascade):
    """cascade (n, K, D, M)."""
    size, elements = cascade.shape[-2:]
    columns = min(scenario.irs_columns, elements)
    rows = -(-elements // columns)
    grid = np.zeros((*cascade.shape[:-1], rows * columns), complex)
    grid[..., :elements] = cascade
    spectrum = np.fft.fft2(grid.reshape(*grid.shape[:-1], rows, columns), (2 * rows, 2 * columns)) / np.sqrt(elements)
    power = power_gain(spectrum).mean(2, keepdims=True)
    level = power.mean((-2, -1), keepdims=True)
    ratio = power / (level + TINY)
    common = ratio.mean(1, keepdims=True)
    score = size * OPT['thr'] * ratio + OPT.get('pool',1) * np.log(common + TINY)
    chance = np.exp(score - score.max((-2, -1), keepdims=True))
    chance /= chance.sum((-2, -1), keepdims=True)
    peak = (chance * ratio).sum((-2, -1), keepdims=True).mean(1, keepdims=True)
    chance_peak = 1 + np.log(4*elements)/size + np.sqrt(np.log(4*elements)/size)*OPT.get('cp',0.5)
    gain = np.maximum(1 - chance_peak / (peak + TINY), 0) * OPT.get('g',1)
    wave = np.fft.ifft2(spectrum * chance * gain) * (4 * rows * columns / np.sqrt(elements))
    return wave[..., :rows, :columns].reshape(grid.shape)[..., :elements]


def posterior(scenario: Scenario, estimate: Channels) -> Posterior:
    error, antennas = scenario.channel_error, scenario.num_antennas
    if not error:
        return Posterior(estimate, *np.zeros((2, len(estimate), scenario.num_devices)))
    arrays = [a if a.ndim == 4 else a[..., None] for a in estimate.by_antenna]
    noise = [np.sqrt(error / (1 + error) * power_gain(a).mean((1, 2, 3), keepdims=True)) for a in arrays]
    means, doubts = [], []
    for first in (0, 2):
        both = np.concatenate([arrays[i] / (noise[i] + TINY) for i in (first, first + 1)], 2)
        wave = _waves(scenario, both) if first and OPT['wave'] else 0
        mean, doubt = _wiener(np.moveaxis(both - wave, -1, 1), OPT['floor'] / error, OPT['casc' if first else 'direct'], None if first else OPT['prior'])
        mean, doubt = np.moveaxis(mean, 1, -1) + wave, np.moveaxis(doubt, 1, -1)
        means += [m * n for m, n in zip(np.split(mean, 2, 2), noise[first:])]
        doubts += [(d * n**2).sum((2, 3)) for d, n in zip(np.split(doubt, 2, 2), noise[first:])]
    mean = Channels._trusted(*(np.ascontiguousarray(m).reshape(a.shape) for m, a in zip(means, estimate.arrays)), antennas)
    return Posterior(mean, (doubts[0] + doubts[2]) / antennas, doubts[1] + doubts[3])
