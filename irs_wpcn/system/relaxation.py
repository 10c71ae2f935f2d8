"""Smooth stand-ins for the parts of the model that have no useful gradient."""

import functools

from irs_wpcn.system.scenario import Scenario


@functools.lru_cache(maxsize=1024)
def relaxed(scenario: Scenario, level: float) -> Scenario:
    """`scenario` with continuous phases."""
    return scenario.replace(phase_bits=None)
