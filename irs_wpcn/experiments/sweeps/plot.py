"""A sweep's plot: the first varied field along x, a panel for each value of the third, and a curve for the rest."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from irs_wpcn.experiments.plots import Curve, axis_label, draw_curves, saved_figure
from irs_wpcn.experiments.statistics import Summary
from irs_wpcn.experiments.sweeps.packed_agent import BOUND
from irs_wpcn.system.parameters import PILOT_FIELDS

_MOST_PANELS = 4


def summary_curve(
    label: str, x: Sequence[Any], summaries: Sequence[Summary], style: dict[str, Any] | None = None
) -> Curve:
    """The mean objective with its band."""
    half_widths = [item.objective_ci95_half_width for item in summaries]
    return Curve(label, x, [item.mean_objective for item in summaries], half_widths, style)


def _curves(rows: list[Any], field: str, others: list[str]) -> list[Curve]:
    entries = [(row.agent, row.point, row.summary) for row in rows]
    bounded = [row for row in rows if hasattr(row, "bound") and row.agent == rows[0].agent]
    name = BOUND.name + " (loose at some points)" * any(row.looseness for row in bounded)
    entries += [(name, row.point, row.bound) for row in bounded]
    points: dict[str, dict[Any, Summary]] = {}
    perfect: dict[str, Summary] = {}
    rounds = [row.point[field] for row in rows if row.point[field]] if field == "pilot_rounds" else []
    for agent, point, summary in entries:
        if rounds and not point[field]:  # no pilots stands for perfect CSI, which is no point on their curve
            kept = (f"{name} {point[name]}" for name in others if name not in PILOT_FIELDS)
            perfect[", ".join([agent, *kept, "perfect CSI"])] = summary
        else:
            label = ", ".join([agent, *(f"{name} {point[name]}" for name in others)])
            points.setdefault(label, {})[_hashable(point[field])] = summary
    curves = [summary_curve(label, list(part), list(part.values())) for label, part in points.items()]
    flat = {"marker": ""} | ({"color": "black", "linestyle": "-"} if len(perfect) == 1 else {})
    return curves + [
        summary_curve(label, [min(rounds), max(rounds)], 2 * [summary], flat) for label, summary in perfect.items()
    ]


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def plot_sweep(path: Path, rows: list[Any], objective: str) -> None:
    """Draw the rows that `sweep` returns."""
    field, *others = rows[0].point
    panels: dict[str, list[Any]] = {"": rows}
    if len(others) > 1 and len({str(row.point[others[1]]) for row in rows}) <= _MOST_PANELS:
        by_panel, panels = others.pop(1), {}
        for row in rows:
            panels.setdefault(f"{axis_label(by_panel)}: {row.point[by_panel]}", []).append(row)
    curves = {title: _curves(part, field, others) for title, part in panels.items()}
    labels = [curve.label for curve in next(iter(curves.values()))]
    size = 2 + 4 * len(panels) + 0.075 * max(20, *map(len, labels)), max(4.6, 0.22 * len(labels))
    with saved_figure([path], size) as figure:
        for place, (title, drawn) in enumerate(curves.items(), 1):
            axes = figure.add_subplot(1, len(panels), place)
            draw_curves(axes, drawn, "outside" if place == len(panels) else None)
            axes.set(xlabel=axis_label(field), ylabel=f"{objective} (bit/Hz)", title=title)
        figure.suptitle(f"Means of {rows[0].summary.num_draws} draws, with 95% bands")
