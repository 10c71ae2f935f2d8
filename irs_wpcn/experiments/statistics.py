"""Means, intervals and shares, in one pass over the results."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from scipy.special import stdtrit

from irs_wpcn.experiments.sweeps.jobs import DrawResult
from irs_wpcn.support.errors import InputError

_BOUND_SLACK = 1e-4
"""The constraints themselves are checked with a little slack."""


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


def _pairs(results: Iterable[DrawResult], reference: Iterable[DrawResult]) -> Iterator[tuple[float, float]]:
    for result, other in zip(results, reference, strict=True):
        if result.score is not None and other.score is not None:
            yield result.score, other.score


def share(results: Iterable[DrawResult], reference: Iterable[DrawResult]) -> Share:
    """Compare two agents' results on the same draws. Where any is negative, a share means nothing."""
    own = best = 0.0
    worst = math.inf
    for score, other in _pairs(results, reference):
        if min(score, other) < 0:
            return Share(None, None)
        own, best, worst = own + score, best + other, min(worst, score / other) if other else worst
    return Share(own / best, worst) if best else Share(None, None)


def share_of_bound(results: Iterable[DrawResult], bound: Iterable[DrawResult]) -> float | None:
    """The mean `share` of the upper bound. A draw above it disproves the bound or the scoring, and is an error."""
    results, bound = list(results), list(bound)
    for score, limit in _pairs(results, bound):
        if score > limit * (1 + _BOUND_SLACK) + 1e-300:
            raise InputError(
                f"an agent scored {score:.6g} bit/Hz on a draw, above its proven upper bound of {limit:.6g}; no "
                "allocation can, so these results are void; please report the scenario and the agent"
            )
    return share(results, bound).mean


def paired_difference(results: Iterable[DrawResult], reference: Iterable[DrawResult]) -> dict[str, Any]:
    """The mean of an agent's result less the oracle's on the same draw, and its 95% interval."""
    mean, half_width = mean_interval(score - other for score, other in _pairs(results, reference))
    interval = None if mean is None or half_width is None else [mean - half_width, mean + half_width]
    return {"difference_from_oracle": mean, "difference_ci95": interval}


def summarise(results: Iterable[DrawResult]) -> Summary:
    """Reduce results to a `Summary`."""
    total, objective = _Mean(), _Mean()
    failed = unconverged = 0
    fairness = charging = 0.0
    has_charging = False
    first_error = ""
    for result in results:
        if result.score is None:
            failed, first_error = failed + 1, first_error or result.error
            continue
        objective.add(result.score)
        if result.sum_throughput is not None:  # a bound has none
            total.add(result.sum_throughput)
        has_charging |= result.charging_share is not None
        unconverged += bool(result.warning)
        fairness, charging = fairness + (result.fairness or 0), charging + (result.charging_share or 0)
    count = total.count
    jain, charging_share = (fairness / count, charging / count if has_charging else None) if count else (None, None)
    counts = (objective.count + failed, failed, unconverged)
    return Summary(*total.interval(), jain, charging_share, *counts, first_error, *objective.interval())
