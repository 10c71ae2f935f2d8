"""Plots whose lines differ by marker and dash as well as by colour, and whose labels are never parsed as maths."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from irs_wpcn.experiments.report import MISMATCHED, RETURN, all_rows, format_time
from irs_wpcn.support.files import atomic_path
from irs_wpcn.system.objective import OBJECTIVE_NAMES

THROUGHPUT_LABEL = "sum throughput (bit/Hz)"
TIME_LABEL = "time per decision (median, one core)"
MARKERS = "os^vDP<>Xpd*"
DASHES = ("-", "--", ":", "-.")
_UNITS = {"dbm": "dBm", "db": "dB", "s": "s", "m": "m", "j": "J"}


class Curve(NamedTuple):
    """One line. A value of None leaves a gap."""

    label: str
    x: Sequence[Any]
    y: Sequence[float | None]
    half_width: Sequence[float | None] | None = None
    style: dict[str, Any] | None = None


def axis_label(field: str) -> str:
    """A scenario field's name in words, with its unit."""
    *words, last = field.replace("num_", "number_of_").split("_")
    return f"{' '.join(words)} ({_UNITS[last]})" if last in _UNITS else " ".join([*words, last])


def time_axis(axes: Any, times_s: Sequence[float]) -> None:
    """Make x a logarithmic axis of time, with room around `times_s`."""
    axes.set(xscale="log", xlim=(min(times_s, default=1e-3) / 4, max(times_s, default=1e-3) * 4))
    axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: format_time(value)), minor_formatter=NullFormatter())


@contextlib.contextmanager
def saved_figure(paths: Sequence[Path], size: tuple[float, float] = (8.5, 4.6)) -> Iterator[Figure]:
    """Yield a figure, then write it to each of `paths` atomically."""
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "axes.grid": True, "grid.alpha": 0.3}):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for path in paths:
            with atomic_path(path) as temporary:
                figure.savefig(temporary, dpi=120)


def draw_curves(axes: Any, curves: Sequence[Curve], legend: str | None = "outside") -> None:
    """Draw curves with their 95% bands. Where x is not all numbers, its values are spaced evenly."""
    values = list(dict.fromkeys(itertools.chain.from_iterable(curve.x for curve in curves)))
    numeric = all(isinstance(value, int | float) for value in values)
    lines = []
    for index, curve in enumerate(curves):
        x = np.array(curve.x if numeric else [values.index(value) for value in curve.x], float)
        order = x.argsort()
        x, y = x[order], np.array(curve.y, float)[order]
        # Hollow markers stay visible where curves coincide.
        style: dict[str, Any] = {
            "color": f"C{index % 10}",
            "marker": MARKERS[index % len(MARKERS)],
            "linestyle": DASHES[index % len(DASHES)],
        }
        style |= {"markerfacecolor": "none", "markersize": 7, "markevery": max(1, len(x) // 10)} | (curve.style or {})
        lines += axes.plot(x, y, **style)
        if curve.half_width is not None and style["linestyle"] != "none":  # bare markers lie on another curve
            half_width = np.array(curve.half_width, float)[order]
            axes.fill_between(x, y - half_width, y + half_width, color=style["color"], alpha=0.15, linewidth=0)
    if not numeric:
        axes.set_xticks(range(len(values)), [str(value).lower() for value in values])
    elif len(values) <= 12 and (np.diff(sorted(values)) > np.ptp(values) / 20).all():
        axes.set_xticks(values, [f"{value:g}" for value in values])
    if legend:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if legend == "outside" else {"loc": legend}
        # The space keeps Matplotlib from hiding a label that starts with an underscore.
        axes.legend(lines, [f" {curve.label}" for curve in curves], handlelength=3.5, fontsize=9, **place)


def plot_evaluation(path: Path, summary: dict[str, Any]) -> None:
    """Each agent's share of the oracle against its time; for an environment's own return, the paired difference."""
    oracle, own = summary["oracle"]["name"][-40:], summary["objective"] == RETURN
    key, scale, form = ("difference_from_oracle", 1, "{:+.4g}") if own else ("share_of_oracle", 100, "{:.2%}")
    shown = {name: row for name, row in all_rows(summary).items() if row[key] is not None}
    with saved_figure([path]) as figure:
        axes, marks = figure.subplots(), []
        axes.axhline(0 if own else 100, color="black", linewidth=0.8)
        for index, row in enumerate(shown.values()):
            time_s, marker = row["time_per_decision_s"], MARKERS[index % len(MARKERS)]
            marks.append(axes.scatter(time_s, scale * row[key], s=70, marker=marker, zorder=3))
            if own and row["difference_ci95"]:
                axes.vlines(time_s, *row["difference_ci95"], color=f"C{index % 10}")
        quality = (
            f"return minus {oracle}'s (95%)" if own else f"{OBJECTIVE_NAMES[summary['objective']]} (% of {oracle})"
        )
        axes.set(xlabel=TIME_LABEL, ylabel=quality)
        time_axis(axes, [row["time_per_decision_s"] for row in shown.values()])
        labels = [
            f" {name[-40:]}{MISMATCHED * bool(row['mismatch'])}: {form.format(row[key])}" for name, row in shown.items()
        ]
        axes.legend(marks, labels, loc="upper left", bbox_to_anchor=(1.01, 1))
