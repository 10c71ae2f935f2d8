"""`irs_wpcn.evaluate`: from agents, scenarios and channels in whatever form a user has them, to one table."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from irs_wpcn.agents.loading import is_model, stored_provenance, stored_scenario
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.experiments import evaluation
from irs_wpcn.experiments.episode_returns import evaluate_returns
from irs_wpcn.experiments.live_agents import live_scenario
from irs_wpcn.experiments.report import problem_rows, warn_of_problems
from irs_wpcn.experiments.sweeps.jobs import check_seed, own_episodes
from irs_wpcn.experiments.sweeps.packed_agent import default_label
from irs_wpcn.experiments.sweeps.workers import Workers
from irs_wpcn.formats.channel_sources import open_channels
from irs_wpcn.optimizers.methods import default_method, paper_method
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike
from irs_wpcn.support.options import integer, optional
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.operating_range import check_operating_range
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.tasks import as_scenario
from irs_wpcn.system.user_generator import fixed_fields

BASELINES = ("aligned", "fixed-time", "random-phase", "no-irs")


def default_agents(scenario: Scenario) -> list[str]:
    """What suits `scenario`. `ao` only where it is quick: the other paper methods take seconds a draw."""
    quick = (
        (scenario.objective, scenario.num_antennas, scenario.num_frames) == ("sum", 1, 1)
        and scenario.ideal_hardware
        and paper_method(scenario) == "ao"
        and scenario.num_devices * scenario.num_elements <= 2000
    )
    batteries = bool(scenario.battery_capacity_j)
    solvers = dict.fromkeys([*["ao"] * quick, default_method(scenario), "fast"])
    oracles = [*solvers, *["planner"] * batteries, *["robust"] * (scenario.channel_error > 0)]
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


def warn_of_own_channels(agents: Mapping[str, Any]) -> None:
    """Say which of `agents`, about to play the built-in generator's draws, were trained on a user's channels."""
    for label, agent in agents.items():
        record = stored_provenance(agent) if _is_name(agent) or is_model(agent) else None
        if record and record.own_channels:
            warnings.warn(
                f"{label} is outside its trained range: it was trained on {record.own_channels}, and is scored on the "
                "built-in generator's draws; give channels (--channels) that it has not seen",
                OutsideTrainingWarning,
                stacklevel=3,
            )


def evaluate(
    agents: Any = None,
    scenario: Scenario | str | None = None,
    channels: Channels | PathLike | Callable[..., Channels] | None = None,
    draws: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    env: Callable[[], Any] | None = None,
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
        channels: a file, `Channels` or your `generate(rng, n)`. They set K, M and A unless a `Scenario` is given.
        draws: how many draws, or episodes. By default 100, or all of a fixed set.
        seed: names the draws. No training run sees those of any seed.
        out: a folder for `summary.json`, `draws.csv` and a plot. Without it nothing is written.
        env: a function that makes an environment of this package under your wrappers. Agents then play its seeded
            episodes, and the score is its undiscounted return. It holds the scenario and the channels.
        oracle: the label or name of the mark. By default a method of the paper's in `agents`, else `fast`; on real
            hardware, `gradient`.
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
    oracle = None if oracle is None else os.fspath(oracle)
    if env is not None:
        others = {"scenario": scenario, "channels": channels, "bound": bound or None, "workers": workers, "dask": dask}
        if refused := [name for name, value in others.items() if value is not None]:
            raise InputError(
                f"env cannot go with {refused[0]}: the environment holds the scenario and the channels, is played in "
                "this process, and has a reward that no bound covers"
            )
        summary = evaluate_returns(
            out, env, lambda own: given or labelled(default_agents(own)), draws or 100, seed, oracle
        )
    else:
        chosen = _trained_scenario(given.values()) if scenario is None else as_scenario(scenario)
        source = open_channels(channels)
        if source is None:
            warn_of_own_channels(given)
        elif not isinstance(scenario, Scenario):
            chosen = chosen.replace(**fixed_fields(source))
        episodes, estimates = own_episodes(chosen, source, draws, 100, seed)
        check_seed(seed, [chosen], source)
        check_operating_range(chosen, episodes)
        summary = evaluation.evaluate(
            out,
            chosen,
            given or labelled(default_agents(chosen)),
            num_draws=len(episodes) if episodes else draws or 100,
            seed=seed,
            episodes=episodes,
            estimates=estimates,
            oracle=oracle,
            workers=Workers.of(workers, dask),
            bound=bool(bound),
        )
    warn_of_problems(problem_rows(summary))
    return summary
