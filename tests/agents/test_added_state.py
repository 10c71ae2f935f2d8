"""State that a wrapper adds. Here a shared sign says whether the device marked +1 or −1 earns the reward."""

import json
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict
from gymnasium.vector.utils import batch_space
from helpers import SMALL, read_csv
from numpy.testing import assert_allclose
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from irs_wpcn import Agent, EpisodeState, InputError, evaluate, export, load_agent, solve
from irs_wpcn.agents import EquivariantPolicy, GroupPPO
from irs_wpcn.envs import DEFAULT_ID

ADDED = {"devices": Box(-1, 1, (3, 2)), "shared": Box(-1, 1, (1,))}


def added(rng, *count):
    marks = rng.permuted(np.broadcast_to([1.0, 0, -1], (*count, 3)), axis=-1)
    return {
        "devices": np.float32(np.stack([marks, abs(marks)], -1)),
        "shared": np.float32(rng.choice([-1, 1], (*count, 1))),
    }


def earned(state, info):
    return (info["throughput"] * (state["devices"][..., 0] == state["shared"])).sum(-1) - 2


class Marked(gymnasium.Wrapper):
    def __init__(self, keys=ADDED):
        super().__init__(gymnasium.make(DEFAULT_ID, scenario=SMALL))
        self.observation_space = Dict(frame=self.env.observation_space, **{key: ADDED[key] for key in keys})

    def shown(self, frame):
        return {key: (self.state | {"frame": frame})[key] for key in self.observation_space}

    def reset(self, **options):
        frame, info = self.env.reset(**options)
        self.state = added(self.np_random)
        return self.shown(frame), info

    def step(self, action):
        frame, _, terminated, truncated, info = self.env.step(action)
        return self.shown(frame), float(earned(self.state, info)), terminated, truncated, info


class MarkedBatch(gymnasium.vector.VectorWrapper):
    def __init__(self, count):
        super().__init__(gymnasium.make_vec(DEFAULT_ID, count, scenario=SMALL))
        self.single_observation_space = Dict(frame=self.env.single_observation_space, **ADDED)
        self.observation_space = batch_space(self.single_observation_space, count)

    def reset(self, **options):
        frame, info = self.env.reset(**options)
        self.state = added(self.np_random, self.num_envs)
        return self.state | {"frame": frame}, info

    def step(self, actions):
        frame, _, terminated, truncated, info = self.env.step(actions)
        rewards, self.state = earned(self.state, info), added(self.np_random, self.num_envs)
        return self.state | {"frame": frame}, rewards, terminated, truncated, info


class Informed(Agent):
    def allocate(self, channels, state):
        return solve(self.scenario.replace(weights=1.0 * (state.devices[:, 0] == state.shared)), channels).allocation


def test_group_ppo_learns_from_both_kinds_of_state_and_is_scored_in_pairs():
    model = GroupPPO(EquivariantPolicy, MarkedBatch(32), seed=0).learn(25_000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = evaluate({"mine": model, "best": Informed, "fast": "fast"}, env=Marked, oracle="best", out="out")
    mine, best, blind = (row["mean_objective"] for row in summary["agents"].values())
    assert blind + 0.7 * (best - blind) < mine < best < 0
    row = json.loads(Path("out/summary.json").read_bytes())["agents"]["mine"]
    assert row["share_of_oracle"] is None
    assert row["difference_ci95"][0] < row["difference_from_oracle"] == pytest.approx(mine - best)
    assert "minus best" in str(summary)
    assert "share" not in str(summary)
    assert len(read_csv("out/draws.csv")) == 300


@pytest.mark.parametrize("algorithm", [GroupPPO, PPO])
@pytest.mark.parametrize("policy", [EquivariantPolicy, "MultiInputPolicy"])
@pytest.mark.parametrize("make", [lambda: Marked(["shared"]), lambda: DummyVecEnv([Marked] * 2)])
def test_each_algorithm_trains_on_one_environment_or_a_vector(algorithm, policy, make):
    options = {"batch_size": 8} | ({"n_steps": 8} if algorithm is PPO else {})
    untrained, model = (algorithm(policy, make(), seed=0, **options).learn(steps) for steps in (0, 16))
    keys = [key for key in ADDED if key in model.observation_space.spaces]
    rows = evaluate([model, untrained], env=lambda: Marked(keys), draws=2)["agents"].values()
    assert len({row["mean_objective"] for row in rows} - {None}) == 2


def test_it_stays_equivariant_through_saving_and_export():
    model, channels, order = GroupPPO(EquivariantPolicy, Marked(), seed=0), SMALL.sample(2), [2, 0, 1]
    model.save("mine")
    export("mine.zip", "mine.onnx")
    extra = added(np.random.default_rng(0), 2)

    def durations_s(agent, order, devices):
        state = EpisodeState(np.zeros((2, 3)), 1, devices[:, order], extra["shared"])
        return load_agent(agent).allocate(channels._map(lambda array: array[:, order]), state).durations_s[:, 1:]

    expected = durations_s(GroupPPO.load("mine"), [0, 1, 2], extra["devices"])
    assert_allclose(durations_s("mine.onnx", order, extra["devices"]), expected[:, order], atol=1e-5)
    assert abs(durations_s("mine.zip", [0, 1, 2], -extra["devices"]) - expected).max() > 1e-6
    with pytest.raises(InputError, match="reads added state"):
        load_agent("mine.onnx").allocate(channels)


def test_an_episode_that_does_not_replay_gets_a_warning():
    class Drifting(Marked):
        rng = np.random.default_rng(0)

        def reset(self, **options):
            observation, info = super().reset(**options)
            return observation | added(self.rng), info

    with pytest.warns(UserWarning, match="does not replay"):
        evaluate("aligned", env=Drifting, draws=3)


@pytest.mark.parametrize("arguments", [{"bound": True}, {"scenario": SMALL}, {"workers": 2}])
def test_what_env_would_ignore_is_refused(arguments):
    with pytest.raises(InputError, match=f"env cannot go with {next(iter(arguments))}"):
        evaluate("aligned", env=Marked, **arguments)


def test_separate_environments_play_a_group_side_by_side():
    model = GroupPPO(EquivariantPolicy, DummyVecEnv([Marked] * 16), seed=0, batch_size=16).learn(16)
    (((first, second),),) = [groups.observations for groups in model.rollout_buffer]
    assert len(np.unique(first, axis=0)) == len(np.unique(second, axis=0)) == 1
    assert (first != second).any()
