"""Quality and time of every solver and of the pretrained policy, side by side, one draw at a time on one core.

The contenders take turns on each draw, so a change in the machine's load falls on all alike. Quick ones repeat
each draw, after one untimed call.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from common import show, timed
from general_solvers import GENERAL_SOLVERS

from irs_wpcn import Scenario, load_agent, throughput
from irs_wpcn.agents.loading import stored_scenario
from irs_wpcn.experiments.report import format_ratio, format_time
from irs_wpcn.optimizers.methods import paper_method
from irs_wpcn.support.progress import no_progress
from irs_wpcn.support.threads import one_thread

SCENARIOS = {
    "default": (Scenario(), 30),
    "self-interference −55 dB": (Scenario(self_interference_db=-55), 8),
    "static": (Scenario(beamforming="static"), 4),
}
QUICK, REPEATS = ("fast", "pretrained", "a run", "aligned"), 100


def compare(title: str, scenario: Scenario, num_draws: int, run: Path | None) -> None:
    oracle, channels = paper_method(scenario), scenario.sample(num_draws, seed=0)
    contenders = {name: load_agent(name, scenario).allocate for name in (oracle, "gradient", *QUICK) if name != "a run"}
    if run and scenario == stored_scenario(run):
        contenders["a run"] = load_agent(run, scenario).allocate
    contenders |= {name: functools.partial(solver, scenario) for name, solver in GENERAL_SOLVERS.items()}
    for allocate in contenders.values():
        allocate(channels[0])  # imports, compilation and the building of subproblems
    values, times_s = np.empty((2, len(contenders), num_draws))
    for column, draw in enumerate(channels):
        for row, (name, allocate) in enumerate(contenders.items()):
            allocations, seconds = timed(allocate, [draw] * (1 + REPEATS * (name in QUICK)))
            values[row, column] = throughput(scenario, draw, allocations[0]).sum()
            times_s[row, column] = np.median(seconds[-REPEATS:])
    best, medians_s = values.max(0), np.median(times_s, 1)
    rows = [
        [
            name,
            f"{own.sum() / best.sum():.2%}",
            f"{(own / best).min():.2%}",
            format_time(median_s),
            format_ratio(medians_s[0] / median_s),
        ]
        for name, own, median_s in zip(contenders, values, medians_s, strict=True)
    ]
    show(f"{title}, {num_draws} draws", ["method", "share of best", "worst draw", "median time", "speed-up"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, help="draws per scenario (default: 30, 8 and 4)")
    parser.add_argument("--run", type=Path, help="a run or a model's zip, to time on its own scenario")
    arguments = parser.parse_args()
    with one_thread(), no_progress():
        for title, (scenario, default_draws) in SCENARIOS.items():
            compare(title, scenario, arguments.draws or default_draws, arguments.run)
