"""Dataclass fields that carry their own help text, limits and parsing.

One declaration serves keyword arguments, TOML files and command-line flags.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

from irs_wpcn.support.errors import InputError, choose, unknown_name

Parser = Callable[[str, Any], Any]
"""Takes a field's name and a value or its text; returns the clean value or raises `InputError`."""

_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒－", "-"))


def plain_minus(text: str) -> str:
    """Replace the minus signs that PDFs and word processors paste with the ASCII one."""
    return text.translate(_DASHES)


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Parser:
    """A finite float in [low, high], or in (low, high] with `above`."""

    def parse(name: str, value: Any) -> float:
        try:
            if isinstance(value, bool):
                raise TypeError
            result = float(plain_minus(value) if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must be a number, not {value!r}") from None
        if not math.isfinite(result):
            raise InputError(f"{name} must be finite, not {result}")
        if result < low or (above and result == low):
            raise InputError(f"{name} must be {'above' if above else 'at least'} {low:.10g}, not {result:.10g}")
        if result > high:
            raise InputError(f"{name} must be at most {high:.10g}, not {result:.10g}")
        return result

    return parse


def integer(low: int, high: int = 2**53) -> Parser:
    """A whole number in [low, high]."""

    def parse(name: str, value: Any) -> int:
        result = number(low, high)(name, value)
        if not result.is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}")
        return int(result)

    return parse


def choice(*known: str) -> Parser:
    """One of `known`, in any letter case."""
    return lambda name, value: choose(name, value, known)


def text(name: str, value: Any) -> str:
    """Any text."""
    return str(value)


def optional(parser: Parser) -> Parser:
    """As `parser`, or None. TOML and flags spell that "none"."""

    def parse(name: str, value: Any) -> Any:
        absent = value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null"))
        return None if absent else parser(name, value)

    return parse


def several(parser: Parser, *, length: int | None = None, or_one: bool = False) -> Parser:
    """A tuple of what `parser` takes; text is split at commas. With `or_one` a lone value stays a scalar."""

    def parse(name: str, value: Any) -> Any:
        if isinstance(value, str) and "," in value:
            value = value.strip("[]() ").split(",")
        if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
            if or_one:
                return parser(name, value)
            value = [value]
        result = tuple(parser(name, item) for item in value)
        if length is not None and len(result) != length:
            raise InputError(f"{name} must hold {length} numbers, not {len(result)}")
        return result

    return parse


def option(default: Any, parser: Parser, description: str) -> Any:
    """Declare a dataclass field."""
    return dataclasses.field(default=default, metadata={"parser": parser, "help": description})


def parse_fields(instance: Any) -> None:
    """Clean and check every `option` of a frozen dataclass, from its `__post_init__`."""
    for field in dataclasses.fields(instance):
        object.__setattr__(instance, field.name, field.metadata["parser"](field.name, getattr(instance, field.name)))


def parse_field(owner: type, kind: str, key: str, value: Any) -> tuple[str, Any]:
    """Return the field of `owner` that `key` spells, in any letter case and with - or _, and its clean value."""
    fields = {field.name: field for field in dataclasses.fields(owner)}
    name = key.strip().lower().replace("-", "_")
    if name not in fields:
        raise unknown_name(kind, key, fields)
    return name, fields[name].metadata["parser"](name, value)
