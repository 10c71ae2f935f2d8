"""Local search over a discrete surface's states, one element of each phase vector at a time."""

import torch
from torch import Tensor

from irs_wpcn.optimizers.gradient.adam import ascend
from irs_wpcn.optimizers.gradient.evaluator import Evaluator, Iterates
from irs_wpcn.system.throughput import reflection_coefficients

_PASSES, _MOST_CHANGES = 3, 12
_SHORTLIST = 6
_ADAM_STEPS = range(30, 50)
_CANDIDATES_AT_ONCE = 96


def _candidates(evaluator: Evaluator, variables: Iterates) -> Tensor:
    """Each vector with one element changed, (C, S, n, V, M): the C changes that the gradient rates highest."""
    scenario, phases = evaluator.scenario, variables.phases
    assert scenario.phase_states is not None
    states = torch.tensor(scenario.phase_states, device="cpu")
    with torch.enable_grad():
        present = reflection_coefficients(scenario, phases).requires_grad_()
        (slope,) = torch.autograd.grad(evaluator.score(variables, coefficients=present, smooth=True).sum(), present)
    place = torch.searchsorted(states, (phases % (2 * torch.pi)).contiguous())
    others = states[(place[..., None] + torch.arange(-3, 4, device="cpu")) % len(states)]
    moves = reflection_coefficients(scenario, others) - present[..., None]
    promise, choice = (moves * slope.conj()[..., None]).real.masked_fill(moves.abs() < 1e-9, -torch.inf).max(-1)
    elements = promise.topk(min(_SHORTLIST, scenario.num_elements)).indices.movedim(-1, 0)[..., None]
    changed = elements == torch.arange(scenario.num_elements, device="cpu")
    return torch.where(changed, others.gather(-1, choice[..., None])[..., 0], phases)


def _scores(evaluator: Evaluator, variables: Iterates, phases: Tensor) -> Tensor:
    """The scores, (C, S, n), of `variables` with each of `phases`, (C, S, n, V, M)."""
    repeated = Iterates.join(*len(phases) * [variables])._replace(phases=phases.flatten(0, 1))
    return evaluator.score(repeated, smooth=True).unflatten(0, phases.shape[:2])


def _change(evaluator: Evaluator, variables: Iterates) -> Tensor:
    """Phases with each vector's best change, if that helps; or with the best of those alone, if that helps more."""
    phases, candidates = variables.phases, _candidates(evaluator, variables)
    vectors = torch.arange(phases.shape[2], device="cpu")
    present = _scores(evaluator, variables, phases[None])
    scores = []
    for group in vectors.split(max(1, _CANDIDATES_AT_ONCE // candidates[:, :, 0, 0, 0].numel())):
        one_vector = (group[:, None] == vectors)[:, None, None, None, :, None]
        trials = torch.where(one_vector, candidates, phases).flatten(0, 1)
        scores.append(_scores(evaluator, variables, trials).unflatten(0, (len(group), -1)))
    best, choice = torch.cat(scores).movedim(0, -1).max(0)  # (S, n, V)
    chosen = candidates.take_along_dim(choice[None, ..., None], 0)[0]
    helps = best > (present + 1e-9 * present.abs())[0, ..., None]
    alone = helps & (vectors == best.argmax(-1, keepdim=True))
    together = torch.where(helps[..., None], chosen, phases)
    better = _scores(evaluator, variables, together[None])[0] >= best.amax(-1)
    return torch.where(better[..., None, None], together, torch.where(alone[..., None], chosen, phases))


def improve_states(evaluator: Evaluator, variables: Iterates) -> Iterates:
    """Alternate changes of the surface's states with Adam on everything else."""
    for _ in range(_PASSES):
        for _ in range(_MOST_CHANGES):
            before, variables = variables.phases, variables._replace(phases=_change(evaluator, variables))
            if torch.equal(before, variables.phases):
                break
        variables, _moments = ascend(evaluator, variables, _ADAM_STEPS, _ADAM_STEPS.stop, hold_phases=True)
    return variables
