"""The differentiable twin of `throughput`, in real arithmetic so that it also exports to ONNX.

B is the batch, V the number of phase vectors. Each link is divided by its best amplitude, |direct| + Σ|cascade|, so
gains lie in [0, 1] whatever the channels' scale, and one number per device, its best SNR, carries the scale.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_wpcn.agents.policies.inputs import SCENARIO_INPUTS, as_pairs, scenario_inputs
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario


class Conditions(NamedTuple):
    """`SCENARIO_INPUTS`, then the episode's state. Each is (B or 1, K or 1)."""

    link_budget: Tensor
    weights: Tensor
    interference_ratio: Tensor
    full_duplex: Tensor
    channel_error: Tensor
    capacity_j: Tensor
    noise_j: Tensor
    """Γσ²T."""
    frame_s: Tensor
    max_power_w: Tensor
    charge_j: Tensor
    frames_left: Tensor

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], repeats: int, device: torch.device) -> "Conditions":
        """The first frame of `repeats` draws of each scenario."""
        inputs = [scenario_inputs(scenario) for scenario in scenarios]
        columns = [np.concatenate([row[name] for row in inputs]) for name in SCENARIO_INPUTS]
        columns.append(np.array([EpisodeState.initial(scenario).charge_j[:1] for scenario in scenarios]))
        columns.append(np.array([[scenario.num_frames] for scenario in scenarios]))
        return cls(*(torch.tensor(column.repeat(repeats, 0), dtype=torch.float32, device=device) for column in columns))


class Links(NamedTuple):
    """Normalised channels. Amplitudes run over (real or imaginary, device, downlink or uplink)."""

    direct: Tensor
    """(B, 1, 2, K, 2)."""
    basis: Tensor
    """(B, 4K, 2M): amplitudes = [cos θ, sin θ] @ basisᵀ + direct."""
    best_gain: Tensor
    """A and B, (B, K, 2)."""


class Decision(NamedTuple):
    """An allocation in shares of the frame and of Pmax."""

    vectors: Tensor
    """[cos θ, sin θ], (B, V, 2, M)."""
    time_shares: Tensor
    """(B, K+1)."""
    power_shares: Tensor
    """(B, K+1)."""
    spend_shares: Tensor
    """(B, K)."""


def channel_tensors(channels: Channels, device: torch.device) -> list[Tensor]:
    """The four arrays as float32 tensors with a last axis of real and imaginary parts."""
    return [torch.from_numpy(as_pairs(array)).to(device) for array in channels.arrays]


def normalise(direct_dl: Tensor, direct_ul: Tensor, cascade_dl: Tensor, cascade_ul: Tensor) -> Links:
    """Build `Links` from direct (B, K, 2) and cascade (B, K, M, 2) channels."""
    direct = torch.stack([direct_dl, direct_ul], 2).permute(0, 3, 1, 2)
    cascade = torch.stack([cascade_dl, cascade_ul], 2).permute(0, 4, 1, 2, 3).contiguous()
    best = torch.linalg.vector_norm(direct, dim=1, keepdim=True) + 1e-18
    best = best + (cascade * cascade).sum(1, keepdim=True).sqrt().sum(-1)
    real, imaginary = (cascade / best.unsqueeze(-1)).split(1, 1)
    basis = torch.cat([torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)], 1).flatten(1, 3)
    return Links((direct / best).unsqueeze(1), basis, (best * best).squeeze(1))


def amplitudes(links: Links, vectors: Tensor) -> Tensor:
    """Every link's amplitude under each of `vectors`, (B, V, 2, K, 2)."""
    return (vectors.flatten(2) @ links.basis.transpose(1, 2)).unflatten(-1, (2, -1, 2)) + links.direct


def gains(amplitudes: Tensor) -> Tensor:
    """Downlink and uplink gains, (B, V, K, 2)."""
    return (amplitudes * amplitudes).sum(2)


def vector_use(num_vectors: int | None, like: Tensor) -> Tensor:
    """One-hot (V, K+1): slot i uses vector min(i, V − 1). `like` is (B, K, ...); None is a vector per slot."""
    slots = torch.arange(like.shape[1] + 1, device=like.device)
    if num_vectors is None:
        return (slots[:, None] == slots).to(like.dtype)
    return (slots[:num_vectors, None] == slots.clamp(max=num_vectors - 1)).to(like.dtype)


def exposure(use: Tensor, radiated: Tensor, shared: bool) -> Tensor:
    """How much each vector counts for each device, (B, V, K, 2), given p·τ as `radiated`, (B, K+1, 1).

    Downlink: the p·τ of the vector's slots, without the device's own. Uplink: 1 for the vector of its own slot.
    """
    own = use[:, 1:, None]
    downlink, uplink = own.new_tensor([1.0, 0.0]), own * own.new_tensor([0.0, 1.0])
    if not shared:
        return radiated.unsqueeze(-1) * ((1 - own) * downlink) + uplink
    return ((use @ radiated).unsqueeze(-1) - own * radiated[:, None, 1:]).relu() * downlink + uplink


def frame_outcome(links: Links, conditions: Conditions, decision: Decision) -> tuple[Tensor, Tensor]:
    """Return each device's throughput in bit/Hz and its battery's next charge in joules, both (B, K)."""
    use = vector_use(decision.vectors.shape[1], decision.spend_shares)
    exposed = exposure(use, (decision.power_shares * decision.time_shares).unsqueeze(-1), shared=len(use) < len(use.T))
    received = exposed * gains(amplitudes(links, decision.vectors))
    downlink, uplink = (received.sum(1) * links.best_gain).unbind(-1)
    available = conditions.charge_j / conditions.noise_j + conditions.link_budget * downlink
    signal = decision.spend_shares * available * uplink
    signal = signal / (1 + conditions.interference_ratio * decision.power_shares[:, 1:])
    shares = decision.time_shares[:, 1:]
    rates = conditions.frame_s * shares * torch.log1p(signal / (shares + 1e-12)) / math.log(2)
    return rates, torch.minimum((1 - decision.spend_shares) * available * conditions.noise_j, conditions.capacity_j)
