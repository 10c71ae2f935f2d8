"""What an agent decides for one frame, and the constraints on it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.system.channels import check_index, finite_array
from irs_wpcn.system.phasors import unit_phasors
from irs_wpcn.system.scenario import Scenario

SLACK = 1e-6
"""Relative amount by which a limit may be passed: room for float32 rounding."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """One frame's decision. Slot 0 only charges; slot k is the uplink of device k. Leading axes index draws.

    Attributes:
        phases: radians, (..., K+1, M).
        durations_s: (..., K+1), summing to at most the frame, less any pilots.
        powers_w: the access point's power, (..., K+1).
        spend_shares: with batteries, the share of its available energy that each device spends, (..., K).
            Everything by default.
        surface_on: False removes every reflected path, as for the `no-irs` baseline, (...).
        precoders: how the access point weighs its A antennas, complex (..., K+1, A), each of norm at most 1.
            One antenna needs none.
    """

    phases: np.ndarray
    durations_s: np.ndarray
    powers_w: np.ndarray
    spend_shares: Any = 1.0
    surface_on: Any = True
    precoders: Any = None

    def __post_init__(self) -> None:
        # No precoders is left to the class's default, so that `vars(allocation)` holds only arrays.
        precoders = self.__dict__.pop("precoders")
        values = {name: finite_array(name, value, float) for name, value in vars(self).items()}
        shape = values["phases"].shape
        if len(shape) < 2 or shape[-2] < 2:
            raise InputError(f"phases must have shape (..., K+1, M), not {shape}")
        expected = {"durations_s": shape[:-1], "powers_w": shape[:-1]}
        for name, full in (("spend_shares", (*shape[:-2], shape[-2] - 1)), ("surface_on", shape[:-2])):
            expected[name] = full
            if values[name].ndim == 0:
                values[name] = np.full(full, values[name])
        for name, full in expected.items():
            if values[name].shape != full:
                raise InputError(f"{name} has shape {values[name].shape}, but phases of shape {shape} needs {full}")
        if precoders is not None:
            values["precoders"] = precoders = finite_array("precoders", precoders, complex)
            if precoders.shape[:-1] != shape[:-1]:
                raise InputError(f"precoders has shape {precoders.shape}, but must be {shape[:-1]} and then A")
        self.__dict__.update(values, surface_on=values["surface_on"].astype(bool))

    @classmethod
    def _trusted(
        cls,
        phases: np.ndarray,
        durations_s: np.ndarray,
        powers_w: np.ndarray,
        spend_shares: np.ndarray | None = None,
        surface_on: Any = None,
        precoders: np.ndarray | None = None,
    ) -> Self:
        """Wrap float64 arrays that are valid by construction, without the cost of checking them."""
        allocation = object.__new__(cls)
        allocation.__dict__.update(
            phases=phases,
            durations_s=durations_s,
            powers_w=powers_w,
            spend_shares=_ones(powers_w[..., 1:].shape, float) if spend_shares is None else spend_shares,
            surface_on=_ones(powers_w.shape[:-1], bool) if surface_on is None else surface_on,
        )
        if precoders is not None:
            allocation.__dict__["precoders"] = precoders
        return allocation

    @classmethod
    def empty(cls, scenario: Scenario, batch_shape: tuple[int, ...] = ()) -> Self:
        """A frame in which no slot has any time or power."""
        shape = (*batch_shape, scenario.num_devices + 1)
        phases = np.zeros((*shape, scenario.num_elements))
        precoders = np.zeros((*shape, scenario.num_antennas), complex) if scenario.num_antennas > 1 else None
        return cls._trusted(phases, np.zeros(shape), np.zeros(shape), precoders=precoders)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The five arrays, and the precoders if there are any, in the order of the constructor."""
        arrays = self.phases, self.durations_s, self.powers_w, self.spend_shares, self.surface_on
        return arrays if self.precoders is None else (*arrays, self.precoders)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; () for one draw."""
        return self.durations_s.shape[:-1]

    def reshape(self, *batch_shape: int) -> Self:
        """Rearrange the leading axes."""
        axes = len(self.batch_shape)
        return self._trusted(*(array.reshape(batch_shape + array.shape[axes:]) for array in self.arrays))

    def __getitem__(self, index: Any) -> Self:
        check_index(index, self.batch_shape)
        return self._trusted(*(array[index] for array in self.arrays))

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Allocation) and len(self.arrays) == len(other.arrays)
        return alike and all(map(np.array_equal, self.arrays, other.arrays))  # type: ignore[attr-defined]


def _ones(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """`np.ones` without its dispatch, which is a noticeable part of one quick decision."""
    array: np.ndarray = np.empty(shape, dtype)
    array.fill(1)
    return array


def check_feasible(scenario: Scenario, allocation: Allocation) -> None:
    """Raise `InputError`, naming the constraint, unless every draw's allocation is feasible."""
    if not isinstance(allocation, Allocation):
        raise InputError(f"expected an Allocation, not {type(allocation).__name__}")
    phases, durations_s, powers_w, spend_shares = allocation.arrays[:4]
    expected = (scenario.num_devices + 1, scenario.num_elements)
    if phases.shape[-2:] != expected:
        raise InputError(f"phases has shape {phases.shape}, but this scenario needs (..., K+1, M) ending in {expected}")
    precoders = allocation.precoders
    if (1 if precoders is None else precoders.shape[-1]) != scenario.num_antennas:
        found = "none" if precoders is None else f"shape {precoders.shape}"
        raise InputError(f"num_antennas {scenario.num_antennas} needs precoders of shape (..., K+1, A), not {found}")
    if not durations_s.size:
        return
    # Each test is phrased so that a NaN written into an array after construction fails it.
    if not np.isfinite(phases).all():
        raise InputError("infeasible allocation: phases must be finite")
    if not durations_s.min() >= 0:
        raise InputError(f"infeasible allocation: durations_s must not be negative, but one is {durations_s.min():g}")
    if not (total_s := durations_s.sum(-1).max()) <= scenario.usable_s * (1 + SLACK):
        raise InputError(
            f"infeasible allocation: durations_s sum to {total_s:.9g} s, above the frame of {scenario.usable_s:g} s"
            + " that the pilots leave" * bool(scenario.pilot_rounds)
        )
    if not powers_w.min() >= 0:
        raise InputError(f"infeasible allocation: powers_w must not be negative, but one is {powers_w.min():g}")
    if not powers_w.max() <= scenario.max_power_w * (1 + SLACK):
        raise InputError(
            f"infeasible allocation: powers_w reaches {powers_w.max():.9g} W, "
            f"above the maximum power of {scenario.max_power_w:.9g} W"
        )
    if precoders is not None and not (norm := np.linalg.norm(precoders, axis=-1).max()) <= 1 + SLACK:
        raise InputError(f"infeasible allocation: precoders must have a norm of at most 1, but one has {norm:.9g}")
    if scenario.duplex == "half" and powers_w[..., 1:].any():
        raise InputError("infeasible allocation: half duplex needs powers_w to be 0 in every slot but slot 0")
    if not (spend_shares.min() >= 0 and spend_shares.max() <= 1):
        raise InputError("infeasible allocation: spend_shares must lie between 0 and 1")
    shared = phases[..., scenario.num_vectors - 1 :, :]
    if shared.shape[-2] > 1:
        difference = shared - shared[..., :1, :]
        if difference.any() and np.abs(unit_phasors(difference) - 1).max() > 10 * SLACK:
            raise InputError(
                f"infeasible allocation: {scenario.beamforming} beamforming needs the same phases "
                f"in every slot from slot {scenario.num_vectors - 1} on"
            )
