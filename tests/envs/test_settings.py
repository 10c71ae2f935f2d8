"""Presets, tasks, a scenario that changes, and an episode's end."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import SMALL
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from irs_wpcn import Allocation, InputError, Scenario, utility
from irs_wpcn.agents.vec_env import make_vec_env
from irs_wpcn.envs import BATTERY_ID, COMPACT_ID, DEFAULT_ID, ENVIRONMENTS, SLOTS_ID, with_presets
from irs_wpcn.envs.codecs.frame import FrameCodec
from irs_wpcn.envs.single import BatteryEnv
from irs_wpcn.envs.vector import BatteryVectorEnv
from irs_wpcn.system.tasks import TASKS

every_id = pytest.mark.parametrize("env_id", ENVIRONMENTS)


def step(env):
    return env.step(np.full(env.action_space.shape, 0.3))


def finish(env):
    steps = [step(env)]
    while not np.all(steps[-1][2]):
        steps.append(step(env))
    return steps


@pytest.mark.parametrize(
    ("arguments", "frames", "capacity_j"),
    [
        ({}, 24, 20e-6),
        ({"scenario": Scenario(num_frames=5, battery_capacity_j=1e-3)}, 5, 1e-3),
        ({"scenario": Scenario(num_frames=5)}, 5, 20e-6),
        ({"scenario": Scenario(battery_capacity_j=1e-3), "num_frames": 1}, 1, 1e-3),
        ({"scenario": "si55", "battery_capacity_j": None}, 24, None),
    ],
)
def test_presets_fill_in_only_what_is_left_off(arguments, frames, capacity_j):
    made = gymnasium.make(BATTERY_ID, **arguments)
    batch = gymnasium.make_vec(BATTERY_ID, 2, **arguments)
    for env in (made, BatteryEnv(**arguments), batch, BatteryVectorEnv(**arguments), gymnasium.make(made.spec)):
        env.reset(seed=0)
        assert (len(finish(env)), env.unwrapped.scenario.battery_capacity_j) == (frames, capacity_j)


def test_a_tasks_name_gives_its_scenario():
    assert gymnasium.make(DEFAULT_ID, scenario="max-min").unwrapped.scenario == TASKS["max-min-v1"]
    assert with_presets(f"irs_wpcn:{BATTERY_ID}", "default") == TASKS["batteries-v1"]
    with pytest.raises(InputError, match="did you mean 'blocked-v1'"):
        gymnasium.make(DEFAULT_ID, scenario="blokced")


def test_channels_set_the_antennas():
    scenario = SMALL.replace(num_antennas=2)
    assert gymnasium.make(DEFAULT_ID, channels=scenario.sample(2)).unwrapped.scenario == scenario


def test_the_precoders_place_in_the_action():
    scenario = SMALL.replace(num_antennas=2)
    env, action = gymnasium.make(DEFAULT_ID, scenario=scenario), np.zeros(4 * 8 + 4 + 4 + 16 + 1)
    action[FrameCodec(scenario).precoders][:8] = 0, 0.5, 0, 0, 1, 1, 1, -1
    env.reset()
    assert env.step(action)[4]["allocation"].precoders[:2].tolist() == [[0.5j, 0], [0.5 + 0.5j, 0.5 - 0.5j]]
    assert not len(action[FrameCodec(SMALL).precoders])


def test_one_antennas_precoder_is_not_dropped_silently():
    weakened = Allocation(*Allocation.empty(SMALL).arrays, precoders=np.full((4, 1), 0.5))
    with pytest.raises(InputError, match="holds no precoder"):
        gymnasium.make(DEFAULT_ID, scenario=SMALL).unwrapped.encode_action(weakened)


@every_id
def test_a_new_scenario_applies_at_the_next_reset(env_id):
    harder = SMALL.replace(max_power_dbm=20, objective="max-min", device_radius_m=3, initial_charge_share=1)
    changed, old, new = (gymnasium.make(env_id, scenario=scenario) for scenario in (SMALL, SMALL, harder))
    for env in (changed, old, new):
        for seed in (0, None, None):  # by now some draws are made ahead
            env.reset(seed=seed)
    changed.set_wrapper_attr("scenario", harder)
    assert changed.unwrapped.scenario == new.unwrapped.scenario
    assert changed.action_space.scenario_fields["max_power_dbm"] == 20
    assert data_equivalence(finish(changed), finish(old), exact=True)
    for seed in (None, 0):
        assert data_equivalence(*((env.reset(seed=seed), finish(env)) for env in (changed, new)), exact=True)


@pytest.mark.parametrize("wrapper", [lambda env: env, Monitor])
def test_set_attr_of_a_stock_vec_env_reaches_through_the_wrappers(wrapper):
    env, dark = DummyVecEnv([lambda: wrapper(gymnasium.make(DEFAULT_ID, scenario=SMALL))]), SMALL.replace(efficiency=0)
    env.reset()
    env.set_attr("scenario", dark)
    assert env.get_attr("scenario") == [dark]
    assert [env.step(np.zeros((1, *env.action_space.shape)))[1].all() for _ in range(2)] == [True, False]


def test_other_wrappers_keep_an_attribute_named_scenario_to_themselves():
    class Mine(gymnasium.Wrapper):
        pass

    for env in (Mine(gymnasium.make(DEFAULT_ID)), gymnasium.make("Pendulum-v1")):
        assert not hasattr(env, "scenario")
        env.scenario = "mine"
        assert env.scenario == "mine" != getattr(env.unwrapped, "scenario", None)
        del env.scenario
        assert not hasattr(env, "scenario")


def test_a_batch_takes_a_new_scenario_at_its_autoreset():
    env = make_vec_env(DEFAULT_ID, 2, scenario=SMALL)
    env.reset()
    env.set_attr("scenario", SMALL.replace(efficiency=0))
    assert [env.step(np.zeros((2, *env.action_space.shape)))[1].all() for _ in range(2)] == [True, False]
    with pytest.raises(InputError, match="share one scenario"):
        env.set_attr("scenario", SMALL, indices=0)


@pytest.mark.parametrize(
    "change", [{"num_devices": 4}, {"num_antennas": 2}, {"beamforming": "static"}, {"battery_capacity_j": 1e-6}]
)
def test_a_change_of_the_spaces_is_refused(change):
    env = gymnasium.make(DEFAULT_ID, scenario=SMALL).unwrapped
    with pytest.raises(InputError, match=f"{next(iter(change))} would change the .*_space"):
        env.scenario = SMALL.replace(**change)
    assert env.scenario == SMALL


def test_a_new_scenario_must_fit_the_users_channels():
    env = gymnasium.make(COMPACT_ID, channels=SMALL.sample(6), num_frames=2).unwrapped
    env.reset()
    with pytest.raises(InputError, match="num_elements 9"):
        env.scenario = env.scenario.replace(num_elements=9)
    env.scenario = env.scenario.replace(num_frames=6)
    env.reset()
    assert len(finish(env)) == 6


@pytest.mark.parametrize("env_id", [SLOTS_ID, BATTERY_ID])
def test_nothing_is_earned_after_the_end(env_id):
    env = gymnasium.make(env_id, scenario=SMALL)
    env.reset()
    last = finish(env)[-1]
    with pytest.warns(UserWarning, match="after the episode's end"):
        observation, reward, terminated, *_ = step(env)
    assert (reward, terminated) == (0, True)
    assert (observation == last[0]).all()
    env.reset()
    assert finish(env)[-1][1] > 0


def test_a_replayed_seed_is_safe_from_writes_to_the_channels():
    env = gymnasium.make(DEFAULT_ID, scenario=SMALL).unwrapped
    first, _ = env.reset(seed=0)
    env.channels.direct_dl[:] = 0
    assert (env.reset(seed=0)[0] == first).all()


def test_the_text_is_ascii_and_names_the_objective():
    env = gymnasium.make(DEFAULT_ID, num_elements=41, objective="max-min", render_mode="ansi")
    env.reset()
    least = utility(env.unwrapped.scenario, step(env)[4]["throughput"])
    assert env.render().isascii()
    assert f"least throughput {least:.4g} bit/Hz" in env.render()
