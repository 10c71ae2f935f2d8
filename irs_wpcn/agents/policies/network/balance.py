"""How far an allocation is from balancing the devices, as the objective wants them balanced."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from irs_wpcn.agents.policies.network.physics import Conditions

NUM_IMBALANCES = 10
TIME_START = (0.7, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
PRICE_START = (0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
"""Set by hand, from the optimality conditions: the first weights of the steps on the durations and the links."""


def nats(snr: Tensor) -> Tensor:
    """ln(1 + x). ONNX has no log1p, so x / (1 + x) takes over where the sum would lose x."""
    return torch.maximum((1 + snr).log(), snr / (1 + snr))


def imbalances(conditions: Conditions, snr: Tensor, log_shares: Tensor, supply: Tensor) -> Tensor:
    """Return features, (B, K+1, NUM_IMBALANCES), for each device's SNR and ln τ, both (B, K, 1).

    With e = ∂ln R / ∂ln τ, the best durations make w e / τ about equal across devices for `proportional`, and R / w for
    `max-min`, for which the feature is Newton's step. `supply`, (B, K+1, K), is the share of each device's energy that
    a whole frame of each slot would give. It gives the marginal value of a slot's charging, which at the optimum is
    1 or less for slot 0. The sum needs none of this, and gets zeros.
    """
    rate, shares = nats(snr), log_shares.exp()
    elasticity = (1 - snr / ((1 + snr) * rate)).clamp(min=0.03)
    weights = (conditions.weights / conditions.weights.amax(-1, keepdim=True)).unsqueeze(-1).expand_as(snr) + 1e-12
    log_rate, log_weights, log_elasticity = rate.log(), weights.log(), elasticity.log()
    slope, level = log_weights + log_elasticity, log_shares + log_rate - log_weights
    values = torch.cat([slope - log_shares, -level, -level - log_weights, -slope - log_rate], -1)
    # Means over the devices that count, each by how much time it would take to move it.
    influence = shares / elasticity * (weights > 1e-9) + 1e-30
    influence = influence / influence.sum(1, keepdim=True)
    by_log, behind, inverse_rate, multiplier = (values - influence.transpose(1, 2) @ values).split(1, -1)
    steps = torch.cat([by_log, behind / elasticity, 4 * behind], -1).clamp(-1.5, 1.5)
    prices = torch.cat([inverse_rate, multiplier], -1).clamp(-8, 8)
    applies = conditions.objective[:, None, [1, 2, 2, 1, 2]]
    own = torch.cat([torch.cat([steps, prices], -1) * applies, elasticity, 0.2 * log_rate.clamp(min=-10)], -1)

    importance = applies[..., :1] * weights / weights.sum(1, keepdim=True) + applies[..., 1:2] * influence
    charging = supply @ (importance * (1 - elasticity))
    uplink = (importance * elasticity / shares + charging[:, 1:] + 0.05).log().clamp(max=3)
    charging = (charging + 0.05).log().clamp(max=3)
    features = [
        pad(torch.cat([own, charging[:, 1:], uplink], -1), (0, 0, 1, 0)),
        charging - pad(charging[:, 1:], (0, 0, 1, 0)),
    ]
    return torch.cat(features, -1) * (1 - conditions.objective[:, None, :1])
