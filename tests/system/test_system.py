import dataclasses
import json

import numpy as np
import pytest
from helpers import CASES, SHARED, SMALL, load_case, needs_shared, random_allocation, scenarios, seeds
from hypothesis import given
from numpy.testing import assert_allclose

from irs_wpcn import Allocation, Channels, InputError, Scenario, throughput
from irs_wpcn.system.estimation import estimate_channels
from irs_wpcn.system.generator import device_positions_m
from irs_wpcn.system.phasors import unit_phasors
from irs_wpcn.system.scheduling import uplink_order


@pytest.mark.parametrize("name", CASES)
def test_throughput_matches_the_reference(name):
    scenario, channels, allocation, expected = load_case(name)
    assert_allclose(throughput(scenario, channels, allocation), expected, rtol=1e-9, atol=1e-15)
    assert_allclose(throughput(scenario, channels[0], allocation[0]), expected[0], rtol=1e-9, atol=1e-15)


@needs_shared
def test_throughput_matches_every_reference_draw():
    for name in CASES:
        scenario, channels, allocation, expected = load_case(name, SHARED / "cases")
        assert_allclose(throughput(scenario, channels, allocation), expected, rtol=1e-9, atol=1e-15)


@given(scenarios(), seeds)
def test_throughput_is_the_formula(scenario, seed):
    draw, allocation = scenario.sample(1, seed)[0], random_allocation(scenario, 1, seed)[0]
    phasors, durations_s, powers_w = np.exp(1j * allocation.phases), allocation.durations_s, allocation.powers_w
    loopback = 0 if scenario.self_interference_db is None else 1e-6 * 10 ** (scenario.self_interference_db / 10)
    for k, rate in enumerate(throughput(scenario, draw, allocation)):
        others = [slot for slot in range(len(phasors)) if slot != k + 1]
        gains = abs(draw.direct_dl[k] + phasors[others] @ draw.cascade_dl[k]) ** 2
        energy = scenario.device_efficiency[k] * (powers_w * durations_s)[others] @ gains
        signal = energy * abs(draw.direct_ul[k] + phasors[k + 1] @ draw.cascade_ul[k]) ** 2
        noise, duration_s = 10**0.98 * (loopback * powers_w[k + 1] + 1e-12), durations_s[k + 1]
        assert rate == pytest.approx(duration_s and duration_s * np.log2(1 + signal / noise / duration_s), abs=1e-13)


@pytest.mark.parametrize(
    ("fields", "change", "message"),
    [
        ({}, {"durations_s": np.full(4, 0.26)}, "durations_s sum"),
        ({}, {"durations_s": [-0.1, 0.2, 0.2, 0.2]}, "durations_s must not be negative"),
        ({}, {"powers_w": np.full(4, 1.01)}, "maximum power"),
        ({}, {"powers_w": [1, -1e-3, 0, 0]}, "powers_w must not be negative"),
        ({}, {"spend_shares": 1.5}, "spend_shares"),
        ({}, {"phases": np.full((4, 8), np.nan)}, "NaN"),
        ({}, {"phases": np.zeros((4, 7))}, "shape"),
        ({"duplex": "half"}, {}, "half duplex"),
        ({"beamforming": "static"}, {"phases": np.eye(4, 8) * [1, 0, 0, 0, 0, 0, 0, 0]}, "static"),
        ({"beamforming": "partial"}, {"phases": np.eye(4, 8)}, "partial"),
    ],
)
def test_infeasible_allocations_are_refused(fields, change, message):
    feasible = {"phases": np.zeros((4, 8)), "durations_s": np.full(4, 0.25), "powers_w": np.ones(4)}
    with pytest.raises(InputError, match=message):
        throughput(SMALL.replace(**fields), SMALL.sample(1)[0], Allocation(**feasible | change))


def test_scenario_is_frozen_hashable_and_serialisable():
    scenario = SMALL.replace(weights=np.array([1, 2, 3]), efficiency=[0.5, 0.6, 0.7], duplex="HALF")
    assert {Scenario.from_dict(json.loads(json.dumps(scenario.to_dict())))} == {scenario}
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.num_devices = 4


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("num_devices", 0),
        ("num_devices", 2.5),
        ("num_devices", True),
        ("num_elements", 10**9),
        ("efficiency", 1.1),
        ("efficiency", (0.5, 0.5)),
        ("self_interference_db", 55),
        ("max_power_dbm", np.nan),
        ("weights", [0] * 10),
        ("beamforming", "dynamc"),
    ],
)
def test_bad_fields_are_named(name, value):
    with pytest.raises(InputError, match=name):
        Scenario(**{name: value})


