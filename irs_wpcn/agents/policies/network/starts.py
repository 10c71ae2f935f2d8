"""Where the layers start when the direct links say little: the surface's beams on single devices."""

from collections.abc import Callable

import torch
from torch import Tensor

from irs_wpcn.agents.policies.network.antennas import power_iteration, precoded
from irs_wpcn.agents.policies.network.physics import Links, amplitudes, gains, phase_directions


def first_amplitudes(
    links: Links,
    direct: Tensor,
    beam_weights: Tensor,
    count: int,
    reflect: Callable[[Tensor], Tensor],
    has_antennas: Tensor,
) -> Tensor:
    """Return `count` starts for each draw, (B, count, 2, K, 2, [A]), given the devices' `beam_weights`, (B, K, 1).

    The first is the device's beam that charges the most weight. Each next one is the best that earlier ones miss. A
    beam is faded out as far as the `direct` links carry the power themselves. `reflect` turns wanted directions into
    the surface's coefficients.
    """
    devices = torch.arange(beam_weights.shape[1], device=beam_weights.device)
    own = (devices[:, None] == devices).to(beam_weights.dtype)
    only_downlink, several = own[:, None, :, None] * own.new_tensor([1.0, 0.0]), direct.dim() == 6
    directions = phase_directions(links, direct * (only_downlink[..., None] if several else only_downlink))
    heard = amplitudes(links, reflect(directions))
    reached = gains(precoded(heard, power_iteration(heard, own[None]), has_antennas) if several else heard)[..., 0]
    value = (reached @ beam_weights).transpose(1, 2)
    missed = 1 - (reached / ((reached * own).sum(1, keepdim=True) + 1e-12)).clamp(max=1)
    chosen = []
    for _ in range(count):
        chosen.append((value.argmax(-1, keepdim=True) == devices).to(own.dtype))
        value = value * (chosen[-1] @ missed)
    direct_share = gains(links.direct).sqrt().amin(-1) @ beam_weights
    beams = torch.cat(chosen, 1) @ (heard - direct).flatten(2) * (1 - direct_share)
    return direct + beams.unflatten(-1, direct.shape[2:])
