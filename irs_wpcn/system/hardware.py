"""Real hardware, as tables: a non-linear energy harvester, and a surface whose amplitude depends on its phase."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from irs_wpcn.support.arrays import Array, PiecewiseLinear, like, namespace, search_sorted
from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, existing_file, reading
from irs_wpcn.support.options import number, several
from irs_wpcn.support.tables import read_columns
from irs_wpcn.system.channels import finite_array
from irs_wpcn.system.hardware_tables import harvester_points, surface_points
from irs_wpcn.system.limits import MAX_TABLE_POINTS
from irs_wpcn.system.phasors import unit_phasors

_TURN = 2 * np.pi
_LEVEL_DBM = number(-150, 40)


def dbm_to_w(level_dbm: Any) -> Any:
    """Convert dBm to watts."""
    return 10 ** ((level_dbm - 30) / 10)


def w_to_dbm(power_w: Any) -> Any:
    """Convert watts to dBm."""
    return 10 * np.log10(power_w + 1e-300) + 30


class _Table:
    """What both tables share: two columns of equal length, kept as tuples so that a scenario stays hashable."""

    def _columns(self, *names: str) -> list[np.ndarray]:
        first, second = columns = [finite_array(name, getattr(self, name), float) for name in names]
        if first.ndim != 1 or first.shape != second.shape or not first.size:
            raise InputError(f"{' and '.join(names)} must be lists of one length, not {first.shape} and {second.shape}")
        if len(first) > MAX_TABLE_POINTS:
            raise InputError(f"the table has {len(first)} points, and the limit is {MAX_TABLE_POINTS}; thin it out")
        vars(self).update({name: tuple(column.tolist()) for name, column in zip(names, columns, strict=True)})
        return columns

    @classmethod
    def _read(cls, path: PathLike, where: Mapping[str, Any] | None, interpret: Callable[..., Any], *more: Any) -> Self:
        with reading(path := existing_file(path), "a CSV table"):
            *columns, assumed = interpret(read_columns(path, where))
            table = cls(*columns, *more)
        if assumed:
            warnings.warn(f"{path}: assumed that {'; '.join(assumed)}", stacklevel=3)
        return table

    @classmethod
    def _from_text(cls, text: str) -> Self:
        raise NotImplementedError

    @classmethod
    def parse(cls, name: str, value: Any) -> Self:
        """The scenario field `name`, from the object itself, its stored dict, a path, or a flag's text."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str | Path):
            return cls._from_text(str(value).strip())
        keys = list(vars(cls)["__annotations__"])
        if not isinstance(value, Mapping) or not set(keys[:2]) <= set(value) <= set(keys):
            found = f"the keys {list(value)}" if isinstance(value, Mapping) else type(value).__name__
            raise InputError(f"{name} must be a {cls.__name__}, a CSV file or a dict of {', '.join(keys)}, not {found}")
        return cls(**value)


def _file_and_choices(text: str) -> tuple[str, dict[str, str]]:
    """Split FILE:COLUMN=VALUE,..."""
    file, colon, choices = text.rpartition(":")
    if Path(text).exists() or not colon or not Path(file).is_file():
        return text, {}
    return file, {name.strip(): value for name, _, value in (choice.partition("=") for choice in choices.split(","))}


