"""Whole solves of `fast` in each setting and at each size, its first use, and a sweep's memory."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time

from common import median_times_s, peak_bytes, show

from irs_wpcn import Scenario, solve
from irs_wpcn.experiments.report import format_ratio, format_time
from irs_wpcn.support.threads import one_thread

SETTINGS = {
    "default": {},
    "half duplex": {"duplex": "half"},
    "static": {"beamforming": "static"},
    "partial": {"beamforming": "partial"},
    "−55 dB": {"self_interference_db": -55},
    "blocked": {"path_loss_exponent_direct": 4},
    "one bit": {"phase_bits": 1},
    "one bit, blocked": {"phase_bits": 1, "path_loss_exponent_direct": 4},
    **{f"{count} antennas": {"num_antennas": count} for count in (4, 16, 64)},
}
SIZES = ((10, 40), (100, 40), (10, 400), (100, 400))


def _call(scenario: Scenario, draws: int, method: str = "fast") -> tuple:
    return functools.partial(solve, scenario, method=method), scenario.sample(draws, seed=0)


def settings() -> None:
    objectives = ("sum", "proportional", "max-min")
    calls = [_call(Scenario(objective=name, **fields), 30) for fields in SETTINGS.values() for name in objectives]
    *times_s, ao_s = median_times_s([*calls, _call(Scenario(), 15, "ao")])
    rows = [
        [title, format_time(own), format_ratio(own / times_s[0]), format_ratio(ao_s / own)]
        + [format_ratio(time_s / own) for time_s in fair]
        for title, own, *fair in zip(SETTINGS, *(times_s[first::3] for first in range(3)), strict=True)
    ]
    header = ["setting", "time", "over default", "quicker than default ao", "proportional over sum", "max-min over sum"]
    show("Median time of one whole solve", header, rows)


def sizes() -> None:
    rows = []
    for devices, elements in SIZES:
        scenario = Scenario(num_devices=devices, num_elements=elements)
        calls = [_call(scenario.replace(self_interference_db=level), 5) for level in (None, -55)]
        times = map(format_time, median_times_s(calls, 1))
        rows.append([f"K {devices}, M {elements}", *times, f"{peak_bytes(calls[0][0], calls[0][1][0]) / 1024:,.0f}"])
    show("Median time of one whole solve", ["size", "perfect cancellation", "−55 dB", "peak KiB"], rows)


def first_use() -> None:
    program, rows = "from irs_wpcn import *; solve(Scenario(), Scenario().sample(1))", []
    with tempfile.TemporaryDirectory() as folder:
        for title in ("empty cache", "cached"):
            start_s = time.perf_counter()
            subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)
            rows.append([title, format_time(time.perf_counter() - start_s)])
    show("A new process that solves one draw", ["", "time"], rows)


def sweep_peak_bytes(draws: int) -> int:
    """The peak resident memory of a sweep that runs in one process."""
    with tempfile.TemporaryDirectory() as folder:
        words = f"sweep --vary max_power_dbm=20,30 --workers 1 --draws {draws} --out".split()
        command, quiet = [sys.executable, "-m", "irs_wpcn.cli", *words, folder], subprocess.DEVNULL
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=quiet, stderr=quiet).pid, 0)
    if status:
        raise SystemExit("the sweep failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def sweep() -> None:
    solve(Scenario(), Scenario().sample(1))  # compiling would count towards the first sweep's peak
    rows = [[f"{draws:,}", f"{sweep_peak_bytes(draws) / 2**20:.0f}"] for draws in (2000, 20_000)]
    show("sweep", ["draws per point", "peak MiB"], rows)


if __name__ == "__main__":
    tables = {"settings": settings, "sizes": sizes, "first-use": first_use, "sweep": sweep}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    with one_thread():
        tables[parser.parse_args().table]()
