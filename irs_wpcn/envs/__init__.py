"""Gymnasium environments. Importing this registers them.

May import `support`, `system` and `formats`.
"""

from typing import Any, NamedTuple

import gymnasium

from irs_wpcn.support.errors import choose


class Entry(NamedTuple):
    """One registered environment."""

    class_name: str
    codec: str
    fields: dict[str, Any]
    """Scenario fields that differ from the defaults."""


DEFAULT_ID = "IRSFullDuplexWPCN-v0"
ENVIRONMENTS = {
    DEFAULT_ID: Entry("FrameEnv", "frame", {}),
    "IRSFullDuplexWPCNSlots-v0": Entry("SlotsEnv", "slots", {}),
    "IRSFullDuplexWPCNCompact-v0": Entry("CompactEnv", "compact", {}),
    "IRSFullDuplexWPCNBattery-v0": Entry("BatteryEnv", "frame", {"num_frames": 24, "battery_capacity_j": 20e-6}),
}


def environment_id(name: str, value: Any) -> str:
    """Parse an id, with or without the `irs_wpcn:` prefix."""
    return choose(name, str(value).removeprefix("irs_wpcn:"), ENVIRONMENTS)


for _id, _entry in ENVIRONMENTS.items():
    gymnasium.register(
        _id,
        entry_point=f"irs_wpcn.envs.single:{_entry.class_name}",
        vector_entry_point=f"irs_wpcn.envs.vector:{_entry.codec.title()}VectorEnv",
        kwargs=_entry.fields,
    )
