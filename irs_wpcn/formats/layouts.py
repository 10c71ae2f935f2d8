"""Working out which axis of a user's arrays is which.

The axes are N (draws), K (devices) and M (elements). Axes of length 1 say nothing, since MATLAB adds and drops them
freely, so they are ignored: a row, a column and a flat vector are all the same.
"""

import itertools
from typing import NamedTuple

import numpy as np

from irs_wpcn.formats.array_files import Shape
from irs_wpcn.support.errors import InputError

LAYOUTS = ("NKM", "KMN", "NMK", "MKN")
"""The cascades' possible axes. The first is the documented one."""


class Reading(NamedTuple):
    """One way to read every array."""

    layout: str
    sizes: dict[str, int]
    axes: dict[str, str]
    """For each array, its axes longer than 1, in the stored order."""

    def arrange(self, name: str, array: np.ndarray) -> np.ndarray:
        """Put an array's axes in the order (N, K, M), with length 1 for those that it lacks."""
        axes = self.axes[name]
        array = array.squeeze().transpose([axes.index(axis) for axis in "NKM" if axis in axes])
        return array.reshape([self.sizes[axis] if axis in axes else 1 for axis in "NKM"])


def _axes(name: str, shape: Shape, layout: str, sizes: dict[str, int]) -> str | None:
    """The axes of array `name` under `layout`, or None if its shape does not fit."""
    wanted = "NK" if name.startswith("direct") else "NM" if name.startswith("hap_irs") else "NKM"
    axes = "".join(axis for axis in layout if axis in wanted and sizes[axis] > 1)
    # A matrix may be stored either way round, and neither end of the HAP-IRS link moves, so one draw may serve all.
    options = [axes, axes[::-1]] if len(axes) == 2 else [axes]
    if wanted == "NKM":
        options += ["".join(axis for axis in other if sizes[axis] > 1) for other in LAYOUTS]
    if wanted == "NM":
        options.append(axes.replace("N", ""))
    squeezed = tuple(size for size in shape if size > 1)
    return next((option for option in options if tuple(sizes[axis] for axis in option) == squeezed), None)


def _main_sizes(shape: Shape, layout: str) -> list[dict[str, int]]:
    """The sizes that the downlink cascade's `shape` can mean under `layout`, the most literal first."""
    if len(shape) == 3:
        return [dict(zip(layout, shape, strict=True))]
    # A single draw comes before the readings in which K or M was 1 and got dropped.
    kept = sorted(itertools.combinations(layout, len(shape)), key=lambda axes: ("N" in axes, "K" not in axes))
    return [dict.fromkeys(layout, 1) | dict(zip(axes, shape, strict=True)) for axes in kept]


def find_readings(shapes: dict[str, Shape], main: str, layouts: tuple[str, ...]) -> list[Reading]:
    """Return the different readings that fit all `shapes`, in the order of `layouts`. `main` names the cascade."""
    readings: list[Reading] = []
    for layout in layouts:
        for sizes in _main_sizes(shapes[main], layout):
            found = {name: _axes(name, shape, layout, sizes) for name, shape in shapes.items()}
            axes = {name: value for name, value in found.items() if value is not None}
            if len(axes) == len(shapes):
                if all((sizes, axes) != (other.sizes, other.axes) for other in readings):
                    readings.append(Reading(layout, sizes, axes))
                break
    if not readings:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"mismatched shapes: {listed} fit no layout among {', '.join(layouts)}; the documented one has direct "
            "links (N, K) and cascades (N, K, M), for N draws, K devices and M elements"
        )
    # The same matrices can also be N draws of one device or one element. Nobody means that if they fit one draw.
    single = [reading for reading in readings if reading.sizes["N"] == 1]
    return single if single and len(shapes[main]) < 3 else readings


def _shares_the_device_link(reading: Reading, arrays: dict[str, np.ndarray]) -> bool:
    """Whether cascade_ul / cascade_dl is the same for every device of a draw, as it is in the model."""
    if not {"cascade_dl", "cascade_ul"} <= arrays.keys():
        return False
    downlink, uplink = (reading.arrange(name, arrays[name])[0] for name in ("cascade_dl", "cascade_ul"))
    return np.allclose(uplink * downlink[:1], downlink * uplink[:1], rtol=1e-4, atol=0)


def settle(readings: list[Reading], arrays: dict[str, np.ndarray]) -> tuple[Reading, str]:
    """Return the reading to take, and what that assumes, if anything. Refuse where no choice is safe."""
    first, layouts = readings[0], [reading.layout for reading in readings]
    sizes = ", ".join(f"{axis} {size}" for axis, size in first.sizes.items())
    taking = f"taking layout {first.layout} ({sizes}), which layout= (--layout) changes"
    if len(readings) == 1:
        square = any(len(axes) == 2 and first.sizes[axes[0]] == first.sizes[axes[1]] for axes in first.axes.values())
        return first, f"square matrices are ambiguous; {taking}" if square else ""
    problem = (
        f"the shapes are ambiguous: with N draws, K devices and M elements the cascades could be {' or '.join(layouts)}"
    )
    if first.layout == LAYOUTS[0]:
        return first, f"{problem}; {taking}"
    if layouts == ["KMN", "NMK"] and first.sizes["N"] != first.sizes["K"]:
        # Shapes never tell draws last from transposed matrices with draws first, but the values may.
        fitting = [reading for reading in readings if _shares_the_device_link(reading, arrays)]
        return (fitting[0], "") if len(fitting) == 1 else (first, f"{problem}; {taking}")
    raise InputError(f"{problem}; choose with layout= (--layout)")
