"""Which columns of a user's table describe a rectifier or a surface, and in which units."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.support.tables import Column, distinct

_UNITS = {
    "dBm": "dbm",
    "dBW": "dbw",
    "dB": "db",
    "mW": "mw|milliwatts?",
    "µW": "[uµμ]w|microwatts?",
    "nW": "nw|nanowatts?",
    "W": "w|watts?",
    "percent": r"(?:\w*)%|percent(?:age)?|pct",
    "fraction": "fraction|ratio|linear|lin",
    "degrees": r"(?:\w*)°|deg(?:rees?)?",
    "radians": "rad(?:ians?)?",
    "another unit": "[mkuµμ]?(?:v|a|ohms?|ω)|[kmg]?hz|volt(?:s|age)?|current|cm2|m2|cm²|m²",
}
_TO_WATTS: dict[str, Callable[[float], float]] = {
    "dBm": lambda value: 10 ** ((min(value, 300) - 30) / 10),
    "dBW": lambda value: 10 ** (min(value, 300) / 10),
    "W": lambda value: value,
    "mW": lambda value: value / 1e3,
    "µW": lambda value: value / 1e6,
    "nW": lambda value: value / 1e9,
}
_NOISE = 0.03
"""How far below 0, as a share of the largest value, a reading may lie and count as 0."""


class Points(NamedTuple):
    """A table in SI units and rising order, and what was assumed to read it."""

    inputs: np.ndarray
    outputs: np.ndarray
    assumed: list[str]


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(dBm|dBW|dB|[mnuµμ]W)(?![a-z])", r" \1", name)
    return re.split(r"[\s_()\[\]{}/,:.|-]+", spaced.lower())


def _unit(text: str) -> str:
    found = [unit for word in _words(text) for unit, spelling in _UNITS.items() if re.fullmatch(spelling, word)]
    return found[-1] if found else ""


def _unit_of(column: Column) -> str:
    return _unit(column.name) or next((_unit(unit) or "another unit" for unit in column.units if unit), "")


def _named(column: Column, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(column.name))


def _only(columns: list[Column], role: str, all_columns: list[Column], example: str) -> Column:
    if len(columns) > 1:
        raise InputError(f"the columns {[column.name for column in columns]} could each be the {role}; keep one")
    if not columns:
        names = [column.name for column in all_columns]
        raise InputError(f"none of the columns {names} is the {role}; head the table as in {example!r}")
    return columns[0]


def _numbers(column: Column, decibels: bool = False) -> np.ndarray:
    for line, cell, value in zip(column.lines, column.cells, column.values, strict=True):
        if not math.isfinite(value) and not (decibels and value == -math.inf):
            raise InputError(f"line {line} has {cell!r} for {column.name or 'a value'}, which is NaN or no number")
    return np.array(column.values)


def _watts(column: Column, unit: str) -> np.ndarray:
    units = [_unit(own) if own else unit for own in column.units]
    if any(unit not in _TO_WATTS for unit in units):
        raise InputError(f"{column.name or 'the first column'} needs a unit in its header: dBm, W, mW or µW")
    values = _numbers(column, unit.startswith("dB"))
    return np.array([_TO_WATTS[unit](value) for unit, value in zip(units, values, strict=True)])


def _efficiency(column: Column, assumed: list[str]) -> np.ndarray:
    values, unit, name = _numbers(column), _unit_of(column), column.name or "the second column"
    if unit not in ("", "percent", "fraction"):
        raise InputError(f"{name} must be in percent or a fraction")
    if not unit and 1 < values.max() <= 2:
        raise InputError(
            f"{name} peaks at {values.max():g}: above 1 for a fraction, and low for percent; give its unit"
        )
    if unit == "percent" and values.max() <= 1 and not any(column.units):
        assumed.append(f"{name} is in percent, as it says, though it never exceeds 1")
    unit = unit or ("percent" if values.max() > 1 else "fraction")
    if not column.name:
        assumed.append(f"the second column is the efficiency, {'in percent' if unit == 'percent' else 'as a fraction'}")
    return values / 100 if unit == "percent" else values


def _one_curve(key: Column, others: list[Column], points: Points) -> Points:
    """Sort the rows, and refuse those of several measurements."""
    pairs = np.unique(np.stack(points[:2], 1), axis=0)
    repeats = len(set(pairs[:, 0])) < len(pairs)
    for column in sorted(others, key=lambda column: len(set(column.cells))):
        separates = len(set(zip(points.inputs, column.cells, strict=True))) >= len(pairs)
        is_setting = _named(column, r"freq\w*|band|[kmg]hz|load")
        if 1 < len(set(column.cells)) < len(column.cells) and ((repeats and separates) or is_setting):
            first = column.cells[0] if math.isnan(column.values[0]) else float(column.values[0])
            raise InputError(
                f"it holds a curve for each {column.name} of {distinct(column)}; choose one, with "
                f"where={{{column.name!r}: {first!r}}} or FILE:{column.name}={column.cells[0]}".replace(".0}", "}")
            )
    if repeats:
        twice = key.cells[points.inputs.tolist().index(pairs[np.diff(pairs[:, 0]).argmin(), 0])]
        raise InputError(f"{key.name or 'the first column'} has {twice} twice, with different results; keep one")
    return Points(pairs[:, 0], pairs[:, 1], points.assumed)


def _numeric(columns: list[Column]) -> list[Column]:
    numeric = [column for column in columns if not all(map(math.isnan, column.values))]
    if not any(column.name for column in columns) and len(numeric) != 2:
        raise InputError(f"it has {len(numeric)} columns of numbers and no header to tell them apart")
    return [column for column in numeric if _unit_of(column) != "another unit"]


def harvester_points(columns: list[Column]) -> Points:
    """A rectifier's input and output powers in watts."""
    numeric, assumed, example = _numeric(columns), [], "input_dbm,efficiency_percent"
    shares = [c for c in numeric if _named(c, r"eff\w*|η\w*|eta|pce") or _unit_of(c) in ("percent", "fraction")]
    rest = [column for column in numeric if column not in shares]
    outputs = [column for column in rest if _named(column, r"p?(out|dc|harv|rectified)\w*")]
    rest = [column for column in rest if column not in outputs]
    powers = [column for column in rest if _unit_of(column) in _TO_WATTS]
    named = [
        column for column in powers or rest if _named(column, r"p?(in|rf|rx)|(input|incident|receiv|level|power)\w*")
    ]
    inputs = named or powers[:1] or (rest[:1] if len(numeric) == 2 else [])
    source = _only(inputs, "input power", columns, example)
    if not outputs and not shares:  # of two columns, the other is the result
        others = [column for column in (rest if len(numeric) == 2 else powers) if column is not source]
        outputs = [column for column in others if _unit_of(column) or max(column.values) <= 0]
        shares = [] if outputs or source is not numeric[0] else [column._replace(name="") for column in others]
    unit = _unit_of(source)
    if not unit and min(source.values) < 0:
        unit = "dBm"
        assumed.append(f"{source.name or 'the first column'} is the input in dBm")
    input_w = _watts(source, unit)
    if len(shares) > 1 or not outputs:
        result = _only(shares, "output power or efficiency", columns, example)
        readings = _efficiency(result, assumed)
        output_w = readings * input_w
    else:
        result = _only(outputs, "output power", columns, example)
        if not (unit := _unit_of(result)) and max(result.values) < 0:
            unit = "dBm"
            assumed.append(f"{result.name or 'the second column'} is the output in dBm")
        readings = output_w = _watts(result, unit)
        if shares and (abs(_efficiency(shares[0], []) * input_w - output_w) > 0.05 * abs(input_w)).any():
            raise InputError(f"{result.name} and {shares[0].name} disagree by more than 5 points; keep one")
    if (noisy := (readings < 0) & (readings >= -_NOISE * readings.max())).any():
        assumed.append(f"{result.cells[noisy.argmax()]}, a little below 0, is 0")
    rest = [column for column in columns if column.cells is not source.cells and column.cells is not result.cells]
    return _one_curve(source, rest, Points(input_w, np.where(noisy, 0.0, output_w), assumed))


