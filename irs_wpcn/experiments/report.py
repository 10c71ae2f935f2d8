"""Results as text."""

from collections.abc import Callable, Sequence
from typing import Any

from irs_wpcn.experiments.evaluation import all_rows, format_time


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


def evaluation_table(summary: dict[str, Any]) -> str:
    """The table that `evaluate` prints."""
    scenario, oracle = summary["scenario"], summary["oracle"]["name"]
    frames = scenario["num_frames"]
    interference = scenario["self_interference_db"]
    title = (
        f"{summary['num_draws']} {f'episodes of {frames} frames (means per frame)' if frames > 1 else 'draws'}; "
        f"K {scenario['num_devices']}, M {scenario['num_elements']}, {scenario['max_power_dbm']:g} dBm, "
        f"{scenario['beamforming']}, {scenario['duplex']} duplex, "
        f"{'perfect cancellation' if interference is None else f'self-interference {interference:g} dB'}"
    )
    header = [
        "agent",
        "sum throughput (bit/Hz, 95%)",
        f"share of {oracle}",
        "worst draw",
        "Jain",
        "time/decision",
        "speed-up",
    ]
    rows = [
        [
            name,
            format_mean(row["mean_sum_throughput"], row["ci95_half_width"]),
            cell(row["share_of_oracle"], "{:.2%}"),
            cell(row["worst_share_of_oracle"], "{:.2%}"),
            cell(row["jain_fairness"], "{:.3f}"),
            cell(row["time_per_decision_s"], format_time),
            cell(row["speed_up"], format_ratio),
        ]
        for name, row in all_rows(summary).items()
    ]
    return f"{title}\n\n{format_table(header, rows)}"
