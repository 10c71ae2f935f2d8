"""One entry point for every method."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from irs_wpcn.optimizers.raw_solution import RawSolution
from irs_wpcn.optimizers.solution import History, Solution
from irs_wpcn.support.errors import InputError, choose
from irs_wpcn.system.allocation import Allocation
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.objective import frame_utility
from irs_wpcn.system.phasors import round_phases
from irs_wpcn.system.scenario import Scenario
from irs_wpcn.system.throughput import frame_outcome

# Each is `module:function` within this package, imported on first use because CVXPY and Numba are slow to load.
METHODS = {
    "fast": "fast:fast",
    "paper": "paper:solve_batch",
    "ao": "paper:solve_batch",
    "penalty": "paper:solve_batch",
    "dc": "paper:solve_batch",
    "aligned": "aligned:aligned",
    "fixed-time": "fast:fixed_time",
    "random-phase": "fast:random_phase",
    "no-irs": "fast:no_irs",
}
PAPER_METHODS = ("paper", "ao", "penalty", "dc")
MAX_DC_ELEMENTS = 100
MAX_CVXPY_PATHS = 20_000


@functools.cache
def _load(method: str) -> Callable[[Scenario, Channels], RawSolution]:
    module, function = METHODS[method].split(":")
    return getattr(importlib.import_module(f"irs_wpcn.optimizers.{module}"), function)


def paper_method(scenario: Scenario) -> str:
    """Return the one of `ao`, `penalty` and `dc` that covers `scenario`."""
    if scenario.beamforming != "dynamic":
        return "dc"
    return "penalty" if scenario.interference_ratio > 0 else "ao"


def check_method(scenario: Scenario, method: str) -> str:
    """Return the method's proper name, or refuse one that does not cover `scenario`."""
    if method not in METHODS:
        method = choose("method", method, METHODS)
    if method not in PAPER_METHODS:
        return method
    if scenario.objective != "sum":
        raise InputError(f"{method!r} maximises the sum only, not objective {scenario.objective!r}; use 'fast'")
    if scenario.num_antennas > 1:
        raise InputError(f"{method!r} is for one antenna, not num_antennas {scenario.num_antennas}; use 'fast'")
    needed = paper_method(scenario)
    if method not in ("paper", needed):
        interference = "with" if scenario.interference_ratio > 0 else "without"
        raise InputError(
            f"{method!r} does not cover {scenario.beamforming} beamforming {interference} self-interference; "
            f"{needed!r} does, and so do 'paper' and 'fast'"
        )
    if needed == "dc" and scenario.num_elements > MAX_DC_ELEMENTS:
        raise InputError(
            f"'dc' cannot finish at num_elements {scenario.num_elements}: its limit is {MAX_DC_ELEMENTS}; use 'fast'"
        )
    if scenario.num_devices * max(scenario.num_elements, scenario.num_devices) > MAX_CVXPY_PATHS:
        raise InputError(
            f"{needed!r} cannot finish at num_devices {scenario.num_devices} and num_elements "
            f"{scenario.num_elements}: its limit on K × M and on K² is {MAX_CVXPY_PATHS}; use 'fast'"
        )
    return method


def solve(scenario: Scenario, channels: Channels, method: str = "fast") -> Solution:
    """Maximise the scenario's objective over phases, precoders, durations and powers, for one draw or a batch.

    Every method decides one frame, trusts the channels it is given, and spends all the energy harvested.

    Args:
        method: "fast" (compiled, any scenario); the paper's "ao", "penalty" and "dc", or "paper" for whichever of
            them the scenario calls for; or a baseline: "aligned", "fixed-time", "random-phase", "no-irs".
    """
    method = check_method(scenario, method)
    scenario.check_channels(channels)
    batch_shape, draws = channels.batch_shape, channels.reshape(-1)
    if not draws.direct_dl.size:
        raise InputError("the channels hold no draws")
    raw = _load(method)(scenario, draws)
    pick = slice(None) if batch_shape else 0
    allocation = Allocation._trusted(
        round_phases(raw.phases[pick], scenario.phase_bits),
        raw.time_shares[pick] * scenario.frame_s,
        raw.power_shares[pick] * scenario.max_power_w,
        surface_on=np.zeros(len(draws), bool)[pick] if method == "no-irs" else None,
        precoders=None if raw.precoders is None else raw.precoders[pick],
    )
    objectives: Any = raw.sums
    sums = objectives
    if sums is None:
        rates = frame_outcome(scenario, draws, allocation).throughput
        objectives, sums = frame_utility(scenario, rates), rates @ scenario.device_weights
    histories = raw.histories or [History(np.array([value])) for value in objectives]
    if not batch_shape:
        converged, history = raw.converged.item(), histories[0]
        return Solution(allocation, float(sums[0]), len(history), converged, history, float(objectives[0]))
    return Solution(
        allocation.reshape(*batch_shape),
        np.reshape(sums, batch_shape),
        np.array([len(history) for history in histories]).reshape(batch_shape),
        raw.converged.reshape(batch_shape),
        histories,
        np.reshape(objectives, batch_shape),
    )
