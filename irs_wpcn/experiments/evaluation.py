"""Several agents on the same draws: the table, and the files behind it."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from irs_wpcn.agents.loading import agent_kind, load_agent
from irs_wpcn.experiments.plots import MARKERS, saved_figure
from irs_wpcn.experiments.statistics import summarise
from irs_wpcn.experiments.sweeps.jobs import DrawResult, Job
from irs_wpcn.experiments.sweeps.packed_agent import PackedAgent
from irs_wpcn.experiments.sweeps.workers import Store, Workers
from irs_wpcn.optimizers.solve import PAPER_METHODS
from irs_wpcn.support.files import PathLike, exclusive_folder, write_csv, write_json
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

FORMAT_VERSION = 1


def default_oracle(agents: Sequence[str]) -> str:
    """The first of the paper's methods among `agents`, else `fast`."""
    for kinds in (PAPER_METHODS, ("fast",)):
        for agent in agents:
            if agent_kind(agent) in kinds:
                return agent
    return "fast"


def _median_time_s(results: list[DrawResult]) -> float | None:
    times_s = [result.decision_s for result in results if result.decision_s is not None]
    return float(np.median(times_s)) if times_s else None


def _compare(results: list[DrawResult], oracle: list[DrawResult]) -> dict[str, Any]:
    """An agent's row. Shares use the draws on which both it and the oracle have a result."""
    own, best = (np.array([result.sum_throughput for result in rows], float) for rows in (results, oracle))
    usable = ~np.isnan(own) & (best > 0)
    time_s, oracle_time_s = _median_time_s(results), _median_time_s(oracle)
    return summarise(results)._asdict() | {
        "share_of_oracle": float(own[usable].sum() / best[usable].sum()) if usable.any() else None,
        "worst_share_of_oracle": float((own[usable] / best[usable]).min()) if usable.any() else None,
        "time_per_decision_s": time_s,
        "speed_up": oracle_time_s / time_s if time_s and oracle_time_s else None,
    }


def evaluate(
    folder: PathLike,
    scenario: Scenario,
    agents: Sequence[str],
    *,
    num_draws: int,
    seed: int = 0,
    episodes: Channels | None = None,
    oracle: str | None = None,
    workers: Workers = Workers(),
) -> dict[str, Any]:
    """Score `agents`, write `summary.json`, `draws.csv` and `quality_vs_time.png`, and return the summary."""
    oracle = oracle or default_oracle(agents)
    jobs = {}
    for name in dict.fromkeys([*agents, oracle]):
        load_agent(name, scenario)  # any mistake or warning comes before the work
        jobs[name] = Job(scenario, PackedAgent.of(name), num_draws, seed, episodes, timed=True)
    with exclusive_folder(folder) as folder:
        store = Store(folder / ".unfinished")
        # Quick agents run here and alone: starting workers would take longer, and would disturb their timing.
        store.run([job for job in jobs.values() if not job.agent.slow], Workers(1), "evaluating")
        store.run([job for job in jobs.values() if job.agent.slow], workers, "solving")
        results = {name: list(store.results(job)) for name, job in jobs.items()}
        rows = {name: _compare(results[name], results[oracle]) for name in jobs}
        summary = {
            "format_version": FORMAT_VERSION,
            "scenario": scenario.to_dict(),
            "num_draws": num_draws,
            "seed": seed,
            "generated_channels": episodes is None,
            "oracle": {"name": oracle} | rows[oracle],
            "agents": {name: rows[name] for name in agents},
        }
        lines = ((name, draw, *result) for name in jobs for draw, result in enumerate(results[name]))
        write_csv(folder / "draws.csv", ("agent", "draw", *DrawResult._fields), lines)
        _plot(folder / "quality_vs_time.png", rows, oracle)
        write_json(folder / "summary.json", summary)
        shutil.rmtree(store.folder)
    return summary


def all_rows(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each agent's row, and the oracle's if it was not among them."""
    return summary["agents"] | {summary["oracle"]["name"]: summary["oracle"]}


def _plot(path: Path, rows: dict[str, dict[str, Any]], oracle: str) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    shown = {name: row for name, row in rows.items() if row["share_of_oracle"] is not None}
    with saved_figure([path]) as figure:
        axes = figure.subplots()
        axes.axhline(100, color="black", linewidth=0.8)
        marks = [
            axes.scatter(
                row["time_per_decision_s"],
                100 * row["share_of_oracle"],
                s=70,
                marker=MARKERS[index % len(MARKERS)],
                zorder=3,
            )
            for index, row in enumerate(shown.values())
        ]
        axes.set(xscale="log", xlabel="time per decision (median, one core)", ylabel=f"throughput (% of {oracle})")
        axes.xaxis.set(
            major_formatter=FuncFormatter(lambda value, _: format_time(value)), minor_formatter=NullFormatter()
        )
        times_s = [row["time_per_decision_s"] for row in shown.values()] or [1e-3]
        axes.set_xlim(min(times_s) / 4, max(times_s) * 4)
        labels = [f" {name[-40:]}: {row['share_of_oracle']:.2%}" for name, row in shown.items()]
        axes.legend(marks, labels, loc="upper left", bbox_to_anchor=(1.01, 1))


def format_time(seconds: float) -> str:
    """Three significant digits, in µs, ms or s."""
    unit, scale = ("s", 1) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"
