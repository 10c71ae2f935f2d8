"""A user's own model: it follows its environment, refuses changed observations, and loads and exports safely."""

import copy
import pickle
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import onnxruntime
import pytest
import torch
from gymnasium.wrappers import TransformObservation
from helpers import DATA, SMALL, objective
from numpy.testing import assert_allclose
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from irs_wpcn import Harvester, InputError, evaluate, export, load_agent, train
from irs_wpcn.agents import EquivariantPolicy, GroupPPO
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.agents.policies.onnx_agent import OnnxAgent
from irs_wpcn.agents.policies.torch_agent import policy_agent
from irs_wpcn.envs import COMPACT_ID, DEFAULT_ID

HALF = SMALL.replace(duplex="half")
BRIEF = {PPO: {"n_steps": 4, "batch_size": 4}, A2C: {}, GroupPPO: {"batch_size": 8}}
algorithms = pytest.mark.parametrize("algorithm", BRIEF)


def plain(scenario=SMALL, **arguments):
    return gymnasium.make(f"irs_wpcn:{DEFAULT_ID}", scenario=scenario, **arguments)


def made(algorithm, env, policy=EquivariantPolicy, **arguments):
    return algorithm(policy, env, seed=0, **BRIEF[algorithm] | arguments)


@algorithms
@pytest.mark.parametrize("given", [{}, {"scenario": HALF.to_dict()}])
def test_it_follows_set_env_and_load(algorithm, given):
    old, observation = plain(HALF), plain().reset(seed=0)[0]
    model, native = (made(algorithm, env, policy_kwargs=kwargs) for env, kwargs in ((old, given), (plain(), {})))
    native.policy.load_state_dict(model.policy.state_dict())
    model.save("half")
    model.set_env(plain())
    model.save("moved")
    for moved in (model, algorithm.load("half", env=plain()), algorithm.load("moved"), copy.deepcopy(model.policy)):
        assert_allclose(*(each.predict(observation, deterministic=True)[0] for each in (moved, native)), atol=1e-6)
    assert load_agent("moved.zip").scenario == SMALL
    assert made(algorithm, old).policy.scenario == algorithm.load("half").policy.scenario == HALF


def test_it_follows_other_processes_and_is_scored_after_they_close():
    env = SubprocVecEnv([lambda: gymnasium.make("irs_wpcn:IRSFullDuplexWPCN-v0", num_devices=3, num_elements=8)])
    model = made(PPO, env)
    env.set_attr("scenario", HALF)
    model.learn(4)
    env.close()
    assert evaluate(model, draws=2)["scenario"]["duplex"] == "half"


