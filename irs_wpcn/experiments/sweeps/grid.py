"""Agents over a grid of scenarios, on common draws."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irs_wpcn.agents.loading import agent_kind
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.experiments.comparison import warn_of_own_channels
from irs_wpcn.experiments.report import MISMATCHED, mismatch_notes
from irs_wpcn.experiments.statistics import Summary, share_of_bound, summarise
from irs_wpcn.experiments.sweeps.jobs import DRAW_COLUMNS, Job, bound_job, check_seed, own_episodes
from irs_wpcn.experiments.sweeps.manifest import FORMAT_VERSION, MANIFEST, resumable  # noqa: F401 (released here)
from irs_wpcn.experiments.sweeps.packed_agent import PackedAgent
from irs_wpcn.experiments.sweeps.plot import plot_sweep, summary_curve  # noqa: F401 (the last was released here)
from irs_wpcn.experiments.sweeps.workers import Store, Workers
from irs_wpcn.formats.channel_sources import open_channels
from irs_wpcn.optimizers.methods import mismatch
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, write_csv
from irs_wpcn.support.options import parse_field
from irs_wpcn.system.objective import OBJECTIVE_NAMES
from irs_wpcn.system.operating_range import check_operating_range
from irs_wpcn.system.parameters import GENERATOR_FIELDS, plain
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.tasks import as_scenario
from irs_wpcn.system.user_generator import fixed_fields

MAX_POINTS = 100_000
_BOUND_COLUMNS = ("mean_upper_bound", "share_of_bound", "bound_looseness")


class Row(NamedTuple):
    """One agent at one point of the grid."""

    point: dict[str, Any]
    agent: str
    summary: Summary


class BoundedRow(NamedTuple):
    """A `Row`, with the upper bound at its point."""

    point: dict[str, Any]
    agent: str
    summary: Summary
    bound: Summary
    share_of_bound: float | None
    looseness: str
    """Why the bound is only valid and loose at this point; empty where it is tight."""


def check_agents(jobs: Sequence[Job]) -> None:
    """Load every agent for every scenario before any work, and warn of each agent only once."""
    outside: dict[str, list[Warning | str]] = {}
    for job in jobs:
        job.scenario.check_size(job.scenario.num_frames)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OutsideTrainingWarning)
            job.agent.check(job.scenario)
        outside.setdefault(job.agent.name, []).extend(
            item.message for item in caught if item.category is OutsideTrainingWarning
        )
    for messages in filter(None, outside.values()):
        others = f" (and at {len(messages) - 1} more points)" * (len(messages) > 1)
        warnings.warn(f"{messages[0]}{others}", OutsideTrainingWarning, stacklevel=3)


def sweep(
    folder: PathLike,
    scenario: Scenario | str,
    vary: Mapping[str, Sequence[Any]],
    agents: Sequence[str],
    *,
    num_draws: int | None,
    seed: int = 0,
    channels: Any = None,
    workers: Workers = Workers(),
    bound: bool = False,
) -> list[Any]:
    """Score `agents` at every combination of `vary`, and write `results.csv`, `draws.csv` and `sweep.png`.

    Running it again with the same settings goes on from the last finished task. `channels` are as for `evaluate`;
    of a fixed set, `num_draws` is an upper limit, and None takes them all. It returns a `Row` for each point and
    agent, or with `bound` a `BoundedRow`.
    """
    channels = open_channels(channels)
    if not isinstance(scenario, Scenario):
        scenario = as_scenario(scenario).replace(**fixed_fields(channels))
    vary = {name: values.tolist() if hasattr(values, "tolist") else list(values) for name, values in vary.items()}
    if channels and (unused := [name for name in vary if name in GENERATOR_FIELDS]):
        raise InputError(f"{unused[0]} only shapes generated channels, so varying it does nothing with given ones")
    if math.prod(map(len, vary.values())) * len(agents) > MAX_POINTS:
        raise InputError(f"the grid has more than {MAX_POINTS} points")
    packed = [PackedAgent.of(name) for name in dict.fromkeys(agents)]
    if channels is None:
        warn_of_own_channels({name: name for name in agents})
    cells, shared = [], {}  # type: ignore[var-annotated]
    vary = {name: [_table_or_value(name, value) for value in values] for name, values in vary.items()}
    labels = {name: _labels(values) for name, values in vary.items()}
    for places in itertools.product(*(range(len(values)) for values in vary.values())):
        point = {name: labels[name][place] for name, place in zip(vary, places, strict=True)}
        varied = scenario.replace(**{name: vary[name][place] for name, place in zip(vary, places, strict=True)})
        episodes, estimates = own_episodes(varied, channels, num_draws, 200, seed)
        episodes = shared.setdefault(varied.num_frames, episodes)  # one copy serves every point
        count = len(episodes) if episodes else num_draws or 200
        cells += [(point, Job(varied, agent, count, seed, episodes, estimates=estimates)) for agent in packed]
    jobs = [job for _, job in cells]
    check_agents(jobs)
    if len({job.scenario.max_power_dbm for job in jobs}) == 1:  # a sweep over power means to cross the table's ends
        check_operating_range(jobs[0].scenario, jobs[0].episodes)
    check_seed(seed, (job.scenario for job in jobs), channels)
    settings = {
        "scenario": scenario.to_dict(),
        "vary": [(name, list(map(plain, values))) for name, values in vary.items()],
        "sources": {agent.name: dict(agent.sources) for agent in packed if agent.sources},
        "agents": [[agent.name, agent.digest[:16]] for agent in packed],
        "draws": jobs[0].num_draws,
        "seed": seed,
        "channels": jobs[0].key if channels else None,
    }
    with resumable(folder, settings) as store:
        store.run(jobs + [bound_job(job) for job in jobs if bound], workers, "sweep")
        folder = Path(folder)
        rows = [_row(store, point, job, bound) for point, job in cells]
        ignored = [" ".join(mismatch(job.scenario, job.agent.kind)) for job in jobs]
        real = any(ignored)
        write_csv(
            folder / "results.csv",
            (*vary, "agent", *Summary._fields, "objective_name", *_BOUND_COLUMNS * bound, *["mismatch"] * real),
            (
                (
                    *_cells(row.point),
                    row.agent,
                    *row.summary,
                    job.scenario.objective,
                    *_bound_cells(row),
                    *[fields] * real,
                )
                for row, job, fields in zip(rows, jobs, ignored, strict=True)
            ),
        )
        # Times are left out: they are the one thing that depends on the workers.
        kept = [name for name in DRAW_COLUMNS if name != "decision_s"]
        lines = (
            (*_cells(point), job.agent.name, draw, *(getattr(result, name) for name in kept))
            for point, job in cells
            for draw, result in enumerate(store.results(job))
        )
        write_csv(folder / "draws.csv", (*vary, "agent", "draw", *kept), lines)
        shown = [row._replace(agent=row.agent[-40:]) for row in rows]
        mismatched = {row.agent for row, fields in zip(shown, ignored, strict=True) if fields}
        shown = [row._replace(agent=row.agent + MISMATCHED * (row.agent in mismatched)) for row in shown]
        plot_sweep(folder / "sweep.png", shown, objective_label(scenario, vary))
    return rows


def _table_or_value(name: str, value: Any) -> Any:
    """A table is read from its file or dict now, so that its contents are what the manifest holds."""
    parsed = parse_field(Scenario, "scenario field", name, value)[1]
    return parsed if _is_table(parsed) else value


def _is_table(value: Any) -> bool:
    return dataclasses.is_dataclass(value) or (isinstance(value, tuple) and np.ndim(value) == 2)


def _labels(values: Sequence[Any]) -> list[Any]:
    """A table is too long for a cell, so it is known by its place among `values`."""
    return [
        f"table {place}" + f" ({value})" * (not isinstance(value, tuple)) if _is_table(value) else value
        for place, value in enumerate(values, 1)
    ]


def sweep_notes(scenario: Scenario, vary: Mapping[str, Sequence[Any]], agents: Sequence[str]) -> list[str]:
    """What goes under a sweep's table."""
    points = (scenario.replace(**dict(zip(vary, values, strict=True))) for values in itertools.product(*vary.values()))
    kinds = {name: agent_kind(name) for name in agents}
    return mismatch_notes((name, mismatch(point, kind)) for point in points for name, kind in kinds.items())


def objective_label(scenario: Scenario, vary: Mapping[str, Sequence[Any]]) -> str:
    """What a sweep's means are called."""
    objectives = {scenario.replace(objective=value).objective for value in vary.get("objective", [scenario.objective])}
    return OBJECTIVE_NAMES[objectives.pop()] if len(objectives) == 1 else "objective"


def _row(store: Store, point: dict[str, Any], job: Job, bound: bool) -> Row | BoundedRow:
    row = Row(point, job.agent.name, summarise(store.results(job)))
    if not bound:
        return row
    from irs_wpcn.optimizers.bound import looseness

    reached = share_of_bound(store.results(job), store.results(bound_job(job)))
    return BoundedRow(*row, summarise(store.results(bound_job(job))), reached, looseness(job.scenario))


def _bound_cells(row: Row | BoundedRow) -> tuple[Any, ...]:
    return (row.bound.mean_objective, row.share_of_bound, row.looseness) if isinstance(row, BoundedRow) else ()


def _cells(point: dict[str, Any]) -> list[Any]:
    return ["none" if value is None else value for value in point.values()]
