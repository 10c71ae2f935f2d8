"""How far `upper_bound` lies above `fast` on fresh draws, its time beside `ao`'s, and its memory."""

import functools

from common import median_times_s, peak_bytes, show

from irs_wpcn import Scenario, solve, upper_bound
from irs_wpcn.experiments.report import format_ratio, format_time
from irs_wpcn.optimizers.bound import looseness
from irs_wpcn.support.threads import one_thread

SETTINGS = {
    "default": {},
    "half duplex": {"duplex": "half"},
    "−65 dB": {"self_interference_db": -65},
    "−55 dB": {"self_interference_db": -55},
    "blocked": {"path_loss_exponent_direct": 4},
    "M 400": {"num_elements": 400},
    "proportional": {"objective": "proportional"},
    "max-min": {"objective": "max-min"},
    "4 antennas": {"num_antennas": 4},
    "4 antennas, blocked": {"num_antennas": 4, "path_loss_exponent_direct": 4},
    "8 antennas": {"num_antennas": 8},
    "static": {"beamforming": "static"},
    "one bit": {"phase_bits": 1},
}


def gaps() -> None:
    rows = []
    for title, fields in SETTINGS.items():
        scenario = Scenario(**fields)
        channels = scenario.sample(50, seed=0)
        bound, found = upper_bound(scenario, channels), solve(scenario, channels).objective
        excess = [bound.sum() / found.sum() - 1, (bound / found).max() - 1]
        rows.append([title, looseness(scenario), *(f"{value:.3%}" for value in excess)])
    show("The bound over fast, 50 draws", ["setting", "loose for", "mean", "worst draw"], rows, left_columns=2)


def cost() -> None:
    scenario = Scenario()
    draws, calls = scenario.sample(15, seed=0), (upper_bound, functools.partial(solve, method="ao"))
    bound_s, ao_s = median_times_s([(functools.partial(call, scenario), draws) for call in calls])
    times = [format_time(bound_s), format_time(ao_s), format_ratio(ao_s / bound_s)]
    show("One default draw", ["bound", "ao", "quicker by"], [times])
    rows = []
    for devices, elements in ((10, 40), (100, 40), (10, 4000), (100, 400), (100, 4000)):
        scenario = Scenario(num_devices=devices, num_elements=elements)
        peak = peak_bytes(upper_bound, scenario, scenario.sample(1, seed=0)[0])
        rows.append([f"K {devices}, M {elements}", f"{peak / 2**20:.1f}", f"{peak / (devices * elements):,.0f}"])
    show("Memory", ["size", "peak MiB", "bytes per K·M"], rows)


if __name__ == "__main__":
    with one_thread():
        gaps()
        cost()
