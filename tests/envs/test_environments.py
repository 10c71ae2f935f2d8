import copy
import functools
import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import SMALL, any_antennas, any_objective, objective, random_allocation, scenarios, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from irs_wpcn import Channels, InputError, load_agent, solve
from irs_wpcn.agents.vec_env import make_vec_env
from irs_wpcn.envs.codecs.base import read_channels

IDS = [name for name in gymnasium.registry if name.startswith("IRSFullDuplexWPCN")]
FRAME, SLOTS, COMPACT, BATTERY = (f"IRSFullDuplexWPCN{kind}-v0" for kind in ("", "Slots", "Compact", "Battery"))
SIZE = {"num_devices": 3, "num_elements": 8}
EXTRAS = {"num_frames": 3, "battery_capacity_j": 1e-6, "channel_error": 0.1, "phase_bits": 2, "fading_correlation": 0.5}
EXTRAS |= {"num_antennas": 2, "objective": "proportional"}
any_scenario = scenarios(objective=any_objective, num_antennas=any_antennas)
every_id = pytest.mark.parametrize("env_id", IDS)


def finish(env, seed=0):
    """Play random actions to the episode's end, and return every step."""
    env.action_space.seed(seed)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


def test_the_released_ids_keep_their_spaces():
    sizes = {
        name: (env.observation_space.shape, env.action_space.shape) for name in IDS if (env := gymnasium.make(name))
    }
    assert sizes == {
        FRAME: ((1644,), (463,)),
        SLOTS: ((1687,), (43,)),
        COMPACT: ((41,), (31,)),
        BATTERY: ((1655,), (473,)),
    }


@every_id
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fields", [{}, SIZE | EXTRAS], ids=["default", "extras"])
def test_checkers_and_spec(env_id, fields):
    env = gymnasium.make(env_id, **fields)
    check_env(env.unwrapped, skip_render_check=bool(fields))
    check_sb3_env(env)
    assert json.loads(env.spec.to_json())["id"] == env_id
    assert env_id in type(env.unwrapped).__doc__


@every_id
def test_a_seed_fixes_later_episodes_too(env_id):
    def three_episodes(env, seed):
        return [(env.reset(seed=None if episode else seed), finish(env)) for episode in range(3)]

    env = gymnasium.make(env_id, **SIZE, channel_error=0.1)
    first = three_episodes(env, 7)
    assert not data_equivalence(first[0], first[1])
    assert not data_equivalence(first, three_episodes(env, 8))
    assert data_equivalence(first, three_episodes(env, 7), exact=True)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_goes_on_mid_episode(env_id, clone):
    env = gymnasium.make(env_id, **SIZE, **EXTRAS, render_mode="ansi")
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    futures = [(finish(one), one.reset(), one.render()) for one in (clone(env), env)]
    assert data_equivalence(*futures, exact=True)


@every_id
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields",
    [
        {"num_devices": 1, "num_elements": 1},
        {"max_power_dbm": 100, "noise_dbm": -200, "beamforming": "static"},
        {"max_power_dbm": -100, "self_interference_db": 0, "beamforming": "partial"},
        {"device_center_m": (1e5, 0, 0), "path_loss_exponent_direct": 10, "duplex": "half"},
        {"efficiency": 0, "weights": (0, 0, 1e9), "channel_error": 100},
        {"channels": Channels(np.zeros(3), np.zeros(3), np.zeros((3, 8)), np.zeros((3, 8))), "num_frames": 1},
    ],
)
def test_extreme_scenarios_stay_in_the_space(env_id, fields):
    env = gymnasium.make(env_id, **SIZE | fields)
    assert env.reset(seed=0)[0] in env.observation_space
    for observation, reward, *_ in finish(env):
        assert observation in env.observation_space
        assert np.isfinite(reward)


