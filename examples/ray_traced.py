"""Channels traced by Sionna RT through its street canyon, and scored beside the upper bound.

    pip install ".[ray-tracing]"
    python examples/ray_traced.py [DRAWS]

Without a GPU, Sionna needs a recent LLVM. On Debian 12:

    sudo apt install libllvm19
    export DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM-19.so
"""

import sys

import numpy as np
from sionna import rt

from irs_wpcn import Channels, evaluate

DEVICES, ROWS, COLUMNS = 10, 8, 5
ACCESS_POINT, SURFACE = (-5.0, 0.0, 3.0), (5.0, 0.0, 3.0)  # metres


def trace(scene, source, targets, source_size=(1, 1), target_size=(1, 1)):
    """The narrowband amplitudes, (targets, each target's antennas, the source's antennas)."""
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization="V")
        for rows, columns in (source_size, target_size)
    )
    scene.add(rt.Transmitter("source", source))
    for index, position in enumerate(targets):
        scene.add(rt.Receiver(f"target-{index}", list(map(float, position))))
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000, seed=0)
    amplitudes, _ = paths.cir(normalize_delays=False, out_type="numpy")  # normalised delays would lose the phases
    return amplitudes[:, :, 0].sum((-2, -1))


def traced_channels(draws):
    """Sionna has no surface, so it is traced as an array: once receiving, and once transmitting."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 1e9
    devices = np.random.default_rng(0).uniform((2, -2, 0.5), (4.5, 2, 1.5), (draws * DEVICES, 3))
    direct = trace(scene, ACCESS_POINT, devices).reshape(draws, DEVICES)
    to_surface = trace(scene, ACCESS_POINT, [SURFACE], target_size=(ROWS, COLUMNS)).ravel()
    cascade = trace(scene, SURFACE, devices, source_size=(ROWS, COLUMNS)).reshape(draws, DEVICES, -1) * to_surface
    return Channels(direct, direct, cascade, cascade)  # the links are reciprocal


if __name__ == "__main__":
    channels = traced_channels(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    print(evaluate(["fast", "pretrained", "aligned", "no-irs"], channels=channels, bound=True))
