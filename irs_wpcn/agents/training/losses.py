"""What the first two stages of training minimise."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from irs_wpcn.agents.policies.network.network import EquivariantNetwork, map_draws
from irs_wpcn.agents.policies.network.physics import Conditions, Decision, Links, frame_outcome, log_utility, vector_use

GATE_SAMPLES = 4
_MINIMUM_SHARPNESS = 150.0


def imitation_loss(network: EquivariantNetwork, links: Links, conditions: Conditions, teacher: Decision) -> Tensor:
    """Distance to the teacher's phases, durations and on/off pattern, with the network given that pattern."""
    context, state = network.survey(links, conditions, first_only=True)
    pattern = teacher.power_shares[:, 1:].round()
    decision = network.finish(context, state, pattern)
    vector_time = teacher.time_shares @ vector_use(network.num_vectors, pattern).T
    phase_loss = (vector_time * (decision.vectors - teacher.vectors).square().mean((2, 3))).sum(-1)
    time_loss = torch.xlogy(teacher.time_shares, teacher.time_shares / (decision.time_shares + 1e-12) + 1e-12).sum(-1)
    gate_loss = binary_cross_entropy_with_logits(network.gate(context, state), pattern, reduction="none")
    gate_loss = (teacher.time_shares[:, 1:] * gate_loss * (conditions.interference_ratio > 0)).sum(-1)
    return (phase_loss + time_loss + 0.1 * gate_loss).mean()


def _repeat(record: Any, copies: int) -> Any:
    """Stack `copies` of a named tuple of batches."""
    return record if copies == 1 else map_draws(record, lambda value: torch.cat(copies * [value]))


def throughput_loss(network: EquivariantNetwork, conditions: Conditions, frames: list[tuple[Links, Links]]) -> Tensor:
    """Minus the mean log return, backpropagated through the throughput formula and the batteries.

    The log makes each draw count by its relative loss, whatever its power. On or off has no gradient, so under
    self-interference each draw is played with several sampled patterns, and the gate follows the policy gradient
    with their mean as the baseline.
    """
    gated = bool((conditions.interference_ratio > 0).any())
    copies = GATE_SAMPLES if gated else 1
    played = _repeat(conditions, copies)
    returns = log_probability = torch.zeros(())
    for frame, (truth, estimate) in enumerate(frames):
        if frame == 0:  # all copies start alike, so they share one survey
            context, state = network.survey(estimate, conditions, first_only=True)
            logits = torch.cat(copies * [network.gate(context, state)]) if gated else None
            context, state = _repeat(context, copies), _repeat(state, copies)
        else:
            context, state = network.survey(_repeat(estimate, copies), played, first_only=True)
            logits = network.gate(context, state) if gated else None
        pattern = played.full_duplex.expand_as(played.weights)
        if logits is not None:
            pattern = network.pattern(played, torch.rand_like(logits) < logits.sigmoid())
            surprise = binary_cross_entropy_with_logits(logits, pattern, reduction="none")
            log_probability = log_probability - surprise.sum(-1)
        rates, charge_j = frame_outcome(_repeat(truth, copies), played, network.finish(context, state, pattern))
        played = played._replace(charge_j=charge_j, frames_left=played.frames_left - 1)
        returns = returns + log_utility(played, (rates + 1e-25).log(), _MINIMUM_SHARPNESS).exp()
    score = (returns + 1e-30).log().reshape(copies, -1)
    advantage = (score - score.mean(0)).detach().flatten()
    # A minimum moves far more with each decision than a mean does, and would drown the other draws of a mixed batch.
    say = 1 - 0.7 * played.objective[:, 2]
    return -(say * (score.flatten() + advantage * log_probability)).mean()
