"""Grid search for the threshold rule's settings on the battery preset, on episodes that no table uses."""

import itertools

from common import mean_throughput, show

from irs_wpcn import Scenario
from irs_wpcn.agents.threshold import Rule, ThresholdAgent
from irs_wpcn.envs import ENVIRONMENTS

GRID = ((0.8, 1.0, 1.2, 1.4, 1.7, 2.0, 2.5, 3.0), (0.0, 0.2, 0.4, 0.6, 0.8, 1.0), (0.6, 0.7, 0.8, 0.9, 1.0))

if __name__ == "__main__":
    scenario = Scenario(**ENVIRONMENTS["IRSFullDuplexWPCNBattery-v0"].fields)
    episodes = scenario.sample_episodes(40, seed=(0, 0, 0))
    oracle = mean_throughput("fast", scenario, episodes)
    shares = {
        values: mean_throughput(ThresholdAgent(scenario, Rule(*values)), scenario, episodes) / oracle
        for values in itertools.product(*GRID)
    }
    rows = [[*map(str, values), f"{shares[values]:.2%}"] for values in sorted(shares, key=shares.get)[:-6:-1]]
    show(f"The best of {len(shares)} rules", ["threshold", "slope", "spend", "share of fast"], rows)
