"""Scoring an agent over episodes."""

import time
from typing import NamedTuple

import numpy as np

from irs_wpcn.agents.base import Agent
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.errors import InputError
from irs_wpcn.system.throughput import checked_outcome


class Played(NamedTuple):
    """Means per frame. The leading axes are the episodes'."""

    throughput: np.ndarray
    """bit/Hz for each device, unweighted, (..., K)."""
    charging_share: np.ndarray
    """τ_0 / T, (...)."""
    decision_s: float
    """Wall time of one call to the agent."""


def play(agent: Agent, truth: Channels, estimate: Channels) -> Played:
    """Let `agent` decide on `estimate`, and score it on `truth`. The last batch axis of both is the frame."""
    scenario = agent.scenario
    *batch_shape, num_frames = truth.batch_shape
    state = EpisodeState.initial(scenario, tuple(batch_shape))
    rates, charging_s, elapsed_s = np.zeros(state.charge_j.shape), np.zeros(batch_shape), 0.0
    for frame in range(num_frames):
        index = (*[slice(None)] * len(batch_shape), frame)
        # Copies, so that an agent cannot change what it and the others are scored on.
        known = Channels._trusted(*(array.copy() for array in estimate[index].arrays))
        shown = EpisodeState(state.charge_j.copy(), state.frames_left)
        start_s = time.perf_counter()
        allocation = agent.decide(known, shown)
        elapsed_s += time.perf_counter() - start_s
        outcome = checked_outcome(scenario, truth[index], allocation, state.charge_j)
        if outcome.throughput.shape != rates.shape or not np.isfinite(outcome.throughput).all():
            raise InputError(f"the allocation, of batch shape {allocation.batch_shape}, gives no finite score per draw")
        rates += outcome.throughput
        charging_s += allocation.durations_s[..., 0]
        state = state.after(scenario, outcome)
    return Played(rates / num_frames, charging_s / (num_frames * scenario.frame_s), elapsed_s / num_frames)
