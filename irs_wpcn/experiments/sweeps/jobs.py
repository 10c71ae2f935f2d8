"""The unit of work: one agent on a few consecutive draws of one scenario."""

import contextlib
import hashlib
import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irs_wpcn.agents.base import Agent
from irs_wpcn.agents.rollout import play
from irs_wpcn.experiments.sweeps.packed_agent import PackedAgent
from irs_wpcn.optimizers.solution import ConvergenceWarning
from irs_wpcn.support.progress import no_progress
from irs_wpcn.support.threads import one_thread
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.generator import estimate_channels
from irs_wpcn.system.scenario import Scenario

_TASK_DRAWS, _TASK_BYTES = 100, 2**24
_WARM_UP_PATHS = 2**20
ADDED_FIELDS = {"num_antennas": 1, "objective": "sum"}
"""Scenario fields that format 1 lacks, with the values that it implies. At those they stay out of a job's key."""


class DrawResult(NamedTuple):
    """One draw, or the means per frame of one episode. A failed one has only `error`."""

    sum_throughput: float | None = None
    fairness: float | None = None
    """Jain's index of the unweighted throughputs."""
    charging_share: float | None = None
    decision_s: float | None = None
    warning: str = ""
    error: str = ""


@dataclass(frozen=True)
class Job:
    """One agent on the first `num_draws` draws (or episodes) of a scenario's sequence, or on given episodes."""

    scenario: Scenario
    agent: PackedAgent
    num_draws: int
    seed: int
    episodes: Channels | None = None
    timed: bool = False
    """Decide draws one at a time, to measure a single decision."""

    @cached_property
    def key(self) -> str:
        """A name that changes with anything that the results depend on."""
        fields = dict(item for item in self.scenario.to_dict().items() if item not in ADDED_FIELDS.items())
        settings = [fields, self.agent.entry, self.agent.digest, self.num_draws, self.seed, self.timed]
        digest = hashlib.sha256(json.dumps(settings).encode())
        for array in self.episodes.arrays if self.episodes else ():
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:20]

    def tasks(self) -> Iterator["Task"]:
        """Split into tasks. Their size never depends on the workers, so neither do the results."""
        scenario = self.scenario
        episode_bytes = scenario.num_frames * scenario.draw_bytes
        size = 1 if self.agent.slow else max(1, min(_TASK_DRAWS, _TASK_BYTES // episode_bytes))
        for start in range(0, self.num_draws, size):
            count = min(size, self.num_draws - start)
            given = self.episodes[start : start + count] if self.episodes else None
            yield Task(f"{self.key}-{start}", scenario, self.agent, self.seed, start, count, given, self.timed)


class Task(NamedTuple):
    """Everything that a worker needs."""

    key: str
    scenario: Scenario
    agent: PackedAgent
    seed: int
    start: int
    num_draws: int
    episodes: Channels | None
    timed: bool


def _score(agent: Agent, truth: Channels, estimate: Channels) -> list[DrawResult]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        played = play(agent, truth, estimate)
    note = next((str(item.message) for item in caught if item.category is ConvergenceWarning), "")
    rates = played.throughput.reshape(-1, agent.scenario.num_devices)
    # Dividing by the largest keeps the squares in range. Where no device gets anything, all are treated alike.
    relative = np.divide(
        rates, rates.max(-1, keepdims=True), out=np.ones_like(rates), where=rates.any(-1, keepdims=True)
    )
    columns = (
        rates @ agent.scenario.device_weights,
        relative.mean(-1) ** 2 / (relative**2).mean(-1),
        played.charging_share,
    )
    rows = zip(*(np.ravel(column).tolist() for column in columns), strict=True)
    return [DrawResult(*row, played.decision_s / len(rates), note) for row in rows]  # type: ignore[call-arg]


_warmed_up: set[tuple[PackedAgent, Scenario]] = set()


def run_task(task: Task) -> tuple[str, list[DrawResult]]:
    """Return the task's key and one result per draw. An agent's failure is recorded for that draw alone."""
    truth = task.episodes or task.scenario.sample_episodes(task.num_draws, task.seed, start=task.start)
    estimate = estimate_channels(task.scenario, truth, task.seed, task.start)
    agent = task.agent.load(task.scenario)
    with one_thread(), no_progress():
        small = task.scenario.num_devices * task.scenario.num_elements <= _WARM_UP_PATHS
        if task.timed and small and (task.agent, task.scenario) not in _warmed_up:
            # The first call in a process pays for imports, which only a huge draw's own time outweighs.
            _warmed_up.add((task.agent, task.scenario))
            with contextlib.suppress(Exception):
                _score(task.agent.load(task.scenario), truth[0, :1], estimate[0, :1])
        if not task.timed and task.num_draws > 1:
            with contextlib.suppress(Exception):  # going draw by draw, below, finds the ones that fail
                return task.key, _score(agent, truth, estimate)
        results = []
        for draw in range(task.num_draws):
            try:
                results += _score(agent, truth[draw], estimate[draw])
            except Exception as error:
                results.append(DrawResult(error=f"{type(error).__name__}: {error}"))
        return task.key, results
