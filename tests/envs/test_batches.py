"""Autoreset modes, masks, repeats, seeds and options."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics
from helpers import SMALL, random_allocation
from numpy.testing import assert_allclose
from stable_baselines3.common.vec_env import VecMonitor

from irs_wpcn import InputError
from irs_wpcn.agents.vec_env import BatchedVecEnv, make_vec_env
from irs_wpcn.envs import BATTERY_ID, COMPACT_ID, DEFAULT_ID, ENVIRONMENTS, SLOTS_ID

every_id = pytest.mark.parametrize("env_id", ENVIRONMENTS)
every_mode = pytest.mark.parametrize("mode", AutoresetMode)


def batch(env_id=DEFAULT_ID, num_envs=4, **arguments):
    return gymnasium.make_vec(env_id, num_envs, scenario=SMALL, **arguments)


def same_action(env):
    return np.full(env.action_space.shape, 0.3)


@every_mode
@pytest.mark.parametrize(
    ("env_id", "frames", "limit"), [(DEFAULT_ID, 1, None), (SLOTS_ID, 2, None), (BATTERY_ID, 3, None), (SLOTS_ID, 1, 3)]
)
def test_a_batch_behaves_as_gymnasiums_own(env_id, frames, limit, mode):
    """Both play one episode over and over, with some copies reset along the way."""
    arguments = {"channels": SMALL.sample(frames), "num_frames": frames, "max_episode_steps": limit}
    ours = batch(env_id, autoreset_mode=mode, **arguments)
    theirs = batch(env_id, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    assert_allclose(ours.reset()[0], theirs.reset()[0], atol=1e-6)
    rng = np.random.default_rng(0)
    for count in range(20):
        actions = rng.uniform(-1, 1, ours.action_space.shape)
        found, expected = ours.step(actions), theirs.step(actions)
        for first, second in zip(found[:4], expected[:4], strict=True):
            assert_allclose(first, second, atol=1e-6)
        done, info = expected[2] | expected[3], expected[4]
        for row in np.flatnonzero(info.get("_final_obs", [])):
            assert_allclose(found[4]["final_obs"][row], info["final_obs"][row], atol=1e-6)
            assert_allclose(found[4]["final_info"]["throughput"][row], info["final_info"]["throughput"][row])
        assert np.array_equal(found[4].get("_final_obs"), info.get("_final_obs"))
        mask = (rng.random(4) < 0.4) & (count % 5 == 1) | (done & (mode is AutoresetMode.DISABLED))
        if mask.any():
            assert_allclose(*(env.reset(options={"reset_mask": mask})[0] for env in (ours, theirs)), atol=1e-6)


def test_a_mask_renews_only_its_copies():
    env, mask = batch(SLOTS_ID, autoreset_mode="disabled", render_mode="ansi"), np.array([False, True, False, True])
    env.reset(seed=0)
    env.step(same_action(env))
    channels, texts, wanted = env.channels, env.render(), random_allocation(SMALL, 4)
    actions = env.encode_action(wanted)
    env.reset(options={"reset_mask": mask})
    assert [old != new for old, new in zip(channels, env.channels, strict=True)] == mask.tolist()
    assert [old != new for old, new in zip(texts, env.render(), strict=True)] == mask.tolist()
    assert (env.encode_action(wanted) != actions).any(1).tolist() == mask.tolist()


@every_mode
@pytest.mark.parametrize("frames", [1, 3])
def test_episode_returns_are_recorded(mode, frames):
    env = RecordEpisodeStatistics(batch(BATTERY_ID, num_frames=frames, autoreset_mode=mode))
    env.reset(seed=0)
    for _ in range(3):
        steps = [env.step(same_action(env)) for _ in range(frames)]
        assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))
        assert (steps[-1][4]["episode"]["r"] > 0).all()
        assert (steps[-1][4]["episode"]["l"] == frames).all()
        if mode is AutoresetMode.NEXT_STEP:
            assert not env.step(same_action(env))[1].any()
        elif mode is AutoresetMode.DISABLED:
            env.reset(options={"reset_mask": steps[-1][2]})


@every_id
@pytest.mark.parametrize("source", [{}, {"channels": SMALL.sample(12)}], ids=["generated", "given"])
def test_repeats_play_a_smaller_batchs_episodes(env_id, source):
    arguments = source | {"num_frames": 2, "channel_error": 0.3, "render_mode": "ansi"}
    repeated, plain = batch(env_id, 6, repeats=3, **arguments), batch(env_id, 2, **arguments)
    assert (repeated.reset(seed=0)[0] == plain.reset(seed=0)[0].repeat(3, 0)).all()
    for _ in range(9):
        for found, expected in zip(*(env.step(same_action(env))[:3] for env in (repeated, plain)), strict=True):
            assert_allclose(found, expected.repeat(3, 0), atol=1e-6)
    assert repeated.render()[2:4] == plain.render()


def test_repeats_apply_at_the_next_autoreset_through_sb3():
    env = VecMonitor(BatchedVecEnv(RecordEpisodeStatistics(batch())))
    env.reset()
    env.set_attr("repeats", 2)
    steps = [env.step(np.zeros((4, *env.action_space.shape))) for _ in range(2)]
    assert [len(set(step[1])) for step in steps] == [4, 2]
    assert env.get_attr("repeats") == [2] * 4


@pytest.mark.parametrize(
    ("arguments", "reset", "message"),
    [
        ({"repeats": 3}, {}, "must divide num_envs 4"),
        ({"autoreset_mode": "next"}, {}, "did you mean 'NextStep'"),
        ({"max_episode_steps": 0}, {}, "max_episode_steps"),
        ({}, {"seed": [1, 2]}, "needs 4 entries"),
        ({}, {"seed": [1, None, 2, 3]}, "every copy or none"),
        ({}, {"seed": [1, -1, 2, 3]}, "at least 0"),
        ({}, {"options": {"reset_mask": [0, 1, 0, 1]}}, "4 booleans"),
        ({}, {"options": {"channels": [None]}}, "needs 4 entries"),
        ({"repeats": 2}, {"options": {"reset_mask": np.arange(4) % 2 == 0}}, "each group together"),
        ({"repeats": 2}, {"options": {"channels": list(SMALL.sample(4))}}, "the same channels"),
    ],
)
def test_refusals(arguments, reset, message):
    with pytest.raises(InputError, match=message):
        batch(**arguments).reset(**reset)


def test_lists_of_seeds():
    env, twin = batch(), batch()
    assert (env.reset(seed=[1, 2, 3, 4])[0] == twin.reset(seed=np.arange(1, 5))[0]).all()
    assert (env.reset(seed=[None] * 4)[0] == twin.reset()[0]).all()
    assert (env.reset(seed=[1, 2, 3, 4])[0] != twin.reset(seed=[1, 2, 3, 5])[0]).any()


def test_sb3_options_reach_their_own_copies():
    env, draws = make_vec_env(DEFAULT_ID, 3, scenario=SMALL), SMALL.sample(3)

    def played(options):
        env.seed(0)
        env.set_options(options)
        env.reset()
        return list(env.get_attr("channels")[0])

    assert played([{"channels": draws[0]}, {}, {"channels": draws[2]}]) == [draws[0], played(None)[1], draws[2]]
    assert played({"channels": draws}) == list(draws)
    assert played({"channels": draws[1]}) == [draws[1]] * 3
    with pytest.raises(InputError, match="needs 3 entries"):
        played([{"channels": draws[0]}])


@every_mode
def test_sb3_sees_the_same_episodes_in_every_mode(mode):
    arguments = {"scenario": SMALL, "max_episode_steps": 2}
    env, default = make_vec_env(SLOTS_ID, 2, autoreset_mode=mode, **arguments), make_vec_env(SLOTS_ID, 2, **arguments)
    for one in (env, default):
        one.seed(0)
        one.reset()
    for count in range(4):
        found, expected = (one.step(np.zeros((2, *env.action_space.shape))) for one in (env, default))
        assert all(map(np.array_equal, found[:3], expected[:3]))
        assert found[3][1]["TimeLimit.truncated"] == ("terminal_observation" in found[3][1]) == count % 2
    assert (found[3][1]["terminal_observation"] == expected[3][1]["terminal_observation"]).all()


@pytest.mark.parametrize("env_id", [DEFAULT_ID, COMPACT_ID])
def test_a_batch_shows_the_frame_just_played(env_id):
    arguments = {"render_mode": "ansi", "schedule": "strongest-first"}
    env, single = batch(env_id, **arguments), gymnasium.make(env_id, scenario=SMALL, **arguments)
    env.reset(seed=0)
    env.step(same_action(env))
    for seed in (0, None, None):  # the batch's third copy plays the third episode
        single.reset(seed=seed)
    single.step(same_action(single))
    assert env.render()[2] == single.render()


def test_info_splits_into_a_list():
    env = DictInfoToList(batch())
    env.reset()
    _, rewards, _, _, infos = env.step(same_action(env))
    assert infos[1]["final_info"]["throughput"].sum() == pytest.approx(rewards[1])