@every_id
def test_rendering(env_id):
    pictures = {}
    for mode in ("rgb_array", "ansi", "human"):
        env = gymnasium.make(env_id, **SIZE, render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        finish(env)
        pictures[mode] = before, env.render()
        env.close()
    assert pictures["rgb_array"][1].shape == (576, 960, 3)
    assert (pictures["rgb_array"][0] != pictures["rgb_array"][1]).any()
    assert len(pictures["ansi"][1].splitlines()) == 6
    assert pictures["human"] == (None, None)


@every_id
def test_bad_actions(env_id):
    env = gymnasium.make(env_id, **SIZE).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()
    for bad, message in ((action * np.nan, "NaN"), (action[1:], "shape"), (action[None], "shape"), ("up", "numbers")):
        with pytest.raises(InputError, match=message):
            env.step(bad)
    assert data_equivalence(copy.deepcopy(env).step(9 * action), env.step((9 * action).clip(-1, 1)), exact=True)


@given(
    any_scenario, seeds, st.sampled_from([FRAME, SLOTS, COMPACT]), st.sampled_from([0, 1, 5]), st.sampled_from([0, -1])
)
def test_any_action_is_feasible_and_the_return_is_the_objective(scenario, seed, env_id, scale, offset):
    env, rng, earned, done = gymnasium.make(env_id, scenario=scenario), np.random.default_rng(seed), 0, False
    env.reset(seed=seed)
    while not done:
        _, reward, done, _, info = env.step(offset + scale * rng.uniform(-1, 1, env.action_space.shape))
        earned += reward
    assert earned == pytest.approx(objective(scenario, env.unwrapped.channels, info["allocation"]), abs=1e-12)


@given(any_scenario, seeds, st.sampled_from([FRAME, SLOTS]))
def test_encode_action_expresses_any_allocation(scenario, seed, env_id):
    env, wanted, done = gymnasium.make(env_id, scenario=scenario), random_allocation(scenario, 1, seed)[0], False
    if scenario.num_antennas > 1:
        wanted.precoders[::2] *= 0.5
    env.reset(seed=seed)
    while not done:
        action = env.unwrapped.encode_action(wanted)
        assert action in env.action_space
        _, _, done, _, info = env.step(action)
    played = info["allocation"]
    assert_allclose(np.exp(1j * played.phases), np.exp(1j * wanted.phases), atol=1e-6)
    assert_allclose(played.durations_s, wanted.durations_s, rtol=1e-4)
    assert_allclose(played.powers_w, wanted.powers_w, rtol=1e-3)
    if scenario.num_antennas > 1:
        assert_allclose(played.precoders, wanted.precoders, atol=1e-6)


@pytest.mark.parametrize("antennas", [1, 3])
def test_the_observation_is_of_order_one_and_loses_nothing(antennas):
    env = gymnasium.make(FRAME, num_antennas=antennas).unwrapped
    observation, _ = env.reset(seed=0)
    assert 0.9 < observation.std() < 1.1
    for found, true in zip(read_channels(env.scenario, observation).arrays, env.channels.arrays, strict=True):
        assert_allclose(found, true, rtol=1e-5)


@pytest.mark.parametrize("env_id", [FRAME, SLOTS])
@pytest.mark.parametrize(
    ("name", "fields"),
    [(name, {}) for name in ("fast", "ao", "aligned", "fixed-time", "random-phase", "no-irs", "pretrained")]
    + [(name, {"num_antennas": 3, "objective": "max-min"}) for name in ("fast", "aligned")],
)
def test_every_agent_earns_its_score_in_the_environment(env_id, name, fields):
    scenario = SMALL.replace(num_elements=16, **fields)
    env, agent, earned, done = gymnasium.make(env_id, scenario=scenario), load_agent(name, scenario), 0, False
    observation, _ = env.reset(seed=0)
    while not done:
        observation, reward, done, _, _ = env.step(agent.predict(observation)[0])
        earned += reward
    draw = env.unwrapped.channels
    assert earned == pytest.approx(objective(scenario, draw, agent.allocate(draw)), rel=1e-4)


def test_a_users_channels_are_each_played_once_per_pass():
    channels = SMALL.sample(5)
    env, seen = gymnasium.make(FRAME, channels=channels).unwrapped, []
    for episode in range(5):
        env.reset(seed=None if episode else 0)
        seen.append(list(channels).index(env.channels))
    assert sorted(seen) == [0, 1, 2, 3, 4]


@every_id
@pytest.mark.parametrize("more", [{}, {"num_antennas": 3, "objective": "max-min"}], ids=["plain", "antennas"])
def test_batched_equals_single(env_id, more):
    fields = SIZE | more | {"num_frames": 2, "self_interference_db": -55, "phase_bits": 3}
    batched, single = gymnasium.make_vec(env_id, 4, **fields), gymnasium.make(env_id, **fields)
    assert batched.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.SAME_STEP
    episodes = batched.scenario.sample_episodes(4)
    batched.action_space.seed(0)
    observations, _ = batched.reset(seed=0, options={"channels": episodes})
    observation, done = single.reset(options={"channels": episodes[2]})[0], False
    while not done:
        assert_allclose(observations[2], observation, atol=1e-6)
        actions = batched.action_space.sample()
        observations, rewards, terminated, _, info = batched.step(actions)
        observation, reward, done, _, _ = single.step(actions[2])
        assert (rewards[2], terminated[2]) == (pytest.approx(reward), done)
    assert_allclose(info["final_obs"][2], observation, atol=1e-6)
    assert observations in batched.observation_space
    assert batched.channels[2] != episodes[2, 1]


def test_sb3_adapter_reports_episodes():
    env = make_vec_env(FRAME, 3, **SIZE)
    env.seed(0)
    first = env.reset()
    second, rewards, done, infos = env.step(load_agent("fast", SMALL).predict(first)[0])
    assert_allclose(rewards, solve(SMALL, read_channels(SMALL, first)).sum_throughput, rtol=1e-4)
    assert done.all()
    assert (second != first).any(1).all()
    assert (infos[1]["terminal_observation"] == first[1]).all()
    assert infos[1]["episode"]["r"] == rewards[1]


def test_subprocesses_with_spawn():
    env = SubprocVecEnv([functools.partial(gymnasium.make, f"irs_wpcn:{name}") for name in (FRAME, FRAME)], "spawn")
    try:
        env.seed(0)
        env.reset()
        rewards = env.step(np.zeros((2, *env.action_space.shape)))[1]
    finally:
        env.close()
    local = gymnasium.make(FRAME)
    local.reset(seed=1)
    assert rewards[1] == pytest.approx(local.step(np.zeros(local.action_space.shape))[1])


@given(any_scenario, seeds, st.sampled_from([FRAME, COMPACT]), st.floats(1e-8, 1e-4), st.floats(0, 1))
def test_energy_is_conserved(scenario, seed, env_id, capacity_j, start):
    env = gymnasium.make(
        env_id, scenario=scenario, num_frames=5, battery_capacity_j=capacity_j, initial_charge_share=start
    )
    env.reset(seed=seed)
    charge_j, steps = start * capacity_j, finish(env, seed)
    assert len(steps) == 5
    for *_, info in steps:
        available_j = charge_j + info["harvested_j"]
        assert_allclose(info["spent_j"], info["allocation"].spend_shares * available_j)
        assert_allclose(info["charge_j"], np.minimum(available_j - info["spent_j"], capacity_j), atol=1e-20)
        charge_j = info["charge_j"]
        assert (charge_j >= 0).all()


def test_agents_see_the_estimate_and_are_paid_on_the_truth():
    env, draw = gymnasium.make(FRAME, **SIZE, channel_error=0.5).unwrapped, SMALL.sample(1)[0]
    env.reset(seed=0, options={"channels": draw})
    believed = solve(SMALL, env.channels)
    reward = env.step(env.encode_action(believed.allocation))[1]
    assert reward == pytest.approx(objective(SMALL, draw, believed.allocation), rel=1e-5)
    assert reward != pytest.approx(believed.sum_throughput, rel=0.01)
