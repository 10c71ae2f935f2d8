import itertools

import cvxpy as cp
import numpy as np
import pytest
from helpers import SMALL, any_antennas, any_objective, full_case, objective, random_allocation, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from irs_wpcn import Allocation, Channels, InputError, Scenario, load_agent, solve, upper_bound, utility
from irs_wpcn.agents.rollout import play
from irs_wpcn.optimizers.bound import episodes, looseness
from irs_wpcn.optimizers.bound.outer_approximation import highest_point
from irs_wpcn.optimizers.lagrangian.interior_point import rate_conjugate

GAPS = dict.fromkeys(["paper", "si65", "half", "one-device", "low-power"], 0.001)
GAPS |= {"si55": 0.002, "blocked": 0.005, "no-direct": 0.005, "large-surface": 0.02}
GAPS |= {"proportional": 0.01, "max-min": 0.01}


def wild(channels, seed):
    """Each device's four links get gains over eight orders of magnitude, and some are 0."""
    rng = np.random.default_rng(seed)
    arrays = []
    for array in channels.arrays:
        devices = channels.num_devices
        scale = 10 ** rng.uniform(-2, 2, devices) * (rng.random(devices) > 0.15)
        arrays.append(array * scale.reshape(-1, *[1] * (array.ndim - len(channels.batch_shape) - 1)))
    return Channels(*arrays, num_antennas=channels.num_antennas)


@pytest.mark.parametrize("name", GAPS)
def test_it_lies_just_above_the_best_known(name):
    scenario, channels, _, best = full_case(name)
    best, bound = (
        np.maximum(utility(scenario, best), solve(scenario, channels).objective),
        upper_bound(scenario, channels),
    )
    assert (bound >= best).all()
    assert bound.sum() / best.sum() - 1 <= GAPS[name]
    assert not looseness(scenario)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("static", "shared phases"), ("one-bit", "discrete phases"), ("antennas-4", "several antennas")],
)
def test_it_holds_where_it_is_loose_and_says_why(name, reason):
    scenario, channels, _, best = full_case(name)
    assert (upper_bound(scenario, channels) >= utility(scenario, best)).all()
    assert looseness(scenario) == reason


@pytest.mark.parametrize("name", ["sum", "proportional", "max-min"])
@pytest.mark.parametrize("fields", [{"duplex": "half"}, {"self_interference_db": -55, "weights": (1, 2)}])
def test_exhaustive_search_comes_near_it_but_not_past_it(name, fields):
    scenario = Scenario(num_devices=2, num_elements=1, objective=name, **fields)
    direct_dl, direct_ul, cascade_dl, cascade_ul = scenario.sample(1)[0].arrays
    draw = Channels(direct_dl, direct_ul, 60 * cascade_dl, 60 * cascade_ul)
    phases = np.array([*itertools.product(np.arange(10) * np.pi / 5, repeat=3)])[:, None, :, None]
    durations_s = np.array([(a, b, 24 - a - b) for a in range(25) for b in range(25 - a)]) / 24
    phases, durations_s = (
        np.broadcast_to(array, (1000, len(durations_s), *tail))
        for array, tail in ((phases, (3, 1)), (durations_s, (3,)))
    )
    best = max(
        objective(scenario, draw, Allocation(phases, durations_s, 0 * durations_s + powers)).max()
        for powers in {tuple(scenario.power_limits_w * (1, *on)) for on in itertools.product((0, 1), repeat=2)}
    )
    assert best <= upper_bound(scenario, draw) <= 1.06 * best


@pytest.mark.parametrize("exponent", [2.6, 4])
def test_it_meets_the_semidefinite_relaxation(exponent):
    """In half duplex each uplink is aligned alone, and the relaxation of the rest is one convex programme."""
    scenario = Scenario(
        num_devices=6, num_elements=8, duplex="half", path_loss_exponent_direct=exponent, max_power_dbm=45
    )
    draw = scenario.sample(1)[0]
    uplink = abs(draw.direct_ul) + abs(draw.cascade_ul).sum(-1)
    rows = np.column_stack([draw.direct_dl, draw.cascade_dl]) * (uplink * np.sqrt(scenario.link_budget))[:, None]
    lifted, shares = cp.Variable((9, 9), hermitian=True), cp.Variable(7, nonneg=True)
    signal = cp.hstack([cp.real(row @ lifted @ row.conj()) for row in rows])
    rates = -cp.rel_entr(shares[1:], shares[1:] + signal) / np.log(2)
    constraints = [lifted >> 0, cp.real(cp.diag(lifted)) == shares[0], cp.sum(shares) <= 1]
    relaxed = cp.Problem(cp.Maximize(cp.sum(rates)), constraints).solve("SCS", eps=1e-8)
    assert relaxed * (1 - 1e-5) <= upper_bound(scenario, draw) <= relaxed * 1.002


@given(scenarios(objective=any_objective, num_antennas=any_antennas), seeds, st.booleans(), st.sampled_from([1, 3, 40]))
def test_nothing_exceeds_it_on_wild_channels_however_little_it_is_tuned(scenario, seed, drop_one, rounds):
    if drop_one and scenario.num_devices > 1:
        scenario = scenario.replace(weights=(0, *scenario.device_weights[1:]))
    channels = wild(scenario.sample(2, seed), seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(episodes, "_ROUNDS", rounds)
        bound = upper_bound(scenario, channels)
    assert np.isfinite(bound).all()
    for allocation in (solve(scenario, channels).allocation, random_allocation(scenario, 2, seed)):
        assert (objective(scenario, channels, allocation) <= bound).all()


@given(scenarios(objective=any_objective), seeds, st.floats(-7, -3), st.sampled_from([0, 0.5, 1]))
def test_no_use_of_batteries_exceeds_it(scenario, seed, exponent, charge):
    scenario = scenario.replace(num_frames=3, battery_capacity_j=10**exponent, initial_charge_share=charge)
    played = scenario.sample_episodes(1, seed)
    assert play(load_agent("planner", scenario), played, played).objective <= upper_bound(scenario, played)


@given(seeds)
def test_the_highest_point_of_a_fence_is_global(seed):
    rng = np.random.default_rng(seed)
    weight, water_level, most = 10 ** rng.uniform(-1, 1, (3, 20))
    slopes, heights = 10 ** rng.uniform(-2, 1, (20, 4)), rng.uniform(0, 3, (20, 4))
    with np.errstate(all="ignore"):
        found = highest_point(weight, water_level, most, slopes, heights)[0]
    gains = np.linspace(0, 1, 4001)[:, None] * most
    scanned = (weight * rate_conjugate(water_level * gains) + (heights - slopes * gains[..., None]).min(-1)).max(0)
    assert (found >= scanned - 1e-12).all()
    assert_allclose(found, scanned, atol=0.01)


def test_shapes_follow_the_draws_and_the_episodes():
    channels, episodic = SMALL.sample(6), SMALL.replace(num_frames=3)
    each = upper_bound(SMALL, channels)
    assert upper_bound(SMALL, channels[4]) == pytest.approx(each[4], rel=1e-4)
    assert_allclose(upper_bound(SMALL, channels.reshape(2, 3)), each.reshape(2, 3))
    assert_allclose(upper_bound(episodic, channels.reshape(2, 3)), each.reshape(2, 3).mean(1))
    with pytest.raises(InputError, match="whole episodes"):
        upper_bound(episodic, channels)


def test_it_stays_tight_where_the_weights_of_a_minimum_swing():
    scenario = Scenario(objective="max-min")
    channels = scenario.sample(100, seed=2)
    assert (upper_bound(scenario, channels) < 1.1 * solve(scenario, channels).objective).all()
