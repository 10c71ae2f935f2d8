"""A benchmark row: an agent's runs pooled, and set against the oracle and `aligned` on the same draws."""

from typing import Any

import numpy as np

from irs_wpcn.experiments.evaluation import agent_row
from irs_wpcn.experiments.statistics import mean_interval
from irs_wpcn.experiments.sweeps.jobs import DrawResult

_RESAMPLES = 2000
Interval = list[float] | None


def interquartile_mean(values: np.ndarray) -> Any:
    """The mean along the last axis without its lowest and highest quarter, rounded down: up to 3 values all count."""
    cut = values.shape[-1] // 4
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(-1)


def estimate(values: np.ndarray) -> tuple[float, Interval]:
    """The interquartile mean of the runs' means, and its 95% interval, for `values` of shape (runs, draws).

    One run has Student's interval. Several have a percentile bootstrap that resamples both runs and draws.
    """
    (runs, draws), centre = values.shape, float(interquartile_mean(values.mean(1)))
    if runs == 1:
        half_width = mean_interval(values[0].tolist())[1]
        return centre, None if half_width is None else [centre - half_width, centre + half_width]
    rng = np.random.default_rng(0)
    means = rng.multinomial(draws, np.full(draws, 1 / draws), _RESAMPLES) @ values.T / draws
    resampled = np.take_along_axis(means, rng.integers(runs, size=means.shape), 1)
    return centre, np.percentile(interquartile_mean(resampled), [2.5, 97.5]).tolist()


def _objectives(*runs: list[DrawResult]) -> np.ndarray:
    return np.array([[result.score for result in run] for run in runs], float)


def benchmark_row(
    runs: list[list[DrawResult]], oracle: list[DrawResult], aligned: list[DrawResult], bound: list[DrawResult]
) -> dict[str, Any]:
    """A row of `summary.json` over all the runs' draws, and the benchmark's own columns.

    Those use the draws on which nobody failed, and with several runs their interquartile mean, as do the shares.
    """
    count = len(runs)
    row = agent_row([result for run in runs for result in run], oracle * count, bound * count)
    own, marks = _objectives(*runs), _objectives(oracle, aligned, bound or oracle)
    usable = ~np.isnan(np.vstack([own, marks])).any(0)
    if not usable.any():
        cause = row["first_error"] or next(result.error for result in oracle + aligned + bound if result.error)
        return unavailable_row(f"no draw could be scored; the first error: {cause}")
    own, (best, control, limit) = own[:, usable], marks[:, usable]
    (objective, interval), (difference, paired) = estimate(own), estimate(own - best)
    room = best.mean() - control.mean()
    if count > 1 and interval:  # the runs share their draws, so Student's interval over all of them is too narrow
        sums = np.array([[result.sum_throughput for result in run] for run in runs], float)[:, usable]
        row |= {
            "ci95_half_width": float(np.ptp(estimate(sums)[1] or 0) / 2),
            "objective_ci95_half_width": (interval[1] - interval[0]) / 2,
        }
    return row | {
        "share_of_oracle": objective / float(best.mean()),
        "share_of_bound": objective / float(limit.mean()) if bound else None,
        "iqm_objective": objective,
        "objective_ci95": interval,
        "difference_from_oracle": difference,
        "difference_ci95": paired,
        "score": float(100 * (objective - control.mean()) / room) if room > 0 else None,
        "run_means": own.mean(1).tolist(),
        "unavailable": "",
    }


def unavailable_row(reason: str) -> dict[str, Any]:
    """The row of an agent that cannot play."""
    own = ("iqm_objective", "objective_ci95", "score")
    return agent_row([], [], None) | dict.fromkeys(own) | {"run_means": [], "unavailable": reason}
