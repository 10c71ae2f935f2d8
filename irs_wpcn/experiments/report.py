"""Results as text."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from irs_wpcn.system.objective import OBJECTIVE_NAMES
from irs_wpcn.system.parameters import HARDWARE_FIELDS

RETURN = "return"
"""The objective of a summary whose score is an environment's own reward."""
MISMATCHED = " (mismatched)"
_IN_ANY_CONSOLE = str.maketrans({"−": "-", "γ": "gamma"})


def for_console(text: str) -> str:
    """`text` as standard output can show it, whatever its encoding."""
    text, encoding = text.translate(_IN_ANY_CONSOLE), getattr(sys.stdout, "encoding", None) or "utf-8"
    for mark, plain in {"±": "+/-", "µ": "u", "×": "x"}.items():
        text = text if mark.encode(encoding, "ignore") else text.replace(mark, plain)
    return text.encode(encoding, "replace").decode(encoding)


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], left_columns: int = 1) -> str:
    """Align the first `left_columns` to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(
        "  ".join(
            f"{cell:{'<' if index < left_columns else '>'}{widths[index]}}" for index, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )


def cell(value: float | None, form: str | Callable[[float], str]) -> str:
    """Format a number, or a dash for none."""
    return "-" if value is None else form.format(value) if isinstance(form, str) else form(value)


def format_mean(mean: float | None, half_width: float | None) -> str:
    """Significant digits and not decimals, so that weak channels stay readable."""
    return cell(mean, "{:#.4g}") + ("" if half_width is None else f" ± {half_width:#.2g}")


def format_ratio(ratio: float) -> str:
    """A speed-up."""
    return f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.2g}x"


def format_time(seconds: float) -> str:
    """Three significant digits, in µs, ms or s."""
    unit, scale = ("s", 1) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def all_rows(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each agent's row, and the oracle's if it was not among them."""
    return summary["agents"] | {summary["oracle"]["name"]: summary["oracle"]}


