"""Agents over a grid of scenarios, on common draws."""

import contextlib
import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from irs_wpcn.agents.loading import load_agent
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning
from irs_wpcn.experiments.plots import THROUGHPUT_LABEL, Curve, axis_label, draw_curves, saved_figure
from irs_wpcn.experiments.statistics import Summary, summarise
from irs_wpcn.experiments.sweeps.jobs import ADDED_FIELDS, DrawResult, Job
from irs_wpcn.experiments.sweeps.packed_agent import PackedAgent
from irs_wpcn.experiments.sweeps.workers import Store, Workers
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, check_version, exclusive_folder, reading, write_csv, write_json
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import as_episodes
from irs_wpcn.system.scenario import Scenario

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
MAX_POINTS = 100_000


class Row(NamedTuple):
    """One agent at one point of the grid."""

    point: dict[str, Any]
    agent: str
    summary: Summary


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name != "scenario"} | settings.get("scenario", {})


@contextlib.contextmanager
def resumable(folder: PathLike, settings: dict[str, Any]) -> Iterator[Store]:
    """Claim `folder` for work with these settings, or refuse if it holds work with others."""
    settings = json.loads(json.dumps({"format_version": FORMAT_VERSION} | settings))
    with exclusive_folder(folder) as folder:
        path = folder / MANIFEST
        if not path.exists():
            write_json(path, settings)
        with reading(path, "a sweep's settings"):
            stored = json.loads(path.read_bytes())
            check_version(stored.get("format_version"), FORMAT_VERSION)
        for name, value in _flat(settings).items():
            if (before := (ADDED_FIELDS | _flat(stored)).get(name)) != value:
                raise InputError(
                    f"{folder}: holds results with different settings, so it cannot resume: {name} was "
                    f"{str(before)[:200]} and is now {str(value)[:200]}; choose another --out"
                )
        yield Store(folder / "parts")


def check_agents(jobs: Sequence[Job]) -> None:
    """Load every agent for every scenario before any work, and warn of each agent only once."""
    outside: dict[str, list[Warning | str]] = {}
    for job in jobs:
        job.scenario.check_size(job.scenario.num_frames)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OutsideTrainingWarning)
            load_agent(job.agent.name, job.scenario)
        outside.setdefault(job.agent.name, []).extend(
            item.message for item in caught if item.category is OutsideTrainingWarning
        )
    for messages in filter(None, outside.values()):
        others = f" (and at {len(messages) - 1} more points)" * (len(messages) > 1)
        warnings.warn(f"{messages[0]}{others}", OutsideTrainingWarning, stacklevel=3)


def sweep(
    folder: PathLike,
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    agents: Sequence[str],
    *,
    num_draws: int | None,
    seed: int = 0,
    channels: Channels | None = None,
    workers: Workers = Workers(),
) -> list[Row]:
    """Score `agents` at every combination of `vary`, and write `results.csv`, `draws.csv` and `sweep.png`.

    Running it again with the same settings goes on from the last finished task. With `channels`, `num_draws` is an
    upper limit, and None takes them all.
    """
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
    settings = {
        "scenario": scenario.to_dict(),
        "vary": list(vary.items()),
        "agents": [[agent.name, agent.digest[:16]] for agent in packed],
        "draws": jobs[0].num_draws,
        "seed": seed,
        "channels": jobs[0].key if channels else None,
    }
    with resumable(folder, settings) as store:
        store.run(jobs, workers, "sweep")
        folder = Path(folder)
        rows = [Row(point, job.agent.name, summarise(store.results(job))) for point, job in cells]
        write_csv(
            folder / "results.csv",
            (*vary, "agent", *Summary._fields),
            ((*_cells(row.point), row.agent, *row.summary) for row in rows),
        )
        # Times are left out: they are the one thing that depends on the workers.
        kept = [name for name in DrawResult._fields if name != "decision_s"]
        lines = (
            (*_cells(point), job.agent.name, draw, *(getattr(result, name) for name in kept))
            for point, job in cells
            for draw, result in enumerate(store.results(job))
        )
        write_csv(folder / "draws.csv", (*vary, "agent", "draw", *kept), lines)
        _plot(folder / "sweep.png", rows)
    return rows


def _cells(point: dict[str, Any]) -> list[Any]:
    return ["none" if value is None else value for value in point.values()]


def _plot(path: Path, rows: list[Row]) -> None:
    """The first varied field runs along x; each agent and each combination of the others is a curve."""
    field, *others = rows[0].point
    curves: dict[str, list[Row]] = {}
    for row in rows:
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
            ylabel=THROUGHPUT_LABEL,
            title=f"Means of {rows[0].summary.num_draws} draws, with 95% bands",
        )


def summary_curve(
    label: str, x: Sequence[Any], summaries: Sequence[Summary], style: dict[str, Any] | None = None
) -> Curve:
    """Mean throughput with its band."""
    return Curve(
        label, x, [item.mean_sum_throughput for item in summaries], [item.ci95_half_width for item in summaries], style
    )