class Halved(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation / 2


@algorithms
@pytest.mark.parametrize(
    "make",
    [
        lambda: VecNormalize(DummyVecEnv([plain])),
        lambda: TransformObservation(plain(), np.tanh, None),
        lambda: Halved(plain()),
    ],
)
def test_a_changed_observation_is_refused(algorithm, make):
    with pytest.raises(InputError, match="reads the channels from the observation"):
        made(algorithm, make()).learn(4)
    model = made(algorithm, plain())
    model.set_env(make())
    with pytest.raises(InputError, match="reads the channels from the observation"):
        model.learn(4)


@algorithms
def test_rewards_alone_may_be_normalised(algorithm):
    model = made(algorithm, VecNormalize(DummyVecEnv([plain]), norm_obs=False)).learn(8)
    assert evaluate({"mine": model}, draws=2)["agents"]["mine"]["num_failed"] == 0


@pytest.mark.parametrize(("policy", "env_id"), [(EquivariantPolicy, DEFAULT_ID), ("MlpPolicy", COMPACT_ID)])
def test_a_model_from_own_channels_warns_on_generated_ones(policy, env_id):
    made(PPO, gymnasium.make(env_id, channels=SMALL.sample(20)), policy).save("mine")
    for agent in [PPO.load("mine"), *["mine.zip"] * (policy is EquivariantPolicy)]:
        with pytest.warns(OutsideTrainingWarning, match="trained on channels of your own"):
            evaluate(agent, draws=2)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            evaluate(agent, channels=SMALL.sample(2))


@pytest.mark.parametrize("fields", [{}, {"harvester": Harvester.piecewise(0.5, -32, -20), "num_antennas": 2}])
def test_a_model_its_zip_and_their_exports_decide_alike(fields, monkeypatch, cli):
    scenario = SMALL.replace(**fields)
    model, channels = made(GroupPPO, plain(scenario)).learn(16), scenario.sample(3)
    model.save("mine")
    export(model, "model.onnx")
    expected = objective(scenario, channels, policy_agent(scenario, model.policy, "frame").allocate(channels))
    for name in ("load", "loads"):
        monkeypatch.setattr(f"cloudpickle.{name}", None)
    cli("export mine.zip --out zip.onnx")
    for agent in map(load_agent, (model, "mine.zip", "model.onnx", "zip.onnx")):
        assert isinstance(agent, OnnxAgent)
        agent = pickle.loads(pickle.dumps(agent))
        assert_allclose(objective(scenario, channels, agent.allocate(channels)), expected, rtol=1e-3)
        assert_allclose(objective(scenario, channels[0], agent.allocate(channels[0])), expected[0], rtol=1e-3)


def test_every_command_takes_the_zip(cli):
    made(GroupPPO, plain()).save("mine")
    assert "K 3, M 8" in cli("evaluate --agents mine.zip --draws 2").out
    cli("solve --agent mine.zip --draws 2 --out solved.npz")
    cli("sweep --agents mine.zip --vary max_power_dbm=30 --draws 2 --workers 1")
    assert "mine.zip" in cli("benchmark --agents mine.zip --tasks default --quick --workers 1").out
    cli("train --out run --init mine.zip --gradient-steps 1 --held-out-draws 2")


def test_other_zips_get_advice():
    made(PPO, gymnasium.make(COMPACT_ID), "MlpPolicy").save("stock")
    Path("broken.zip").write_text("no zip")
    for path, advice in [
        ("stock.zip", r"PPO\.load"),
        (DATA / "release-0.2/model.zip", "save it again"),
        ("broken.zip", "broken.zip"),
    ]:
        with pytest.raises(InputError, match=advice):
            load_agent(path, SMALL)
    GroupPPO.load(DATA / "release-0.2/model.zip").save("again")
    assert load_agent("again.zip").scenario.num_devices == 3


def test_torchs_own_exporter_takes_the_policy():
    class Deterministic(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = model.policy

        def forward(self, observation):
            return self.policy(observation, deterministic=True)[0]

    model, (first, second) = made(PPO, plain()), (plain().reset(seed=seed)[0][None] for seed in (0, 1))
    torch.onnx.export(model.policy, (torch.tensor(first),), "sampling.onnx", dynamo=False)
    torch.onnx.export(Deterministic(), (torch.tensor(first),), "policy.onnx", input_names=["input"], dynamo=False)
    (action,) = onnxruntime.InferenceSession("policy.onnx").run(None, {"input": second})
    assert_allclose(action, model.predict(second, deterministic=True)[0], atol=1e-3)


def test_a_default_of_float64_changes_nothing():
    def results():
        name = str(torch.get_default_dtype())
        run = train(name, SMALL, imitation_steps=2, gradient_steps=2, rl_steps=8, teacher_draws=4, held_out_draws=2)
        agents = [run, *(made(algorithm, plain()).learn(8) for algorithm in (GroupPPO, PPO)), "gradient"]
        return [row["mean_objective"] for row in evaluate(agents, draws=1, workers=1)["agents"].values()]

    expected = results()
    torch.set_default_dtype(torch.float64)
    try:
        assert results() == pytest.approx(expected, rel=1e-3)
    finally:
        torch.set_default_dtype(torch.float32)


def test_group_ppo_takes_what_ppo_takes():
    class Looking(BaseCallback):
        def _on_step(self):
            (info,) = self.locals["infos"]
            assert self.locals["env"] is self.training_env
            assert info["TimeLimit.truncated"] is True
            assert info["terminal_observation"] in self.training_env.observation_space
            return True

    env = plain(SMALL.replace(num_frames=2), max_episode_steps=1)
    made(GroupPPO, env, policy_kwargs={"optimizer_class": torch.optim.RMSprop}, n_epochs=2).save("mine")
    model = GroupPPO.load("mine", env, custom_objects={"clip_range": lambda _: 0.2}).learn(8, Looking())
    assert isinstance(model.policy.optimizer, torch.optim.RMSprop)
    assert model.num_timesteps == 8
