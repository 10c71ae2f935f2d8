"""What each ingredient of training buys, and what stock algorithms reach on the compact environment.

    python benchmarks/learning.py recipes     # three seeds of each recipe
    python benchmarks/learning.py stock       # PPO, SAC and TD3 with the shipped settings

Runs go to results/learning, and finished ones are kept. The last checkpoint is scored, so that a stage that does
harm shows it, on draws that no run has seen.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import mean_throughput, show

from irs_wpcn import Scenario
from irs_wpcn.agents.training.options import TrainConfig
from irs_wpcn.agents.training.record import CONFIG, LAST
from irs_wpcn.agents.training.trainer import train

SCENARIO = Scenario()
EPISODES = SCENARIO.sample_episodes(1000, seed=0)
FAST = mean_throughput("fast", SCENARIO, EPISODES)
FOLDER = Path("results/learning")
RECIPES: dict[str, dict[str, Any]] = {
    "untrained": {"imitation_steps": 0, "gradient_steps": 0},
    "stock-ppo-raw": {"policy": "mlp"},
    "ppo-alone": {"imitation_steps": 0, "gradient_steps": 0, "rl_steps": 100_000},
    "imitation-alone": {"imitation_steps": 2200, "gradient_steps": 0},
    "full": {},
    "full-then-ppo": {"rl_steps": 30_000},
}


def share_and_seconds(name: str, **options: Any) -> tuple[float, float]:
    """Train unless that is done, and return the share of `fast` and the seconds that training took."""
    folder = FOLDER / name
    if not (clock := folder / "seconds.txt").exists():
        start_s = time.perf_counter()
        config = TrainConfig(checkpoint_updates=500, checkpoint_env_steps=50_000, **options)
        train(folder, SCENARIO, config, resume=(folder / CONFIG).exists())
        clock.write_text(f"{time.perf_counter() - start_s:.0f}")
    share = mean_throughput(str(folder / LAST), SCENARIO, EPISODES) / FAST
    return share, float(clock.read_text())


def recipes() -> None:
    rows = []
    for name, options in RECIPES.items():
        shares, seconds = np.transpose([share_and_seconds(f"{name}-{seed}", seed=seed, **options) for seed in range(3)])
        rows.append(
            [name, f"{shares.mean():.2%}", f"{shares.min():.2%} to {shares.max():.2%}", f"{seconds.mean():.0f}"]
        )
    aligned = mean_throughput("aligned", SCENARIO, EPISODES) / FAST
    rows.append(["aligned", f"{aligned:.2%}", "", ""])
    show(f"Share of fast on {len(EPISODES)} draws", ["recipe", "mean of 3 seeds", "range", "seconds"], rows)


def stock() -> None:
    rows = []
    for algorithm in ("ppo", "sac", "td3"):
        options = {"env": "IRSFullDuplexWPCNCompact-v0", "algorithm": algorithm}
        untrained, _ = share_and_seconds(f"compact-{algorithm}-untrained", rl_steps=0, **options)
        trained, seconds = share_and_seconds(f"compact-{algorithm}", **options)
        rows.append([algorithm, f"{untrained:.2%}", f"{trained:.2%}", f"{seconds:.0f}"])
    show(f"Share of fast on {len(EPISODES)} draws", ["MlpPolicy", "untrained", "trained", "seconds"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=("recipes", "stock"))
    {"recipes": recipes, "stock": stock}[parser.parse_args().table]()
