"""Agents on the same seeded episodes of a user's wrapped environment, scored by its own return."""

import contextlib
import copy
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.loading import agent_kind, is_model, load_agent
from irs_wpcn.envs.single import FrameEnv, SlotsEnv
from irs_wpcn.experiments.evaluation import Evaluation, default_oracle, summary_of, write_results
from irs_wpcn.experiments.live_agents import live_agent
from irs_wpcn.experiments.report import RETURN
from irs_wpcn.experiments.sweeps.jobs import DrawResult
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, exclusive_folder
from irs_wpcn.support.progress import no_progress, progress_bar
from irs_wpcn.support.threads import one_thread
from irs_wpcn.system.objective import jain_index
from irs_wpcn.system.scenario import Scenario

_SEEDS = 2**30
"""Episodes take seeds from this to twice this: above those that people train PPO with, and below `GroupPPO`'s."""
_MOST_STEPS, _REPLAYED = 100_000, 3


class _Episode(NamedTuple):
    """What was seen, done and earned at each step."""

    observations: list[Any]
    actions: list[Any]
    rewards: list[float]
    throughputs: list[np.ndarray]
    decisions_s: list[float]


def _play(env: gymnasium.Env, seed: int, act: Callable[[Any], Any]) -> _Episode:
    episode, (observation, _) = _Episode([], [], [], [], []), env.reset(seed=seed)
    for _ in range(_MOST_STEPS):
        episode.observations.append(copy.deepcopy(observation))
        shown = copy.deepcopy(observation)  # an agent must not reach the wrapper's own arrays
        start_s = time.perf_counter()
        action = act(shown)
        episode.decisions_s.append(time.perf_counter() - start_s)
        episode.actions.append(copy.deepcopy(action))
        observation, reward, terminated, truncated, info = env.step(action)
        episode.rewards.append(float(reward))
        episode.throughputs.extend([np.array(info["throughput"])] if "throughput" in info else [])
        if terminated or truncated:
            return episode
    raise InputError(f"an episode did not end in {_MOST_STEPS} steps; give the environment a TimeLimit")


def _result(env: Any, seed: int, agent: Any) -> DrawResult:
    """One episode. A failure is recorded for that episode alone."""
    try:
        episode = _play(env, seed, lambda observation: agent.predict(observation, deterministic=True)[0])
    except Exception as error:
        return DrawResult(error=f"{type(error).__name__}: {error}")
    if not math.isfinite(total := sum(episode.rewards)):
        return DrawResult(error="the environment gave a reward that is not finite")
    result = DrawResult(decision_s=float(np.median(episode.decisions_s)), objective_value=total)
    if not episode.throughputs or isinstance(env.unwrapped, SlotsEnv):
        return result
    rates = np.mean(episode.throughputs, 0)
    return result._replace(
        sum_throughput=float(rates @ env.unwrapped.scenario.device_weights), fairness=float(jain_index(rates))
    )


def _replays(env: gymnasium.Env, seed: int) -> bool:
    """Whether the same seed and actions give the same observations and rewards, twice in a row."""
    space = copy.deepcopy(env.action_space)
    space.seed(seed)
    first = _play(env, seed, lambda _: space.sample())
    actions = iter(first.actions)
    second = _play(env, seed, lambda _: next(actions, first.actions[-1]))
    return data_equivalence(first[:3], second[:3])


@contextlib.contextmanager
def _made(make_env: Any) -> Iterator[Any]:
    if not callable(make_env):
        raise InputError(f"env must be a function that makes the environment, not a {type(make_env).__name__}")
    env = make_env()
    if not isinstance(getattr(env, "unwrapped", None), FrameEnv):
        raise InputError(f"env must return one of this package's single environments, wrapped or not, and gave {env}")
    with contextlib.closing(env):
        yield env


def _player(label: str, given: Any, env: Any) -> Any:
    """Something with SB3's `predict`."""
    scenario = env.unwrapped.scenario
    if is_model(given):
        from irs_wpcn.agents.sb3_models import env_player

        player = env_player(label, given, env)
    elif isinstance(given, str | os.PathLike):
        player = load_agent(given, scenario)
    else:
        plain = hasattr(given, "predict") and not hasattr(given, "allocate")
        player = given if plain else live_agent(label, given, scenario)
    if isinstance(player, Agent) and env.action_space != env.unwrapped.action_space:
        raise InputError(f"{label}: it gives the environment's own action, and a wrapper has changed the action space")
    return player


def evaluate_returns(
    folder: PathLike | None,
    make_env: Callable[[], gymnasium.Env],
    agents_for: Callable[[Scenario], Mapping[str, Any]],
    num_episodes: int,
    seed: int,
    oracle: str | None,
) -> Evaluation:
    """Play each agent in an environment of its own. `agents_for` gives them by label, once the scenario is known."""
    first = int(np.random.SeedSequence(seed).generate_state(1)[0])
    seeds = [_SEEDS + (first + episode) % _SEEDS for episode in range(num_episodes)]
    with _made(make_env) as env:
        scenario = env.unwrapped.scenario
        given = dict(agents_for(scenario))
        oracle = oracle or default_oracle(given, scenario)
        agents = given | {oracle: given.get(oracle, oracle)}
        players = {label: _player(label, agent, env) for label, agent in agents.items()}
        if not all(_replays(env, each) for each in seeds[:_REPLAYED]):
            warnings.warn(
                "an episode does not replay from its seed, so the agents meet different episodes and the intervals are "
                "not paired; a wrapper's reset must pass the seed on, clear its state, and draw from self.np_random",
                stacklevel=3,
            )
    results: dict[str, list[DrawResult]] = {label: [] for label in players}
    with contextlib.nullcontext() if folder is None else exclusive_folder(folder) as claimed:
        with progress_bar(len(players) * num_episodes, "evaluating", "episode", transient=True) as bar:
            for label, player in players.items():
                with _made(make_env) as env, one_thread(), no_progress():
                    _result(env, _SEEDS - 1, player)  # the first decision pays for imports and compilation
                    for each in seeds:
                        results[label].append(_result(env, each, player))
                        bar.update()
        kinds = {label: agent_kind(agent) if isinstance(agent, str) else "" for label, agent in agents.items()}
        summary = summary_of(
            scenario, given, oracle, kinds, results, [], objective=RETURN, seed=seed, generated_channels=True
        )
        if claimed:
            write_results(claimed, summary, results, [])
    return summary
