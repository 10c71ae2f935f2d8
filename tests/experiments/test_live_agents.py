import gymnasium
import numpy as np
import pytest
from helpers import ROOT, SMALL
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from irs_wpcn import InputError, load_agent, solve
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.agents.policies.sb3_policy import EquivariantPolicy
from irs_wpcn.agents.threshold import ThresholdAgent
from irs_wpcn.envs import ENVIRONMENTS
from irs_wpcn.experiments.comparison import evaluate

COMPACT = "IRSFullDuplexWPCNCompact-v0"
TINY = {"policy_kwargs": {"net_arch": [8]}, "seed": 0}
SHORT = {PPO: {"n_steps": 32, "batch_size": 32, "n_epochs": 1}, TD3: {"buffer_size": 32}}


def make(env_id):
    fields = {"num_frames": 2} if "Battery" in env_id else {}
    return gymnasium.make(env_id, num_devices=3, num_elements=8, **fields)


def reward_in_its_environment(model, env, transform=np.asarray):
    """The mean reward per frame on the first episode of seed 0."""
    scenario, total, done = env.unwrapped.scenario, 0.0, False
    observation, _ = env.reset(options={"channels": scenario.sample_episodes(1)[0]})
    while not done:
        observation, reward, done, *_ = env.step(model.predict(transform(observation), deterministic=True)[0])
        total += reward
    return total / scenario.num_frames


def score(agent, scenario=None):
    return evaluate({"mine": agent}, scenario, draws=1, oracle="aligned")["agents"]["mine"]["mean_objective"]


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_a_model_scores_what_its_environment_pays_it(env_id):
    model = PPO("MlpPolicy", make(env_id), **TINY)
    expected = reward_in_its_environment(model, make(env_id))
    assert score(model) == pytest.approx(expected, rel=1e-5)
    model.save("model")
    assert score(PPO.load("model")) == score(model.policy) == pytest.approx(expected, rel=1e-5)


def test_the_equivariant_policy_serves_other_sizes_with_a_warning():
    env = make("IRSFullDuplexWPCN-v0")
    model = PPO(EquivariantPolicy, env, seed=0)
    assert score(model) == pytest.approx(reward_in_its_environment(model, env), rel=1e-4)
    with pytest.warns(OutsideTrainingWarning, match="num_devices is 4"):
        assert score(model, SMALL.replace(num_devices=4)) > 0


@pytest.mark.parametrize("algorithm", SHORT)
@pytest.mark.parametrize("env_id", list(ENVIRONMENTS)[:3])
def test_normalised_observations_are_used_or_missed(algorithm, env_id):
    normaliser = VecNormalize(DummyVecEnv([lambda: make(env_id)]))
    model = algorithm("MlpPolicy", normaliser, **TINY, **SHORT[algorithm]).learn(31)
    mean = normaliser.obs_rms.mean.copy()
    expected = reward_in_its_environment(model, make(env_id), normaliser.normalize_obs)
    assert score(model) == pytest.approx(expected, rel=1e-5)
    assert expected != pytest.approx(reward_in_its_environment(model, make(env_id)), rel=1e-5)
    assert (normaliser.obs_rms.mean == mean).all()
    model.save("normalised")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        score(algorithm.load("normalised"))
    algorithm("MlpPolicy", make(env_id), **TINY, **SHORT[algorithm]).learn(31).save("plain")
    assert score(algorithm.load("plain")) > 0


def test_a_model_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match=r"mine: its spaces.* other sizes"):
        score(PPO("MlpPolicy", make(COMPACT), **TINY), "default")
    with pytest.raises(InputError, match="wrapper that changes observations"):
        score(PPO("MlpPolicy", gymnasium.wrappers.NormalizeObservation(make(COMPACT)), **TINY))


def test_objects_and_classes_are_agents():
    class Plain:
        def allocate(self, channels):
            return solve(SMALL, channels, "aligned").allocation

    agents = [load_agent("aligned", SMALL), load_agent("no-irs", SMALL), Plain(), ThresholdAgent]
    rows = evaluate(agents, draws=2)["agents"]
    assert list(rows) == ["SolverAgent", "SolverAgent (2)", "Plain", "ThresholdAgent"]
    expected = [
        solve(SMALL, SMALL.sample(2), name).objective.mean() for name in ("aligned", "no-irs", "aligned", "fast")
    ]
    assert [row["mean_objective"] for row in rows.values()] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"another scenario \(max_power_dbm is 30.0, not 40.0\)"):
        evaluate(agents, SMALL.replace(max_power_dbm=40))


@pytest.mark.parametrize(("page", "column"), [("evaluation.md", "share of bound"), ("benchmark.md", "score")])
def test_the_examples_in_the_docs_print_their_tables(page, column, capsys):
    exec((ROOT / "docs" / page).read_text(encoding="utf-8").split("```python\n")[1].split("```")[0], {})
    table = capsys.readouterr().out
    assert column in table
    assert "\nmine " in table
