"""Agents against the best known allocations in a folder of reference cases.

The folder holds `scenarios.json`, which maps each case's name to its `Scenario` fields, and `NAME.npz` with the
channels and the best known per-device `throughput`.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from common import show

from irs_wpcn import Scenario, load_agent, load_channels, throughput
from irs_wpcn.agents.policies.coverage import OutsideTrainingWarning

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agents", nargs="+", default=["fast", "pretrained", "aligned"])
    parser.add_argument("--cases", nargs="+", help="(default: all)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", OutsideTrainingWarning)
    fields, rows = json.loads((arguments.folder / "scenarios.json").read_bytes()), []
    for name in arguments.cases or fields:
        scenario, path = Scenario(**fields[name]), arguments.folder / f"{name}.npz"
        channels, best = load_channels(path, layout="NKM"), np.load(path)["throughput"] @ scenario.device_weights
        rows.append([name])
        for agent in arguments.agents:
            own = throughput(scenario, channels, load_agent(agent, scenario).allocate(channels))
            own = own @ scenario.device_weights
            rows[-1].append(f"{own.sum() / best.sum():.2%} ({(own / best).min():.2%})")
    show("Share of the best known: mean (worst draw)", ["case", *arguments.agents], rows)
