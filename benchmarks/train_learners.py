"""Train the leaderboard's learners: three seeds of each on one budget of frames.

    python benchmarks/train_learners.py [METHOD ...]

Each run is one `irs-wpcn train` command, into runs/leaderboard/METHOD/TASK/SEED. Finished runs are kept.
"""

import argparse
import itertools
from pathlib import Path

from irs_wpcn import cli
from irs_wpcn.agents.training.record import CONFIG
from irs_wpcn.envs import COMPACT_ID
from irs_wpcn.system.tasks import TASKS

FRAMES, SEEDS = 100_000, range(3)
STOCK, STOCK_TASKS = ("ppo", "sac", "td3", "ddpg"), ("default-v1", "si55-v1", "blocked-v1")
BUDGET = f"--rl-steps {FRAMES} --checkpoint-env-steps {FRAMES // 4}"
METHODS = {
    "untrained": "--algorithm group-ppo --rl-steps 0",
    "group-ppo": f"--algorithm group-ppo {BUDGET}",
    **{name: f"--algorithm {name} --env {COMPACT_ID} {BUDGET}" for name in STOCK},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"by default all of {', '.join(METHODS)}")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, help="(default: all)")
    arguments = parser.parse_args()
    methods = arguments.methods or METHODS
    if unknown := set(methods) - set(METHODS):
        parser.error(f"unknown method {min(unknown)}")
    for method, task, seed in itertools.product(methods, arguments.tasks or TASKS, SEEDS):
        if method in STOCK and task not in STOCK_TASKS:
            continue
        out = f"runs/leaderboard/{method}/{task}/{seed}"
        line = f"train --out {out} --task {task} {METHODS[method]} --held-out-draws 64 --seed {seed}"
        if status := cli.main(line.split() + ["--resume"] * Path(out, CONFIG).exists()):
            raise SystemExit(status)
