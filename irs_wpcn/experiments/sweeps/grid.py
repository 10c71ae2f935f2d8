"""Agents over a grid of scenarios, on common draws."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.experiments.plots import Curve, axis_label, draw_curves, saved_figure
from irs_wpcn.experiments.statistics import Summary, share, summarise
from irs_wpcn.experiments.sweeps.jobs import DRAW_COLUMNS, Job, bound_job, check_seed
from irs_wpcn.experiments.sweeps.manifest import FORMAT_VERSION, MANIFEST, resumable  # noqa: F401 (released here)
from irs_wpcn.experiments.sweeps.packed_agent import BOUND, PackedAgent
from irs_wpcn.experiments.sweeps.workers import Store, Workers
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, write_csv
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import as_episodes
from irs_wpcn.system.objective import OBJECTIVE_NAMES
from irs_wpcn.system.parameters import GENERATOR_FIELDS
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.tasks import as_scenario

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
    channels: Channels | None = None,
    workers: Workers = Workers(),
    bound: bool = False,
) -> list[Any]:
    """Score `agents` at every combination of `vary`, and write `results.csv`, `draws.csv` and `sweep.png`.

    Running it again with the same settings goes on from the last finished task. With `channels`, `num_draws` is an
    upper limit, and None takes them all. It returns a `Row` for each point and agent, or with `bound` a `BoundedRow`.
    """
    scenario = as_scenario(scenario)
    vary = {name: values.tolist() if hasattr(values, "tolist") else list(values) for name, values in vary.items()}
    if channels and (unused := [name for name in vary if name in GENERATOR_FIELDS]):
        raise InputError(f"{unused[0]} only shapes generated channels, so varying it does nothing with given ones")
    if math.prod(map(len, vary.values())) * len(agents) > MAX_POINTS:
        raise InputError(f"the grid has more than {MAX_POINTS} points")
    packed = [PackedAgent.of(name) for name in dict.fromkeys(agents)]
    cells = []
    for values in itertools.product(*vary.values()):
        point = dict(zip(vary, values, strict=True))
        varied = scenario.replace(**point)
        episodes = as_episodes(varied, channels)[:num_draws] if channels else None
        count = len(episodes) if episodes else num_draws or 200
        cells += [(point, Job(varied, agent, count, seed, episodes)) for agent in packed]
    jobs = [job for _, job in cells]
    check_agents(jobs)
    check_seed(seed, (job.scenario for job in jobs), channels)
    settings = {
        "scenario": scenario.to_dict(),
        "vary": list(vary.items()),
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
        write_csv(
            folder / "results.csv",
            (*vary, "agent", *Summary._fields, "objective_name", *_BOUND_COLUMNS * bound),
            (
                (*_cells(row.point), row.agent, *row.summary, job.scenario.objective, *_bound_cells(row))
                for row, job in zip(rows, jobs, strict=True)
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
        _plot(folder / "sweep.png", rows, objective_label(scenario, vary))
    return rows


def objective_label(scenario: Scenario, vary: Mapping[str, Sequence[Any]]) -> str:
    """What a sweep's means are called."""
    objectives = {scenario.replace(objective=value).objective for value in vary.get("objective", [scenario.objective])}
    return OBJECTIVE_NAMES[objectives.pop()] if len(objectives) == 1 else "objective"


def _row(store: Store, point: dict[str, Any], job: Job, bound: bool) -> Row | BoundedRow:
    row = Row(point, job.agent.name, summarise(store.results(job)))
    if not bound:
        return row
    from irs_wpcn.optimizers.bound import looseness

    reached = share(store.results(job), store.results(bound_job(job))).mean
    return BoundedRow(*row, summarise(store.results(bound_job(job))), reached, looseness(job.scenario))


def _bound_cells(row: Row | BoundedRow) -> tuple[Any, ...]:
    return (row.bound.mean_objective, row.share_of_bound, row.looseness) if isinstance(row, BoundedRow) else ()


def _cells(point: dict[str, Any]) -> list[Any]:
    return ["none" if value is None else value for value in point.values()]


def _plot(path: Path, rows: list[Any], objective: str) -> None:
    """The first varied field runs along x; each agent and each combination of the others is a curve."""
    field, *others = rows[0].point
    curves: dict[str, list[Row]] = {}
    bounded = [row for row in rows if isinstance(row, BoundedRow) and row.agent == rows[0].agent]
    name = BOUND.name + " (loose at some points)" * any(row.looseness for row in bounded)
    for row in [*rows, *(Row(row.point, name, row.bound) for row in bounded)]:
        label = ", ".join([row.agent[-40:], *(f"{name} {row.point[name]}" for name in others)])
        curves.setdefault(label, []).append(row)
    with saved_figure([path], (6 + 0.075 * max(20, *map(len, curves)), max(4.6, 0.22 * len(curves)))) as figure:
        axes = figure.subplots()
        draw_curves(
            axes,
            [
                summary_curve(label, [row.point[field] for row in part], [row.summary for row in part])
                for label, part in curves.items()
            ],
        )
        axes.set(
            xlabel=axis_label(field),
            ylabel=f"{objective} (bit/Hz)",
            title=f"Means of {rows[0].summary.num_draws} draws, with 95% bands",
        )


def summary_curve(
    label: str, x: Sequence[Any], summaries: Sequence[Summary], style: dict[str, Any] | None = None
) -> Curve:
    """The mean objective with its band."""
    half_widths = [item.objective_ci95_half_width for item in summaries]
    return Curve(label, x, [item.mean_objective for item in summaries], half_widths, style)
