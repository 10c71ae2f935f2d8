"""Multi-start projected Adam on the throughput formula: the method for any scenario and any objective.

`evaluator` scores a batch of `Iterates` through `system.throughput`, `starts` proposes them, `adam` ascends, and
`local_search` changes a discrete surface one element at a time. None of them knows any hardware.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from irs_wpcn.optimizers.gradient.adam import ascend
from irs_wpcn.optimizers.gradient.evaluator import Evaluator, Iterates
from irs_wpcn.optimizers.gradient.local_search import improve_states
from irs_wpcn.optimizers.gradient.starts import perturbed, starts
from irs_wpcn.optimizers.gradient.user_objective import UserObjective
from irs_wpcn.optimizers.methods import mismatch
from irs_wpcn.optimizers.raw_solution import RawSolution
from irs_wpcn.optimizers.solution import History
from irs_wpcn.support.progress import progress_bar
from irs_wpcn.support.threads import available_threads
from irs_wpcn.support.torch_settings import torch_threads
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.scenario import Scenario

_ROUNDS = ((8, 0.0, 0.35), (3, 0.35, 0.7), (2, 0.7, 1.0))
"""Successive halving: how many starts go on, from and to which share of the steps."""
_THOROUGH_ROUNDS = ((24, 0.0, 0.35), (8, 0.35, 0.7), (3, 0.7, 1.0))
_LONG_RESTART = ((24, 0.4, 0.6), (6, 0.6, 0.8), (2, 0.8, 1.0))
_SHORT_RESTART = ((24, 0.6, 0.75), (6, 0.75, 0.85), (2, 0.85, 1.0))
_RESTARTS = _SHORT_RESTART, _LONG_RESTART, _SHORT_RESTART
"""Restarts skip the smoothest stand-ins, which lead most starts to one optimum. A short one stays nearer its start."""
_STEPS = 220
_BLOCK_BYTES = 2**23
"""For one copy of a block's channels or link gains per start. The tape of a step holds some tens of those."""


def _halve(evaluator: Evaluator, variables: Iterates, rounds: Sequence[tuple[int, float, float]]) -> Iterates:
    """Ascend from `variables`, dropping the weaker starts after each round."""
    moments = None
    for count, begin, end in rounds:
        if moments is not None:
            order = evaluator.ranking(variables, begin)[:count]
            variables, moments = variables.take(order), [moment.take(order) for moment in moments]
        steps = range(round(begin * _STEPS), round(end * _STEPS))
        variables, moments = ascend(evaluator, variables, steps, _STEPS, moments)
    return variables


def _solve_block(evaluator: Evaluator, thorough: bool, restart: bool) -> RawSolution:
    rounds = _THOROUGH_ROUNDS if thorough else _ROUNDS
    scenario, channels = evaluator.scenario, evaluator.channels
    first = starts(scenario, channels, rounds[0][0])
    variables = _halve(evaluator, first, rounds)
    best = evaluator.best(Iterates.join(first, variables))
    history = [evaluator.score(evaluator.best(first)), evaluator.score(best)]
    for index, rounds in enumerate(_RESTARTS if restart else ()):
        again = perturbed(best, first, index) if index else starts(scenario, channels, rounds[0][0], seed=1)
        found = _halve(evaluator, again, rounds)
        best = evaluator.best(Iterates.join(best, found))
        history.append(evaluator.score(best))
    if evaluator.scenario.phase_states is not None:
        improved = improve_states(evaluator, Iterates.join(first.take(slice(1)), best, variables.take(slice(2))))
        best = evaluator.best(Iterates.join(best, improved))
        history.append(evaluator.score(best))
    parts: list[Any] = [None if part is None else part[0].numpy() for part in evaluator.allocation(best)]
    phases, time_shares, power_shares, precoders = parts
    histories = list(map(History, torch.cat(history).T.numpy()))
    converged = np.ones(len(histories), bool)
    return RawSolution(
        phases[:, evaluator.scenario.vector_of_slot], time_shares, power_shares, converged, histories, precoders
    )


def gradient(scenario: Scenario, channels: Channels, objective: UserObjective | None = None) -> RawSolution:
    """Solve a flat batch in blocks of bounded size. A draw's result does not depend on the others."""
    start_bytes = scenario.draw_bytes + 16 * (scenario.num_devices + 1) ** 2 * scenario.num_antennas
    size, parts = max(1, _BLOCK_BYTES // (_THOROUGH_ROUNDS[0][0] * start_bytes)), []
    # Where `fast` is exact its solution, the first start, is already strong.
    far = bool(mismatch(scenario, "fast"))
    with (
        torch.inference_mode(False),
        torch.no_grad(),
        torch_threads(available_threads() if len(channels) >= 8 else 1),
        progress_bar(len(channels), "solving", "draw", transient=True) as bar,
    ):
        for first in range(0, len(channels), size):
            rows = slice(first, first + size)
            evaluator = Evaluator(scenario, channels[rows], objective.of_draws(rows) if objective else None)
            parts.append(_solve_block(evaluator, far or objective is not None, far))
            bar.update(len(parts[-1].phases))
    return RawSolution.join(parts)
