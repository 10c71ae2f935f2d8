"""How `fast` grows at ten times K and ten times M, and how a sweep's memory grows at ten times the draws."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
from common import show, timed

from irs_wpcn import Scenario, solve
from irs_wpcn.experiments.evaluation import format_time
from irs_wpcn.support.threads import one_thread

SIZES = ((10, 40), (100, 40), (10, 400), (100, 400), (100, 4000))


def measure(devices: int, elements: int) -> tuple[float, int]:
    """Median seconds per iteration, and the peak bytes of one solve. Numba's arrays are traced too."""
    scenario = Scenario(num_devices=devices, num_elements=elements)
    # Past a few hundred elements the surface outweighs the direct links and `fast` adds starts. Weakening each
    # element keeps their sum the same, so that every size takes one climb and its iterations can be counted.
    channels = scenario.sample(20, seed=0)
    for cascade in (channels.cascade_dl, channels.cascade_ul):
        cascade *= SIZES[0][1] / elements
    solve(scenario, channels[0])
    _, times_s = timed(lambda draw: solve(scenario, draw) and None, channels)
    iterations = solve(scenario, channels).iterations
    tracemalloc.start()
    solve(scenario, channels[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(np.median(times_s / iterations)), peak


def sweep_peak_bytes(draws: int) -> int:
    """The peak resident memory of a sweep that runs in one process."""
    with tempfile.TemporaryDirectory() as folder:
        words = f"sweep --vary max_power_dbm=20,30 --workers 1 --draws {draws} --out".split()
        command, quiet = [sys.executable, "-m", "irs_wpcn.cli", *words, folder], subprocess.DEVNULL
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=quiet, stderr=quiet).pid, 0)
    if status:
        raise SystemExit("the sweep failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    solve(Scenario(), Scenario().sample(1))  # compiling would count towards the first sweep's peak
    rows = [[f"{draws:,}", f"{sweep_peak_bytes(draws) / 2**20:.0f}"] for draws in (2000, 20_000)]
    show("sweep", ["draws per point", "peak MiB"], rows)
    with one_thread():
        results = {size: measure(*size) for size in SIZES}
    (first_devices, first_elements), (first_s, first_bytes) = next(iter(results.items()))
    rows = [
        [
            f"K {devices}, M {elements}",
            f"{(devices / first_devices) ** 2 * elements / first_elements:,.0f}",
            format_time(time_s),
            f"{time_s / first_s:,.1f}",
            f"{peak / 1024:,.0f}",
            f"{peak / first_bytes:,.1f}",
        ]
        for (devices, elements), (time_s, peak) in results.items()
    ]
    show("fast", ["size", "K²M ratio", "time per iteration", "ratio", "peak KiB", "ratio"], rows)
