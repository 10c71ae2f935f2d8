import cvxpy as cp
import numpy as np
import pytest
from helpers import SMALL, objective
from numpy.testing import assert_allclose

from irs_wpcn import Channels, Scenario, solve, throughput, upper_bound
from irs_wpcn.system.throughput import link_amplitudes

FAIR = ("proportional", "max-min")
MODES = [
    {},
    {"duplex": "half"},
    {"beamforming": "static"},
    {"beamforming": "partial", "weights": (1, 2, 0.5)},
    {"self_interference_db": -55},
    {"self_interference_db": -55, "beamforming": "static"},
    {"max_power_dbm": 10},
]


@pytest.mark.parametrize(
    ("name", "value", "durations_s"),
    [("sum", 4.3782, (0.2445, 0.7107, 0.0448)), ("max-min", 1.456, (0.3592, 0.1742, 0.4665))],
)
def test_the_two_devices_of_ju_and_zhang(name, value, durations_s):
    """The setting of arXiv 1304.7886: half duplex, no surface, and SNRs of 22 and 10 dB."""
    scenario = Scenario(num_devices=2, num_elements=1, duplex="half", objective=name)
    direct, nothing = (10 ** np.array([2.2, 1.0]) / scenario.link_budget) ** 0.25, np.zeros((2, 1))
    draw = Channels(direct, direct, nothing, nothing)
    solution = solve(scenario, draw)
    assert solution.objective == pytest.approx(value, abs=5e-4)
    assert_allclose(solution.allocation.durations_s, durations_s, atol=1e-4)
    assert upper_bound(scenario, draw) == pytest.approx(value, abs=5e-4)


@pytest.mark.parametrize("name", ["sum", *FAIR])
@pytest.mark.parametrize("fields", MODES, ids=str)
def test_cvxpy_finds_no_better_durations(name, fields):
    scenario = SMALL.replace(objective=name, **fields)
    draw, weights = scenario.sample(1)[0], scenario.device_weights
    solution = solve(scenario, draw)
    downlink, uplink = (
        abs(links[..., 0]) ** 2 for links in link_amplitudes(draw, np.exp(1j * solution.allocation.phases))
    )
    powers = solution.allocation.powers_w / scenario.max_power_w
    coupling = powers[:, None] * downlink * scenario.harvests_in_slot * uplink * scenario.link_budget
    coupling /= 1 + scenario.interference_ratio * powers[1:]

    shares = cp.Variable(4, nonneg=True)
    rates = -cp.rel_entr(shares[1:], shares[1:] + shares @ coupling) / np.log(2)
    goals = {"sum": weights @ rates, "proportional": weights @ cp.log(rates), "max-min": cp.min(rates / weights)}
    best = cp.Problem(cp.Maximize(goals[name]), [cp.sum(shares) <= 1]).solve("CLARABEL")
    assert solution.objective == pytest.approx(
        np.exp(best / weights.sum()) if name == "proportional" else best, rel=1e-4
    )


@pytest.mark.parametrize("fields", MODES, ids=str)
def test_each_objective_is_best_served_by_its_own_solution(fields):
    channels = SMALL.sample(6)
    scenarios = [SMALL.replace(objective=name, **fields) for name in ("sum", *FAIR)]
    found = [solve(scenario, channels).allocation for scenario in scenarios]
    for own, scenario in enumerate(scenarios):
        values = np.array([objective(scenario, channels, allocation) for allocation in found])
        assert (values[own] >= values.max(0) * 0.999).all()


def test_max_min_levels_all_devices_in_half_duplex():
    """Not so in full duplex, where a longer slot costs the weakest device its own charging time."""
    scenario, channels = SMALL.replace(objective="max-min", duplex="half", weights=(1, 2, 0.5)), SMALL.sample(6)
    levels = throughput(scenario, channels, solve(scenario, channels).allocation) / scenario.device_weights
    assert_allclose(levels.max(-1), levels.min(-1), rtol=1e-3)


@pytest.mark.parametrize("name", FAIR)
@pytest.mark.parametrize("method", ["fast", "aligned", "fixed-time", "random-phase", "no-irs"])
def test_a_device_with_no_channel_gives_0_unless_its_weight_is(name, method):
    scenario = SMALL.replace(objective=name)
    dead = Channels(*((array.T * [1, 1, 0]).T for array in SMALL.sample(1)[0].arrays))
    solution = solve(scenario, dead, method)
    assert solution.objective == objective(scenario, dead, solution.allocation) == 0
    assert upper_bound(scenario, dead) < 1e-12
    assert (throughput(scenario, dead, solution.allocation)[:2] > 0).all()
    assert solve(scenario.replace(weights=(1, 1, 0)), dead, method).objective > 0


@pytest.mark.parametrize("name", FAIR)
def test_aligned_follows_the_objective(name):
    scenario, channels = Scenario(objective=name), Scenario().sample(50)
    for_the_sum = objective(scenario, channels, solve(Scenario(), channels, "aligned").allocation)
    assert solve(scenario, channels, "aligned").objective.mean() > 1.1 * for_the_sum.mean()
