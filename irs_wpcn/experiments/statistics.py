"""Means, intervals and shares, in one pass over the results."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

from irs_wpcn.experiments.sweeps.jobs import DrawResult


class Summary(NamedTuple):
    """Means over the draws that did not fail; None where there are too few."""

    mean_sum_throughput: float | None
    ci95_half_width: float | None
    """Of the mean sum throughput, from Student's t."""
    jain_fairness: float | None
    charging_share: float | None
    num_draws: int
    num_failed: int
    num_unconverged: int
    first_error: str
    mean_objective: float | None = None
    objective_ci95_half_width: float | None = None


class Share(NamedTuple):
    """An agent's objective over a reference's, on the draws where both have one; None if there is no such draw."""

    mean: float | None
    """The ratio of the means."""
    worst: float | None
    """The lowest ratio on one draw."""


class _Mean:
    """A running mean, with Welford's update for the variance."""

    def __init__(self) -> None:
        self.count, self.mean, self._squares = 0, 0.0, 0.0

    def add(self, value: float) -> None:
        self.count, deviation = self.count + 1, value - self.mean
        self.mean += deviation / self.count
        self._squares += deviation * (value - self.mean)

    def interval(self) -> tuple[float | None, float | None]:
        if self.count < 2:
            return self.mean if self.count else None, None
        error = math.sqrt(self._squares / (self.count - 1) / self.count)
        return self.mean, float(stdtrit(self.count - 1, 0.975)) * error


def mean_interval(values: Iterable[float]) -> tuple[float | None, float | None]:
    """The mean, and the half width of its 95% interval from Student's t."""
    mean = _Mean()
    for value in values:
        mean.add(value)
    return mean.interval()


def share(results: Iterable[DrawResult], reference: Iterable[DrawResult]) -> Share:
    """Compare two agents' results on the same draws."""
    own = best = 0.0
    worst = math.inf
    for result, other in zip(results, reference, strict=True):
        if result.score is not None and other.score is not None and other.score > 0:
            own, best, worst = own + result.score, best + other.score, min(worst, result.score / other.score)
    return Share(own / best, worst) if best else Share(None, None)


def summarise(results: Iterable[DrawResult]) -> Summary:
    """Reduce results to a `Summary`."""
    total, objective = _Mean(), _Mean()
    failed = unconverged = 0
    fairness = charging = 0.0
    first_error = ""
    for result in results:
        if result.score is None:
            failed, first_error = failed + 1, first_error or result.error
            continue
        objective.add(result.score)
        if result.sum_throughput is not None:  # a bound has none
            total.add(result.sum_throughput)
        unconverged += bool(result.warning)
        fairness, charging = fairness + (result.fairness or 0), charging + (result.charging_share or 0)
    count = total.count
    jain, charging_share = (fairness / count, charging / count) if count else (None, None)
    counts = (objective.count + failed, failed, unconverged)
    return Summary(*total.interval(), jain, charging_share, *counts, first_error, *objective.interval())
