"""Where the layers start when the direct links say little: the surface's beams on single devices."""

import torch
from torch import Tensor

from irs_wpcn.agents.policies.network.antennas import aim, precoded
from irs_wpcn.agents.policies.network.physics import Links, amplitudes, gains, pulled_vectors


def first_amplitudes(links: Links, favour: Tensor, count: int) -> Tensor:
    """Return `count` starts for each draw, (B, count, 2, K, 2, [A]), given each device's worth `favour`, (B, K, 1).

    The first is the device's beam that charges the most worth. Each next one is the best that earlier ones miss. A
    beam is faded out as far as the direct links carry the power themselves.
    """
    devices = torch.arange(favour.shape[1], device=favour.device)
    own = (devices[:, None] == devices).to(favour.dtype)
    only_downlink = own[:, None, :, None] * own.new_tensor([1.0, 0.0])
    direct, several = links.direct + 1e-6, links.direct.dim() == 6
    heard = amplitudes(links, pulled_vectors(links, direct * (only_downlink[..., None] if several else only_downlink)))
    reached = gains(precoded(heard, aim(heard, own[None])) if several else heard)[..., 0]
    worth = (reached @ favour).transpose(1, 2)
    missed = 1 - (reached / ((reached * own).sum(1, keepdim=True) + 1e-12)).clamp(max=1)
    chosen = []
    for _ in range(count):
        chosen.append((worth.argmax(-1, keepdim=True) == devices).to(favour.dtype))
        worth = worth * (chosen[-1] @ missed)
    direct_share = gains(links.direct).sqrt().amin(-1) @ favour
    beams = torch.cat(chosen, 1) @ (heard - direct).flatten(2) * (1 - direct_share)
    return direct + beams.unflatten(-1, direct.shape[2:])
