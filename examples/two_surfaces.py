"""Channels of your own: two surfaces are one with all their elements, if the path between them is neglected.

python examples/two_surfaces.py
irs-wpcn evaluate --channels examples/two_surfaces.py:generate --agents fast pretrained aligned
"""

import numpy as np

from irs_wpcn import Channels, Scenario, evaluate

# Devices stay put within an episode while the fading changes, so each surface takes a frame of its own.
BY_THE_DEVICES = Scenario(num_elements=20, num_frames=2)
BY_THE_ACCESS_POINT = BY_THE_DEVICES.replace(irs_position_m=(0, 1, 1))


def generate(rng, n):
    """n draws. All the randomness comes from `rng`."""
    seed = int(rng.integers(2**63))
    first, second = BY_THE_DEVICES.sample_episodes(n, seed)[:, 0], BY_THE_ACCESS_POINT.sample_episodes(n, seed)[:, 1]
    return Channels(
        first.direct_dl,
        first.direct_ul,
        np.concatenate([first.cascade_dl, second.cascade_dl], -1),
        np.concatenate([first.cascade_ul, second.cascade_ul], -1),
    )


if __name__ == "__main__":
    print(evaluate(["fast", "pretrained", "aligned", "no-irs"], channels=generate, draws=50, bound=True))
