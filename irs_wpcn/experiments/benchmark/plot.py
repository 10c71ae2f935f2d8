"""The benchmark's plot: score against time, with a panel per task."""

import math
from pathlib import Path
from typing import Any

from matplotlib.ticker import LogLocator

from irs_wpcn.experiments.benchmark.tables import task_rows
from irs_wpcn.experiments.plots import MARKERS, TIME_LABEL, saved_figure, time_axis

_FLOOR = -60
"""A baseline may score −1,000, which would flatten all that matters."""


def plot_scores(path: Path, tasks: dict[str, Any]) -> None:
    """Draw the "tasks" of `benchmark.json`."""
    shown = {
        name: {agent: row for agent, row in task_rows(task).items() if row["score"] is not None}
        for name, task in tasks.items()
    }
    every_row = [item for rows in shown.values() for item in rows.items()]
    agents = list(dict.fromkeys(agent for agent, _ in every_row))
    columns = min(len(tasks), 3 if len(tasks) < 10 else 4)
    lines = math.ceil(len(tasks) / columns)
    marks = {}
    with saved_figure([path], (max(5.5, 2.9 * columns) + 2.2, max(4.2, 2.5 * lines, 0.25 * len(agents)))) as figure:
        for place, (name, rows) in enumerate(shown.items(), 1):
            axes = figure.add_subplot(lines, columns, place)
            for level in (0, 100):
                axes.axhline(level, color="black", linewidth=0.8)
            axes.axhspan(_FLOOR - 10, _FLOOR + 10, color="0.92", zorder=0)
            for agent, row in rows.items():
                index, low = agents.index(agent), row["score"] < _FLOOR + 10
                style: dict[str, Any] = {"marker": MARKERS[index % len(MARKERS)], "color": f"C{index % 10}", "s": 45}
                marks[agent] = axes.scatter(
                    row["time_per_decision_s"], _FLOOR if low else row["score"], zorder=3, **style
                )
            time_axis(axes, [row["time_per_decision_s"] for _, row in every_row])
            top = max([100, *(row["score"] for row in rows.values())]) + 12
            axes.set(title=name, ylim=(_FLOOR - 10, top))
            axes.set_yticks([_FLOOR, 0, 50, 100], [f"< −{-_FLOOR - 10}", "0", "50", "100"])
            axes.xaxis.set_major_locator(LogLocator(numticks=4))
        figure.supxlabel(TIME_LABEL)
        figure.supylabel("score (0 is aligned, 100 the oracle)")
        figure.legend(
            [marks[agent] for agent in agents], [f" {agent[-30:]}" for agent in agents], loc="outside right upper"
        )
