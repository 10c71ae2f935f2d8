"""The differentiable twin of `throughput`, in real arithmetic so that it also exports to ONNX.

B is the batch, V the number of phase vectors. Each link is divided by its best amplitude, |direct| + Σ|cascade|, so
gains lie in [0, 1] whatever the channels' scale, and one number per device, its best SNR, carries the scale. With
several antennas, channels and amplitudes have a further axis A, marked [A] below.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irs_wpcn.agents.policies.inputs import SCENARIO_INPUTS, as_pairs, scenario_inputs
from irs_wpcn.agents.policies.network.antennas import precoded
from irs_wpcn.system.channels import Channels
from irs_wpcn.system.episodes import EpisodeState
from irs_wpcn.system.scenario import Scenario


class Conditions(NamedTuple):
    """`SCENARIO_INPUTS` and the episode's state. Each is (B or 1, K or 1), but `objective` is (B or 1, 3)."""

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
    objective: Tensor = torch.tensor([[1.0, 0.0, 0.0]])

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], repeats: int, device: torch.device) -> "Conditions":
        """The first frame of `repeats` draws of each scenario."""
        inputs = [scenario_inputs(scenario) for scenario in scenarios]
        columns = {name: np.concatenate([row[name] for row in inputs]) for name in SCENARIO_INPUTS}
        columns["charge_j"] = np.array([EpisodeState.initial(scenario).charge_j[:1] for scenario in scenarios])
        columns["frames_left"] = np.array([[scenario.num_frames] for scenario in scenarios])
        return cls(
            *(
                torch.tensor(columns[name].repeat(repeats, 0), dtype=torch.float32, device=device)
                for name in cls._fields
            )
        )


class Links(NamedTuple):
    """Normalised channels. Amplitudes run over (real or imaginary, device, downlink or uplink, [antenna])."""

    direct: Tensor
    """(B, 1, 2, K, 2, [A])."""
    basis: Tensor
    """(B, 4KA, 2M): amplitudes = [cos θ, sin θ] @ basisᵀ + direct."""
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
    precoders: Tensor | None = None
    """With several antennas: the real and imaginary parts of each slot's precoder, (B, K+1, 2, A)."""


def channel_tensors(channels: Channels, device: torch.device) -> list[Tensor]:
    """The four arrays as float32 tensors with a last axis of real and imaginary parts."""
    return [torch.from_numpy(as_pairs(array)).to(device) for array in channels.arrays]


def normalise(direct_dl: Tensor, direct_ul: Tensor, cascade_dl: Tensor, cascade_ul: Tensor) -> Links:
    """Build `Links` from direct (B, K, [A], 2) and cascade (B, K, [A], M, 2) channels."""
    direct = torch.stack([direct_dl, direct_ul], 2).movedim(direct_dl.dim(), 1)
    cascade = torch.stack([cascade_dl, cascade_ul], 2).movedim(cascade_dl.dim(), 1).contiguous()
    within = (1, 4) if direct.dim() == 5 else 1
    best = (direct * direct).sum(within, keepdim=True).sqrt() + 1e-18
    best = best + (cascade * cascade).sum(within, keepdim=True).sqrt().sum(-1)
    real, imaginary = (cascade / best.unsqueeze(-1)).split(1, 1)
    basis = torch.cat([torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)], 1).flatten(1, -2)
    return Links((direct / best).unsqueeze(1), basis, (best * best)[:, 0].flatten(2))


def amplitudes(links: Links, vectors: Tensor) -> Tensor:
    """Every link's amplitude under each of `vectors`, (B, V, 2, K, 2, [A])."""
    reflected = vectors.flatten(2) @ links.basis.transpose(1, 2)
    return reflected.unflatten(-1, links.direct.shape[2:]) + links.direct


def gains(amplitudes: Tensor) -> Tensor:
    """Downlink and uplink gains, (B, V, K, 2), each summed over the antennas."""
    return (amplitudes * amplitudes).sum((2, 5) if amplitudes.dim() == 6 else 2)


def pulled_vectors(links: Links, mixture: Tensor) -> Tensor:
    """[cos θ, sin θ], (B, V, 2, M), for θ = arg Σ mixture · conj(cascade). `mixture` is shaped as amplitudes are."""
    # The offset gives a direction to an element that no link pulls on.
    pulls = (mixture.flatten(2) @ links.basis + 1e-12).unflatten(-1, (2, -1))
    return pulls / (pulls * pulls).sum(2, keepdim=True).sqrt()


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
    vectors = decision.vectors
    use = vector_use(vectors.shape[1], decision.spend_shares)
    if decision.precoders is None:
        heard = amplitudes(links, vectors)
    else:  # each slot has a precoder of its own, even where it shares its phases
        heard = amplitudes(links, (use.T @ vectors.flatten(2)).unflatten(-1, (2, -1)))
        heard, use = precoded(heard, decision.precoders), vector_use(None, decision.spend_shares)
    exposed = exposure(use, (decision.power_shares * decision.time_shares).unsqueeze(-1), shared=len(use) < len(use.T))
    downlink, uplink = ((exposed * gains(heard)).sum(1) * links.best_gain).unbind(-1)
    available = conditions.charge_j / conditions.noise_j + conditions.link_budget * downlink
    signal = decision.spend_shares * available * uplink
    signal = signal / (1 + conditions.interference_ratio * decision.power_shares[:, 1:])
    shares = decision.time_shares[:, 1:]
    rates = conditions.frame_s * shares * torch.log1p(signal / (shares + 1e-12)) / math.log(2)
    return rates, torch.minimum((1 - decision.spend_shares) * available * conditions.noise_j, conditions.capacity_j)


def log_utility(conditions: Conditions, log_rates: Tensor, sharpness: float | None = None) -> Tensor:
    """The log of `utility`, (B,), given ln R, (B, K). `sharpness` softens the minimum, so that all devices pull."""
    weights = conditions.weights.expand_as(log_rates)
    log_weights = (weights + 1e-30).log()
    shortfall = log_weights - log_rates
    least = -shortfall.amax(-1) if sharpness is None else -(sharpness * shortfall).logsumexp(-1) / sharpness
    each = [(log_rates + log_weights).logsumexp(-1), (weights * log_rates).sum(-1) / weights.sum(-1), least]
    return (torch.stack(each, -1) * conditions.objective).sum(-1)