def surface_points(columns: list[Column]) -> Points:
    """An element's phases in radians and its linear amplitudes."""
    numeric, assumed, example = _numeric(columns), [], "phase_deg,amplitude_db"
    angles = [
        c for c in numeric if _named(c, r"(phase|angle)s?|theta|phi|arg|[θφ]") or _unit_of(c) in ("degrees", "radians")
    ]
    source = _only(angles or (numeric[:1] if len(numeric) == 2 else []), "phase", columns, example)
    rest = [column for column in numeric if column is not source]
    named = [c for c in rest if _named(c, r"(amp|mag|refl)\w*|gain|loss|s11|beta|[βγ]") or _unit_of(c) == "dB"]
    result = _only(named or (rest if len(numeric) == 2 else []), "amplitude", columns, example)
    phases, amplitudes, unit = _numbers(source), _numbers(result, _unit_of(result) == "dB"), _unit_of(result)
    in_degrees = _unit_of(source) == "degrees" or (not _unit_of(source) and abs(phases).max() > 2 * np.pi + 0.01)
    if not _unit_of(source) and (in_degrees or not angles):
        assumed.append(f"{source.name or 'the first column'} is the phase in {'degrees' if in_degrees else 'radians'}")
    if not unit and amplitudes.max() <= 0 > amplitudes.min():
        unit = "dB"
        assumed.append(f"{result.name or 'the second column'} is the amplitude in dB")
    if unit not in ("", "dB", "percent", "fraction") or (unit != "dB" and _named(result, "loss|power")):
        raise InputError(f"{result.name} must be a linear amplitude, or in dB")
    if unit == "dB":
        amplitudes = 10 ** ((-abs(amplitudes) if _named(result, "loss") else amplitudes.clip(max=300)) / 20)
    points = Points(
        np.radians(phases) if in_degrees else phases, amplitudes / (100 if unit == "percent" else 1), assumed
    )
    return _one_curve(source, [column for column in columns if column is not source and column is not result], points)
