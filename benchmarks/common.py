"""Scoring and timing that the benchmarks share."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from irs_wpcn import Agent, Channels, Scenario, load_agent
from irs_wpcn.agents.rollout import play
from irs_wpcn.experiments.report import format_table


def mean_throughput(agent: Agent | str, scenario: Scenario, episodes: Channels) -> float:
    """The mean objective per frame on `episodes`, of shape (n, frames)."""
    agent = load_agent(agent, scenario) if isinstance(agent, str) else agent
    return float((play(agent, episodes, episodes).throughput @ scenario.device_weights).mean())


def timed(function: Callable[[Any], Any], inputs: Iterable[Any]) -> tuple[list[Any], np.ndarray]:
    """Call `function` on each input. Return the results, and each call's seconds."""
    results, times_s = [], []
    for item in inputs:
        start_s = time.perf_counter()
        results.append(function(item))
        times_s.append(time.perf_counter() - start_s)
    return results, np.array(times_s)


def show(title: str, header: list[str], rows: list[list[str]], left_columns: int = 1) -> None:
    """Print one table."""
    print(f"\n{title}\n\n{format_table(header, rows, left_columns)}", flush=True)
