"""`planner` and `robust`."""

import numpy as np
import pytest
from helpers import SMALL, any_antennas, any_objective, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st

from irs_wpcn import Channels, Scenario, load_agent, solve, upper_bound
from irs_wpcn.agents.rollout import play, play_frames
from irs_wpcn.optimizers.robust.posterior import posterior
from irs_wpcn.system.estimation import estimate_channels

BATTERIES = Scenario(num_frames=24, battery_capacity_j=20e-6)


def means(scenario, count, *agents, seed=1):
    truth = scenario.sample_episodes(count, seed)
    estimate = estimate_channels(scenario, truth, seed)
    return [play(load_agent(agent, scenario), truth, estimate).objective.mean() for agent in agents]


@pytest.mark.parametrize(("capacity_j", "least"), [(2e-6, 1), (20e-6, 1.125), (200e-6, 1.125)])
def test_the_planner_lies_between_fast_and_hindsight(capacity_j, least):
    scenario = BATTERIES.replace(battery_capacity_j=capacity_j)
    planner, fast = means(scenario, 12, "planner", "fast")
    assert least * fast <= planner <= upper_bound(scenario, scenario.sample_episodes(12, 1)).mean() <= 1.08 * planner


def test_the_planner_does_not_see_the_future_or_remember_other_episodes():
    scenario = SMALL.replace(num_frames=4, battery_capacity_j=2e-5)
    agent, (first, other) = load_agent("planner", scenario), scenario.sample_episodes(2)
    spliced = Channels(*(np.concatenate([a[:2], b[2:]]) for a, b in zip(first.arrays, other.arrays, strict=True)))
    decided = [[frame.allocation for frame in play_frames(agent, each, each)] for each in (first, spliced)]
    assert [a == b for a, b in zip(*decided, strict=True)] == [True, True, False, False]
    assert (decided[0][-1].spend_shares == 1).all()


@pytest.mark.parametrize("error", [0.02, 0.3, 1, 5])
@pytest.mark.parametrize("fields", [{}, {"path_loss_exponent_direct": 4}, {"objective": "proportional"}], ids=str)
def test_robust_beats_trusting_the_estimate(error, fields):
    robust, *others = means(Scenario(channel_error=error, **fields), 100, "robust", "fast", "aligned")
    assert robust >= max(others)


def test_the_posterior_is_nearer_the_truth_than_any_shrinking_of_the_estimate():
    scenario = Scenario(channel_error=1)
    truth = scenario.sample(50)
    belief = posterior(scenario, estimate_channels(scenario, truth, 0))
    missed = (abs(belief.mean.cascade_ul - truth.cascade_ul) ** 2).sum(-1)
    assert missed.sum() < 0.5 * (abs(truth.cascade_ul) ** 2).sum()
    missed += abs(belief.mean.direct_ul - truth.direct_ul) ** 2
    assert belief.variance_ul.mean() == pytest.approx(missed.mean(), rel=0.25)


@pytest.mark.parametrize("name", ["planner", "robust"])
def test_with_nothing_more_to_know_both_are_fast(name):
    assert load_agent(name, SMALL).allocate(SMALL.sample(3)) == solve(SMALL, SMALL.sample(3)).allocation


@given(
    scenarios(
        objective=any_objective,
        num_antennas=any_antennas,
        channel_error=st.sampled_from([0, 0.5]),
        phase_bits=st.none() | st.just(2),
    ),
    seeds,
)
def test_the_planner_is_feasible_in_every_setting(scenario, seed):
    assert means(scenario.replace(num_frames=2, battery_capacity_j=1e-5), 1, "planner", seed=seed)[0] > 0
