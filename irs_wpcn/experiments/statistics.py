"""Means and intervals, in one pass over the results."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

from irs_wpcn.experiments.sweeps.jobs import DrawResult


class Summary(NamedTuple):
    """Means over the draws that did not fail; None where there are too few."""

    mean_sum_throughput: float | None
    ci95_half_width: float | None
    """Of the mean, from Student's t."""
    jain_fairness: float | None
    charging_share: float | None
    num_draws: int
    num_failed: int
    num_unconverged: int
    first_error: str


def summarise(results: Iterable[DrawResult]) -> Summary:
    """Reduce results to a `Summary`, with Welford's update for the variance."""
    count = failed = unconverged = 0
    mean = squares = fairness = charging = 0.0
    first_error = ""
    for result in results:
        if result.sum_throughput is None:
            failed, first_error = failed + 1, first_error or result.error
            continue
        count, unconverged = count + 1, unconverged + bool(result.warning)
        deviation = result.sum_throughput - mean
        mean += deviation / count
        squares += deviation * (result.sum_throughput - mean)
        fairness, charging = fairness + (result.fairness or 0), charging + (result.charging_share or 0)
    if not count:
        return Summary(None, None, None, None, failed, failed, 0, first_error)
    half_width = float(stdtrit(count - 1, 0.975)) * math.sqrt(squares / (count - 1) / count) if count > 1 else None
    return Summary(
        mean, half_width, fairness / count, charging / count, count + failed, failed, unconverged, first_error
    )
