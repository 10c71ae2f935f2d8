"""A scenario's numbers as the network takes them, in NumPy so that ONNX inference needs no torch."""

import numpy as np

from irs_wpcn.system.parameters import OBJECTIVES
from irs_wpcn.system.scenario import Scenario

SCENARIO_INPUTS = (
    "link_budget",
    "weights",
    "interference_ratio",
    "full_duplex",
    "channel_error",
    "capacity_j",
    "noise_j",
    "frame_s",
    "max_power_w",
    "objective",
)
"""The first two hold one value per device, the last is one-hot over `OBJECTIVES`, and the rest hold one value."""
STATE_INPUTS = ("charge_j", "frames_left")
OUTPUTS = ("phases", "durations_s", "powers_w", "spend_shares")
"""With several antennas `precoders` follows them."""


def scenario_inputs(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return each of `SCENARIO_INPUTS` as float32, with a leading axis of length 1."""
    values = (
        scenario.link_budget,
        scenario.device_weights,
        scenario.interference_ratio,
        scenario.duplex == "full",
        scenario.channel_error,
        scenario.battery_capacity_j or 0.0,
        scenario.effective_noise_w * scenario.frame_s,
        scenario.frame_s,
        scenario.max_power_w,
        [scenario.objective == name for name in OBJECTIVES],
    )
    return {
        name: np.array(value, np.float32).reshape(1, -1) for name, value in zip(SCENARIO_INPUTS, values, strict=True)
    }


def as_pairs(values: np.ndarray) -> np.ndarray:
    """Complex (...) to float32 (..., 2): real and imaginary parts."""
    return values.astype(np.complex64)[..., None].view(np.float32)