def problem_rows(summary: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """`all_rows`, and the bound's, which can fail too."""
    return [*all_rows(summary).items(), *([("the upper bound", summary["bound"])] if summary["bound"] else [])]


def problems(label: str, row: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Say which of a row's draws did not converge, as a "warning", and which failed, as an "error"."""
    if count := row["num_unconverged"]:
        problem = "did not converge, and count with their last feasible point"
        yield "warning", f"{label}: {count} of {row['num_draws']} draws {problem}"
    if count := row["num_failed"]:
        problem = f"failed, and are left out of its means; the first: {row['first_error']}"
        yield "error", f"{label}: {count} of {row['num_draws']} draws {problem}"


class DrawsWarning(UserWarning):
    """Some of an agent's draws failed or did not converge."""


def warn_of_problems(rows: Iterable[tuple[str, dict[str, Any]]]) -> None:
    """Give each of the rows' `problems` as a warning."""
    for label, row in rows:
        for _, problem in problems(label, row):
            warnings.warn(problem, DrawsWarning, stacklevel=3)


def loose_note(reason: str) -> str:
    """What goes under a table whose bound is not tight."""
    return f"The bound is valid but loose here: {reason.rstrip('.')}."


def mismatch_notes(ignored: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """What goes under a table, from each agent's name and the fields that it ignores; nothing if none does."""
    mismatched = [(name, fields) for name, fields in ignored if fields]
    names = ", ".join(dict.fromkeys(name for name, _ in mismatched))
    fields = " and ".join(dict.fromkeys(field for _, each in mismatched for field in each))
    return [f"These are mismatched, built for ideal hardware and scored with the real {fields}: {names}."] * bool(names)


def describe(summary: dict[str, Any]) -> str:
    """The draws and the scenario's main fields, in one line."""
    scenario = summary["scenario"]
    frames, antennas, interference = (
        scenario["num_frames"],
        scenario.get("num_antennas", 1),
        scenario["self_interference_db"],
    )
    draws = f"episodes of {frames} frames (means per frame)" if frames > 1 else "draws"
    extras = [f"real {name.removesuffix('_w').replace('_', ' ')}" for name in HARDWARE_FIELDS if scenario.get(name)]
    extras += [f"{scenario['pilot_rounds']} pilot rounds"] if scenario.get("pilot_rounds") else []
    return (
        f"{summary['num_draws']} {'episodes' if summary.get('objective') == RETURN else draws}; "
        f"K {scenario['num_devices']}, M {scenario['num_elements']}, {f'A {antennas}, ' * (antennas > 1)}"
        f"{scenario['max_power_dbm']:g} dBm, {scenario['beamforming']}, {scenario['duplex']} duplex, "
        f"{'perfect cancellation' if interference is None else f'self-interference {interference:g} dB'}"
        f"{''.join(f', {extra}' for extra in extras)}"
    )


def _format_difference(interval: Sequence[float]) -> str:
    low, high = interval
    return f"{(low + high) / 2:+#.4g} ± {(high - low) / 2:#.2g}" if low or high else "0"


def evaluation_table(summary: dict[str, Any]) -> str:
    """The table that `evaluate` prints, from a summary of any format version."""
    objective, bound, oracle = summary.get("objective", "sum"), summary.get("bound"), summary["oracle"]["name"]
    every_row, own = all_rows(summary), objective == RETURN
    shares = not own or all(row["share_of_oracle"] is not None for row in every_row.values())
    mean = (
        ("mean_sum_throughput", "ci95_half_width")
        if objective == "sum"
        else ("mean_objective", "objective_ci95_half_width")
    )
    columns: list[tuple[bool, str, str, str | Callable[[Any], str]]] = [
        (own, f"minus {oracle} (paired, 95%)", "difference_ci95", _format_difference),
        (objective != "sum", "sum throughput", "mean_sum_throughput", "{:#.4g}"),
        (shares, f"share of {oracle}", "share_of_oracle", "{:.2%}"),
        (shares, "worst draw", "worst_share_of_oracle", "{:.2%}"),
        (bool(bound), "share of bound", "share_of_bound", "{:.2%}"),
        (True, "Jain", "jain_fairness", "{:.3f}"),
        (True, "time/decision", "time_per_decision_s", format_time),
        (True, "speed-up", "speed_up", format_ratio),
    ]
    columns = [column for column in columns if column[0]]
    header = [
        "agent",
        "return (95%)" if own else f"{OBJECTIVE_NAMES[objective]} (bit/Hz, 95%)",
        *(column[1] for column in columns),
    ]
    rows = [
        [name, format_mean(row[mean[0]], row[mean[1]]), *(cell(row[key], form) for *_, key, form in columns)]
        for name, row in every_row.items()
    ]
    notes = mismatch_notes((name, row.get("mismatch", ())) for name, row in every_row.items())
    text = "\n\n".join([describe(summary), format_table(header, rows), *notes])
    if bound and bound["mean_objective"] is not None:
        text += f"\n\nNo allocation can exceed {bound['mean_objective']:#.4g} bit/Hz on average over these draws."
        text += f"\n{loose_note(bound['looseness'])}" if bound["looseness"] else ""
    return text


def sweep_table(rows: Sequence[Any], objective: str, notes: Sequence[str] = ()) -> str:
    """The table of the rows that `sweep` returns, whose means are called `objective`."""
    beside, bounded = objective != OBJECTIVE_NAMES["sum"], hasattr(rows[0], "bound")
    header = [*rows[0].point, "agent", f"{objective} (bit/Hz, 95%)", *["sum throughput"] * beside]
    lines = []
    for row in rows:
        summary = row.summary
        line = [*map(str, row.point.values()), row.agent]
        line += [format_mean(summary.mean_objective, summary.objective_ci95_half_width)]
        line += [cell(summary.mean_sum_throughput, "{:#.4g}")] * beside
        lines.append(
            line + ([cell(row.share_of_bound, "{:.2%}") + " (loose)" * bool(row.looseness)] if bounded else [])
        )
    loose = [loose_note(reason) for reason in dict.fromkeys(row.looseness for row in rows if bounded) if reason]
    table = format_table(header + ["share of bound"] * bounded, lines, len(rows[0].point) + 1)
    return "\n\n".join([table, *notes, *loose])
