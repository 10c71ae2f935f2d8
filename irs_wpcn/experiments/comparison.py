"""`irs_wpcn.evaluate`: from agents, scenarios and channels in whatever form a user has them, to one table."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from irs_wpcn.agents.loading import stored_scenario
from irs_wpcn.experiments import evaluation
from irs_wpcn.experiments.live_agents import live_scenario
from irs_wpcn.experiments.report import problem_rows, warn_of_problems
from irs_wpcn.experiments.sweeps.jobs import check_seed
from irs_wpcn.experiments.sweeps.packed_agent import default_label
from irs_wpcn.experiments.sweeps.workers import Workers
from irs_wpcn.formats.channel_files import load_channels
from irs_wpcn.optimizers.methods import paper_method
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike
from irs_wpcn.support.options import integer, optional
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import as_episodes
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.tasks import as_scenario

BASELINES = ("aligned", "fixed-time", "random-phase", "no-irs")


def default_agents(scenario: Scenario) -> list[str]:
    """What suits `scenario`. `ao` only where it is quick: the other paper methods take seconds a draw."""
    quick = (
        (scenario.objective, scenario.num_antennas, scenario.num_frames) == ("sum", 1, 1)
        and paper_method(scenario) == "ao"
        and scenario.num_devices * scenario.num_elements <= 2000
    )
    batteries = bool(scenario.battery_capacity_j)
    oracles = [*["ao"] * quick, "fast", *["planner"] * batteries, *["robust"] * (scenario.channel_error > 0)]
    return [*oracles, "pretrained", *["threshold"] * batteries, *BASELINES]


def _is_name(agent: Any) -> bool:
    return isinstance(agent, str | os.PathLike)


def labelled(agents: Any) -> dict[str, Any]:
    """One agent, a list or a dict of them, as a dict. Objects of one class are numbered from the second."""
    if isinstance(agents, Mapping):
        result = {str(label): agent for label, agent in agents.items()}
    else:
        result = {}
        for agent in agents if isinstance(agents, Iterable) and not _is_name(agents) else [agents]:
            label, count = default_label(agent), 1
            while label in result and not (_is_name(agent) and result[label] == agent):
                count += 1
                label = f"{default_label(agent)} ({count})"
            result[label] = agent
    if not result:
        raise InputError("agents is empty: give at least one")
    return result


def _trained_scenario(agents: Iterable[Any]) -> Scenario:
    found = (stored_scenario(agent) if _is_name(agent) else live_scenario(agent) for agent in agents)
    return next(filter(None, found), Scenario())


def evaluate(
    agents: Any = None,
    scenario: Scenario | str | None = None,
    channels: Channels | PathLike | None = None,
    draws: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    oracle: PathLike | None = None,
    bound: bool = False,
    workers: int | None = None,
    dask: str | None = None,
) -> evaluation.Evaluation:
    """Score agents on the same draws. Return what `summary.json` holds, as a dict that prints as the table.

    Args:
        agents: one, a list, or a dict from labels. Each is a name or path that `load_agent` takes, an `Agent`, a class
            or function that makes one from a scenario, or a Stable-Baselines3 model from any of the environments.
            By default the solvers, `pretrained` and the baselines.
        scenario: a `Scenario` or a task's name. By default that of the first agent that has one.
        channels: a file or `Channels`, in place of generated draws. They set K, M and A unless a `Scenario` is given.
        draws: how many draws, or episodes. By default 100, or all of `channels`.
        seed: names the draws. No training run sees those of any seed.
        out: a folder for `summary.json`, `draws.csv` and a plot. Without it nothing is written.
        oracle: the label or name of the 100% mark. By default a method of the paper's in `agents`, else `fast`.
        bound: also give each agent's share of `upper_bound`.
        workers: local processes. By default only the paper's methods leave this process, and objects never do.
        dask: the address of a Dask scheduler, in place of local processes.

    Warns:
        DrawsWarning: some of an agent's draws failed or did not converge.
    """
    draws, seed = optional(integer(1))("draws", draws), integer(0)("seed", seed)
    if oracle is not None and not _is_name(oracle):
        raise InputError("oracle must be a name or a path; put an object among the agents, and give its label")
    given = {} if agents is None else labelled(agents)
    chosen = _trained_scenario(given.values()) if scenario is None else as_scenario(scenario)
    if isinstance(channels, str | os.PathLike):
        channels = load_channels(channels)
    if isinstance(channels, Channels) and not isinstance(scenario, Scenario):
        chosen = chosen.replace(**channels.sizes)
    episodes = None if channels is None else as_episodes(chosen, channels)[:draws]
    check_seed(seed, [chosen], channels)
    given = given or labelled(default_agents(chosen))
    summary = evaluation.evaluate(
        out,
        chosen,
        given,
        num_draws=len(episodes) if episodes else draws or 100,
        seed=seed,
        episodes=episodes,
        oracle=None if oracle is None else os.fspath(oracle),
        workers=Workers.of(workers, dask),
        bound=bool(bound),
    )
    warn_of_problems(problem_rows(summary))
    return summary
