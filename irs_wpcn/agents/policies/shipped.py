"""The pretrained policies, and which of them decides."""

from pathlib import Path

from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

PRETRAINED_FOLDER = Path(__file__).parent / "pretrained"
_MOST_ELEMENTS_FOR_TWO_LAYERS = 64
"""The larger the surface, the more steps its phases take to settle, so a deeper and slower network takes over."""


def pretrained_path(scenario: Scenario, channels: Channels | None = None) -> Path:
    """Return the shipped policy that suits `scenario` best."""
    name = scenario.beamforming
    if name == "dynamic" and scenario.battery_capacity_j and scenario.num_frames > 1:
        name = "battery"
    elif name == "dynamic" and scenario.channel_error > 0:
        name = "channel-error"
    elif name == "dynamic" and scenario.num_elements > _MOST_ELEMENTS_FOR_TWO_LAYERS:
        name = "large-surface"
    return PRETRAINED_FOLDER / f"{name}.onnx"
