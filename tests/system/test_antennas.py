import dataclasses

import numpy as np
import pytest
from helpers import HARDER_CASES, SMALL, full_case, random_allocation
from numpy.testing import assert_allclose

from irs_wpcn import Allocation, Channels, InputError, Scenario, throughput
from irs_wpcn.system.estimation import estimate_channels
from irs_wpcn.system.generator import device_positions_m
from irs_wpcn.system.steering import best_amplitudes, steer, steer_precoders

ARRAY = SMALL.replace(num_antennas=4)


@pytest.mark.parametrize("name", HARDER_CASES)
def test_throughput_matches_the_reference(name):
    scenario, channels, allocation, expected = full_case(name)
    assert_allclose(throughput(scenario, channels, allocation), expected, rtol=1e-9, atol=1e-15)


def test_precoders_are_checked():
    channels, allocation = ARRAY.sample(2), random_allocation(ARRAY, 2)
    for precoders, message in (
        (1.001 * allocation.precoders, "norm of at most 1"),
        (None, "needs precoders"),
        (allocation.precoders[..., :3], "needs precoders"),
        (allocation.precoders[:, :2], "precoders has shape"),
    ):
        with pytest.raises(InputError, match=message):
            throughput(ARRAY, channels, dataclasses.replace(allocation, precoders=precoders))


def test_channels_know_their_antennas():
    channels = ARRAY.sample(6).reshape(2, 3)
    assert (channels.batch_shape, channels[1, 2].cascade_dl.shape) == ((2, 3), (3, 4, 8))
    assert Channels(**vars(channels)) == channels != Channels(*channels.arrays)
    with pytest.raises(InputError, match="num_antennas 5"):
        Channels(*channels.arrays, num_antennas=5)
    with pytest.raises(InputError, match="4 antenna"):
        SMALL.check_channels(channels)
    with pytest.raises(InputError, match="beyond the limits"):
        Scenario(num_devices=1000, num_elements=1000, num_antennas=64)


def test_more_antennas_leave_the_first_ones_as_they_were():
    one, two, four = (SMALL.replace(num_antennas=count, num_frames=2).sample_episodes(3) for count in (1, 2, 4))
    for few in (one, two):
        for part, whole in zip(few.by_antenna, four.by_antenna, strict=True):
            assert (part == whole[:, :, :, : few.num_antennas]).all()


def test_the_array_is_a_half_wavelength_line_along_y():
    scenario = ARRAY.replace(rician_factor_db=200, irs_position_m=(8, 6, 0))
    channels, positions_m = scenario.sample(5), device_positions_m(scenario, 5, 0)
    sines = positions_m[..., 1:2] / np.linalg.norm(positions_m, axis=-1, keepdims=True)
    assert_allclose(channels.direct_ul / channels.direct_ul[..., :1], np.exp(1j * np.pi * sines * range(4)), atol=1e-4)
    assert_allclose(channels.cascade_dl[:, :, 3] / channels.cascade_dl[:, :, 0], np.exp(3j * np.pi * 0.6), atol=1e-4)


def test_antennas_fade_independently_and_estimates_keep_them():
    scenario = ARRAY.replace(rician_factor_db=-200, device_radius_m=0, channel_error=0.5)
    channels = scenario.sample(3000)
    assert_allclose(np.corrcoef(channels.direct_dl[:, 0].T), np.eye(4), atol=0.06)
    error = estimate_channels(scenario, channels, 0).direct_dl - channels.direct_dl
    assert np.var(error) / np.var(channels.direct_dl) == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("direct", [0, 1])
def test_steering_one_device_in_line_of_sight_gains_a_squared(direct):
    def snr(antennas):
        scenario = Scenario(num_devices=1, num_antennas=antennas, rician_factor_db=200, device_radius_m=0)
        draw = scenario.sample(1)[0]
        draw = dataclasses.replace(draw, direct_dl=direct * draw.direct_dl, direct_ul=direct * draw.direct_ul)
        best, favour = best_amplitudes(draw), np.ones(1)
        phases = steer(scenario, draw, best, favour, np.array([1.0, 0.0]))
        precoders = steer_precoders(scenario, draw, best, favour, phases)
        return 2 ** (2 * throughput(scenario, draw, Allocation(phases, [0.5, 0.5], [1, 0], precoders=precoders))) - 1

    assert snr(4) == pytest.approx(16 * snr(1), rel=1e-4)