@dataclass(frozen=True)
class Harvester(_Table):
    """A rectifier's DC output against its RF input, both in watts.

    It is linear between the points, runs straight to the origin below the first, and is constant above the last.
    """

    input_w: Any
    output_w: Any

    def __post_init__(self) -> None:
        input_w, output_w = self._columns("input_w", "output_w")
        if input_w.min() < 0 or input_w.max() > 10 or input_w[input_w > 0].min(initial=np.inf) >= 1:
            raise InputError(
                f"input_w runs from {input_w.min():g} to {input_w.max():g}, which looks like dBm or mW; "
                "give watts, 10 ** (dBm / 10 - 3), up to 10 W"
            )
        if np.diff(input_w).min(initial=1) <= 0:
            raise InputError("input_w must be strictly increasing")
        if output_w.min() < 0:
            raise InputError(f"output_w must be in watts, not dBm, and never negative, but one is {output_w.min():g}")
        if not output_w.any():
            raise InputError("output_w is 0 throughout, so nothing could be harvested")
        if (above := output_w > input_w * (1 + 1e-12)).any():
            raise InputError(
                f"the output is above the input: {output_w[above][0]:g} W from {input_w[above][0]:g} W is an "
                "efficiency above 100%; check the units"
            )

    @classmethod
    def piecewise(cls, efficiency: float = 0.35, sensitivity_dbm: float = -22, saturation_dbm: float = -8) -> Self:
        """Nothing up to the sensitivity, then rising with slope `efficiency` up to the saturation."""
        slope = number(0, 1, above=True)("efficiency", efficiency)
        low, high = _LEVEL_DBM("sensitivity_dbm", sensitivity_dbm), _LEVEL_DBM("saturation_dbm", saturation_dbm)
        if high <= low:
            raise InputError(f"saturation_dbm must be above sensitivity_dbm, but {high:g} is not above {low:g}")
        return cls([dbm_to_w(low), dbm_to_w(high)], [0.0, slope * (dbm_to_w(high) - dbm_to_w(low))])

    @classmethod
    def logistic(cls, saturation_w: float = 0.024, steepness_per_w: float = 150, midpoint_w: float = 0.014) -> Self:
        """The sigmoid model, M (1 − exp(−a x)) / (1 + exp(−a (x − b))), with M, a and b in that order."""
        most = number(0, 10, above=True)("saturation_w", saturation_w)
        a, b = number(0, above=True)("steepness_per_w", steepness_per_w), number(0, 10)("midpoint_w", midpoint_w)
        return cls.from_function(lambda x: -most * np.expm1(-a * x) / (1 + np.exp(min(-a * (x - b), 700))))

    @classmethod
    def from_function(cls, function: Callable[[float], float], low_dbm: float = -60, high_dbm: float = 30) -> Self:
        """Tabulate `function`, from input watts to output watts, at 901 levels from `low_dbm` to `high_dbm`."""
        input_w = dbm_to_w(np.linspace(_LEVEL_DBM("low_dbm", low_dbm), _LEVEL_DBM("high_dbm", high_dbm), 901))
        try:
            output_w = [float(function(power_w)) for power_w in input_w]
        except Exception as error:
            raise InputError(f"the function must map watts to watts, but raised {error!r}") from error
        return cls(input_w, output_w)

    @classmethod
    def from_csv(cls, path: PathLike, where: Mapping[str, Any] | None = None) -> Self:
        """Read inputs in dBm, W, mW or µW, and outputs in those or as an efficiency, in percent or as a fraction.

        `where` keeps the rows with these values, as in `{"frequency_mhz": 868}`. A warning names any assumption.
        """
        return cls._read(path, where, harvester_points)

    @classmethod
    def _from_text(cls, text: str) -> Self:
        if text.lower() in ("piecewise", "logistic"):
            return getattr(cls, text.lower())()
        if text.lower().startswith("piecewise:") or ("," in text and not set(text) - set("0123456789.,:+-−–eE ")):
            return cls.piecewise(*several(number(), length=3)("harvester", text.rpartition(":")[2]))
        return cls.from_csv(*_file_and_choices(text))

    @cached_property
    def _curve(self) -> PiecewiseLinear:
        origin = [0.0] * (self.input_w[0] > 0)
        return PiecewiseLinear(np.array([*origin, *self.input_w]), np.array([*origin, *self.output_w]))

    def __call__(self, received_w: Array) -> Array:
        """The harvested power in watts, for NumPy or torch."""
        return self._curve(received_w)

    @cached_property
    def peak_efficiency(self) -> float:
        """The largest output over input at any level. Along a straight piece it lies at an end."""
        return max(output / power for power, output in zip(self.input_w, self.output_w, strict=True) if power)

    def __str__(self) -> str:
        low, high = w_to_dbm(self._curve.knots[[1, -1]])
        return f"{len(self.input_w)} points from {low:.4g} to {high:.4g} dBm, peak {self.peak_efficiency:.1%}"


