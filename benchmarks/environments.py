"""What a fresh frame costs, as a multiple of the time NumPy takes to draw 1,000 float64 normals."""

import timeit
from collections.abc import Callable

import gymnasium
import numpy as np
from common import show

from irs_wpcn.envs import DEFAULT_ID
from irs_wpcn.experiments.report import format_time
from irs_wpcn.support.threads import one_thread

NUM_ENVS, ROUNDS = 256, 30


def contenders() -> dict[str, tuple[Callable[[], object], int, int]]:
    """Each is a call, the frames that it plays, and how often to repeat it in a round."""
    rng = np.random.default_rng(0)
    single, batched = gymnasium.make(DEFAULT_ID), gymnasium.make_vec(DEFAULT_ID, NUM_ENVS)
    action, actions = single.action_space.sample(), batched.action_space.sample()
    single.reset(seed=0)
    batched.reset(seed=0)
    piloted = gymnasium.make_vec(DEFAULT_ID, NUM_ENVS, pilot_rounds=8)
    piloted.reset(seed=0)
    return {
        "1,000 normals": (lambda: rng.standard_normal(1000), 1, 2000),
        f"make_vec, {NUM_ENVS} copies: step": (lambda: batched.step(actions), NUM_ENVS, 4),
        "the same with 8 pilot rounds": (lambda: piloted.step(actions), NUM_ENVS, 4),
        "make: reset and step": (lambda: (single.reset(), single.step(action)), 1, 400),
    }


if __name__ == "__main__":
    calls = contenders()
    with one_thread():
        rounds = [
            [timeit.timeit(call, number=repeats) / (frames * repeats) for call, frames, repeats in calls.values()]
            for _ in range(ROUNDS)
        ]
    times_s = np.median(rounds, 0)
    rows = [
        [name, format_time(time_s), f"{time_s / times_s[0]:.1f}"] for name, time_s in zip(calls, times_s, strict=True)
    ]
    show(f"{DEFAULT_ID}, median of {ROUNDS} interleaved rounds", ["", "time per frame", "ratio"], rows)