def test_a_draw_depends_only_on_its_seed_and_number():
    scenario = Scenario()
    many = scenario.sample(300, seed=4)
    assert scenario.sample(3, seed=4) == many[:3]
    assert scenario.sample(2, seed=4, start=250) == many[250:252]
    assert scenario.replace(num_frames=3, max_power_dbm=20).sample_episodes(3, seed=4)[:, 0] == many[:3]
    assert (scenario.replace(num_elements=20).sample(3, seed=4).direct_ul == many.direct_ul[:3]).all()
    for other in (5, (4, 0), (4, 0, 0)):  # environments and training use pairs and triples
        assert not np.isin(scenario.sample(5, other).direct_dl, many.direct_dl).any()


def test_seed_0_is_the_same_in_every_release():
    draw = Scenario().sample(1, seed=0)[0]
    assert_allclose(draw.direct_dl[0], 5.672311e-04 + 1.298229e-03j, rtol=1e-4)
    assert_allclose(draw.cascade_ul[9, 39], -2.398195e-05 + 2.944763e-05j, rtol=1e-4)


def test_path_loss_and_rician_factor():
    channels, reference = SMALL.replace(device_radius_m=0).sample(20_000), (0.4 / (4 * np.pi)) ** 2
    for direct, cascade in ((channels.direct_dl, channels.cascade_dl), (channels.direct_ul, channels.cascade_ul)):
        assert_allclose(np.mean(abs(direct) ** 2), reference * 10**-2.6, rtol=0.02)
        assert_allclose(np.mean(abs(cascade) ** 2), reference**2 * (np.hypot(10, 2.5) * 2.5) ** -2.2, rtol=0.02)
        assert_allclose(abs(direct.mean()) ** 2 / direct.var(), 10**0.3, rtol=0.03)
    assert abs(np.corrcoef(channels.direct_dl[:, 0], channels.direct_ul[:, 0])[0, 1]) < 0.03
    ratio = channels.cascade_dl[0] / channels.cascade_ul[0]  # the surface-device link is shared, so it cancels
    assert_allclose(ratio, ratio[[0, 0, 0]], rtol=1e-12)


def test_line_of_sight_follows_the_geometry():
    scenario = SMALL.replace(rician_factor_db=200)
    draw, devices_m = scenario.sample(1)[0], device_positions_m(scenario, 1, 0)[0]
    elements_m = 0.2 * np.array([(m % 5, 0, m // 5) for m in range(8)])

    def path_m(offset_m):
        return np.linalg.norm(offset_m) - elements_m @ offset_m / np.linalg.norm(offset_m)

    for device, position_m in enumerate(devices_m):
        total_m = path_m(np.array([-10, 0, -2.5])) + path_m(position_m - (10, 0, 2.5))
        assert_allclose(np.angle(draw.cascade_dl[device] * np.exp(2j * np.pi * total_m / 0.4)), 0, atol=1e-5)


def test_devices_are_uniform_in_the_disc():
    radius_m = np.linalg.norm(device_positions_m(Scenario(), 2000, 0) - (10, 0, 0), axis=-1)
    assert radius_m.max() <= 1.5 + 1e-6
    assert np.mean(radius_m < 0.75) == pytest.approx(0.25, abs=0.01)


def test_fading_is_gauss_markov():
    scenario = SMALL.replace(num_frames=3, fading_correlation=0.8, rician_factor_db=-300, device_radius_m=0)
    direct = scenario.sample_episodes(10_000).direct_dl
    products = (direct * direct[:, :1].conj()).mean((0, 2))
    assert_allclose(products / products[0], [1, 0.8, 0.64], atol=0.02)
    assert_allclose(direct[:, 2].var(), direct[:, 0].var(), rtol=0.03)


def test_estimates_have_the_stated_error():
    truth = SMALL.sample(5000)
    for true, known in zip(
        truth.arrays, estimate_channels(SMALL.replace(channel_error=0.2), truth, 0).arrays, strict=True
    ):
        assert np.mean(abs(known - true) ** 2) / np.mean(abs(true) ** 2) == pytest.approx(0.2, rel=0.05)


def test_one_bit_phases_are_0_or_pi():
    channels, allocation = SMALL.sample(4), random_allocation(SMALL, 4)
    rounded = dataclasses.replace(allocation, phases=np.pi * (np.cos(allocation.phases) < 0))
    assert_allclose(throughput(SMALL.replace(phase_bits=1), channels, allocation), throughput(SMALL, channels, rounded))


def test_unit_phasors_equal_exp():
    angles = np.append(np.linspace(-50, 50, 1001), np.pi * np.arange(-4, 5))
    assert_allclose(unit_phasors(angles), np.exp(1j * angles), rtol=0, atol=1e-12)


def test_schedules_are_named_by_what_they_do():
    draw = Channels([2, 3, 1], [2, 3, 1], np.zeros((3, 8)), np.zeros((3, 8)))
    assert uplink_order(SMALL.replace(schedule="strongest-first"), draw).tolist() == [1, 0, 2]
    assert uplink_order(SMALL.replace(schedule="weakest-first"), draw).tolist() == [2, 0, 1]