@dataclass(frozen=True)
class Surface(_Table):
    """An element's reflection amplitude against its phase in radians: linear between the points, and periodic.

    If `discrete`, the points are the element's only states, and a phase selects the nearest. Of two points a whole
    turn apart, the stronger stands.
    """

    phases: Any
    amplitudes: Any
    discrete: bool = False

    def __post_init__(self) -> None:
        phases, amplitudes = self._columns("phases", "amplitudes")
        if self.discrete not in (True, False):
            raise InputError(f"discrete must be true or false, not {self.discrete!r}")
        vars(self)["discrete"] = bool(self.discrete)
        if np.ptp(phases) > _TURN + 0.01 or abs(phases).max() > 2 * _TURN:
            raise InputError(
                f"phases run from {phases.min():g} to {phases.max():g}, beyond one turn; give radians, not degrees"
            )
        if len(set(self.phases)) < len(phases):
            raise InputError("phases must not repeat")
        if amplitudes.min() < 0 or amplitudes.max() > 1 or not amplitudes.any():
            raise InputError(
                f"amplitudes run from {amplitudes.min():g} to {amplitudes.max():g}, but a passive element's are "
                "linear, not dB, from 0 to 1: none above 1, and not all 0"
            )

    @classmethod
    def practical(cls) -> Self:
        """Abeywickrama, Zhang, Wu and Yuen's model, 0.2 + 0.8 ((sin(θ − 0.43π) + 1) / 2)^1.6, every 5°."""
        phases = np.linspace(0, _TURN, 72, endpoint=False)
        return cls(phases, 0.2 + 0.8 * ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6)

    @classmethod
    def from_csv(cls, path: PathLike, where: Mapping[str, Any] | None = None, *, discrete: bool = False) -> Self:
        """Read phases in degrees or radians, and amplitudes that are linear or in dB. `where` is as for a harvester."""
        return cls._read(path, where, surface_points, discrete)

    @classmethod
    def _from_text(cls, text: str) -> Self:
        if text.lower() == "practical":
            return cls.practical()
        file, where = _file_and_choices(text)
        discrete = where.pop("discrete", "false").lower() in ("", "true")
        return cls.from_csv(file, where, discrete=discrete)

    @cached_property
    def states(self) -> tuple[np.ndarray, np.ndarray]:
        """The points' phases, rising within [0, 2π), and their amplitudes."""
        order = np.argsort(self.amplitudes)[::-1]
        phases = np.array(self.phases)[order] % _TURN
        phases[phases > _TURN - 1e-9] = 0.0
        first = np.unique(phases.round(9), return_index=True)[1]
        return phases[first], np.array(self.amplitudes)[order][first]

    @cached_property
    def _curve(self) -> PiecewiseLinear:
        phases, amplitudes = self.states
        return PiecewiseLinear(np.r_[phases[-1] - _TURN, phases, phases[0] + _TURN], np.pad(amplitudes, 1, "wrap"))

    def __call__(self, phases: Array) -> Array:
        """The complex reflection coefficients, for NumPy or torch."""
        curve, turned = self._curve, phases - _TURN * namespace(phases).floor(phases / _TURN)
        if not self.discrete:
            return curve(turned) * unit_phasors(phases)
        nearest = search_sorted((curve.knots[1:] + curve.knots[:-1]) / 2, turned)
        return like(phases, curve.values)[nearest] * unit_phasors(like(phases, curve.knots))[nearest]

    def __str__(self) -> str:
        kind = "states" if self.discrete else "points"
        return f"{len(self.phases)} {kind} of amplitude {min(self.amplitudes):.3g} to {max(self.amplitudes):.3g}"
