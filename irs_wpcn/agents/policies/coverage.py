"""Which scenarios a policy was trained for, and what happens outside them."""

import warnings

from irs_wpcn.support.errors import InputError
from irs_wpcn.system.scenario import Scenario

RANGES: dict[str, tuple[float, float]] = {
    "num_devices": (1, 24),
    "num_elements": (16, 128),
    "max_power_dbm": (20, 40),
    "self_interference_db": (-70, -50),
    "weights": (0.25, 1),
    "channel_error": (0, 1),
}
"""Where training with `vary` draws each field. Weights count relative to the largest; γ may also be none."""
VARIABLE = (*RANGES, "duplex")
Ranges = dict[str, tuple[float, float] | None]
"""The fields that a run varies. None stands for all of a field's choices."""

# A decision does not depend on these, or rounds to them afterwards.
_IRRELEVANT = (
    "schedule",
    "penalty_coefficient",
    "penalty_decay",
    "tolerance",
    "inner_tolerance",
    "violation_tolerance",
    "phase_bits",
)
_BATTERY_ONLY = ("num_frames", "fading_correlation", "initial_charge_share")


class OutsideTrainingWarning(UserWarning):
    """A policy is used on a scenario unlike those it was trained on. Its allocations stay feasible."""


def check_coverage(source: str, trained: Scenario, varied: Ranges, scenario: Scenario) -> None:
    """Refuse a scenario that the policy cannot serve, and warn of one outside its training."""
    if trained.beamforming != scenario.beamforming:
        raise InputError(
            f"{source}: trained for beamforming {trained.beamforming!r}, so it cannot serve {scenario.beamforming!r}"
        )
    if trained.battery_capacity_j and not scenario.battery_capacity_j:
        raise InputError(f"{source}: trained with batteries, so it needs a scenario with battery_capacity_j")
    ignored = _IRRELEVANT + (() if trained.battery_capacity_j else _BATTERY_ONLY)
    notes = []
    for name, value in scenario.to_dict().items():
        if (bounds := varied.get(name)) and value is not None:
            relative = name == "weights"
            if not bounds[0] <= (min(value) / max(value) if relative else value) <= bounds[1]:
                notes.append(
                    f"{name} is {value}, trained from {bounds[0]} to {bounds[1]}{' of the largest' * relative}"
                )
        elif name not in (*varied, *ignored) and value != getattr(trained, name):
            notes.append(f"{name} is {value}, trained at {getattr(trained, name)}")
    if notes:
        warnings.warn(
            f"{source} is outside its trained range: {'; '.join(notes)}", OutsideTrainingWarning, stacklevel=3
        )
