"""Projected gradient ascent with Adam's step sizes."""

import torch
from torch.optim.adam import adam

from irs_wpcn.optimizers.gradient.evaluator import Evaluator, Iterates

_RATES = Iterates(0.3, 0.3, 0.1, 0.1)  # type: ignore[arg-type]
_BETAS = 0.8, 0.95
_LEAST_LOG_SHARE, _FLOORED_UNTIL = -12.0, 0.9
"""A floor lets a slot that has lost its time win it back."""


def _project(variables: Iterates, progress: float) -> None:
    _, log_shares, powers, precoders = variables
    log_shares -= log_shares.amax(-1, keepdim=True)
    log_shares.clamp_(min=_LEAST_LOG_SHARE if progress < _FLOORED_UNTIL else -100.0)
    powers.clamp_(0, 1)
    if precoders.numel():
        precoders /= precoders.norm(dim=(-2, -1), keepdim=True)


def ascend(
    evaluator: Evaluator,
    variables: Iterates,
    steps: range,
    num_steps: int,
    moments: list[Iterates] | None = None,
    hold_phases: bool = False,
) -> tuple[Iterates, list[Iterates]]:
    """Take these `steps` out of `num_steps`, over which the rate falls to 0. Return Adam's `moments` too, to go on.

    With `hold_phases` only the rest moves, in the true scenario.
    """
    variables = Iterates(*(part.clone(memory_format=torch.contiguous_format) for part in variables))
    taken = steps.start if moments else 0  # only for the bias correction
    moments = moments or [Iterates(*map(torch.zeros_like, variables)) for _ in _BETAS]
    moving = [index for index, part in enumerate(variables) if part.numel() and (index or not hold_phases)]
    counts = [torch.tensor(float(taken), dtype=torch.float32, device="cpu") for _ in variables]
    for step in steps:
        progress = step / num_steps
        with torch.enable_grad():
            leaves = [part.detach().requires_grad_(index in moving) for index, part in enumerate(variables)]
            score = evaluator.score(Iterates(*leaves), 1.0 if hold_phases else progress, smooth=True)
            slopes = torch.autograd.grad(score.sum(), [leaves[index] for index in moving])
        for index, slope in zip(moving, slopes, strict=True):
            adam(
                [variables[index]],
                [slope.nan_to_num_(0.0, 0.0, 0.0).contiguous()],
                [moments[0][index]],
                [moments[1][index]],
                [],
                [counts[index]],
                fused=True,
                amsgrad=False,
                beta1=_BETAS[0],
                beta2=_BETAS[1],
                lr=_RATES[index] * (1 - progress),
                weight_decay=0.0,
                eps=1e-150,  # so that the steps do not depend on the objective's scale
                maximize=True,
            )
        _project(variables, progress)
    return variables, moments
