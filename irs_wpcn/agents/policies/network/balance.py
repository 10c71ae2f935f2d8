"""How far an allocation is from balancing the devices, as the objective wants them balanced."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from irs_wpcn.agents.policies.network.physics import Conditions

NUM_IMBALANCES = 7
TIME_START = (0.7, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
PRICE_START = (0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)
"""What the optimality conditions suggest for the first weights of the steps on the durations and the links."""


def nats(snr: Tensor) -> Tensor:
    """ln(1 + x). ONNX has no log1p, so x / (1 + x) takes over where the sum would lose x."""
    return torch.maximum((1 + snr).log(), snr / (1 + snr))


def imbalances(conditions: Conditions, snr: Tensor, log_shares: Tensor) -> Tensor:
    """Return features, (B, K+1, NUM_IMBALANCES), for each device's SNR and ln τ, both (B, K, 1). Slot 0 has zeros.

    With e = ∂ln R / ∂ln τ, the best durations make w e / τ equal across devices for `proportional`, and R / w for
    `max-min`, for which the feature is Newton's step. The sum needs none of this, and gets zeros.
    """
    rate, shares = nats(snr), log_shares.exp()
    elasticity = (1 - snr / ((1 + snr) * rate)).clamp(min=0.03)
    weights = (conditions.weights / conditions.weights.amax(-1, keepdim=True)).unsqueeze(-1) + 1e-12
    log_rate, log_weights, log_elasticity = rate.log(), weights.log(), elasticity.log()
    slope, level = log_weights + log_elasticity, log_shares + log_rate - log_weights
    values = torch.cat([slope - log_shares, -level, -level - log_weights, -slope - log_rate], -1)
    # Means over the devices that count, each by how much time it would take to move it.
    say = (shares / elasticity * (weights > 1e-9) + 1e-30).transpose(1, 2)
    centred = values - say @ values / say.sum(-1, keepdim=True)
    by_log, behind, inverse_rate, multiplier = centred.split(1, -1)
    steps = torch.cat([by_log, behind / elasticity, 4 * behind], -1).clamp(-1.5, 1.5)
    prices = torch.cat([inverse_rate, multiplier], -1).clamp(-8, 8)
    applies = conditions.objective[:, None, [1, 2, 2, 1, 2]]
    features = [torch.cat([steps, prices], -1) * applies, elasticity, 0.2 * log_rate.clamp(min=-10)]
    # The choice also marks the place at which `onnx_file` cuts these features out for the sum.
    fair, nothing = (
        conditions.objective[:, None, :1] <= 0,
        log_shares.new_zeros(log_shares.shape[0], log_shares.shape[1], NUM_IMBALANCES),
    )
    return pad(torch.where(fair, torch.cat(features, -1), nothing), (0, 0, 1, 0))
