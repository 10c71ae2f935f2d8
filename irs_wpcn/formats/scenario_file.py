"""Scenario fields from a TOML file, however an editor saved it."""

import codecs
import tomllib
from typing import Any

from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import PathLike, check_version, existing_file, reading
from irs_wpcn.support.options import parse_field, plain_minus
from irs_wpcn.system.scenario import Scenario

FORMAT_VERSION = 1
_MAX_BYTES = 2**20
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PASTED = str.maketrans(
    {"“": '"', "”": '"', "‘": "'", "’": "'", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content:  # UTF-16 without a mark: ASCII leaves every second byte 0
        return content.decode("utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and values are ASCII, so a wrong guess at the code page can only garble a comment.
        return content.decode("cp1252", errors="replace")


def read_scenario_fields(path: PathLike) -> dict[str, Any]:
    """Return the checked fields of a scenario file, which lists them at the top level or under `[scenario]`."""
    path = existing_file(path)
    with reading(path, "a TOML file"):
        if path.stat().st_size > _MAX_BYTES:
            raise InputError("too large for a scenario file; the limit is 1 MiB")
        text = plain_minus(_decode(path.read_bytes())).translate(_PASTED).replace("\r\n", "\n").replace("\r", "\n")
        if not text.strip():
            raise InputError("the file is empty")
        try:
            stored = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f'not valid TOML: {error}. Words need quotes, as in duplex = "half" or weights = "none"'
            ) from None
        check_version(stored.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
        fields: dict[str, Any] = {}
        for key, value in stored.items():
            entries = value if key.lower() == "scenario" and isinstance(value, dict) else {key: value}
            for name, clean in (parse_field(Scenario, "key", *entry) for entry in entries.items()):
                if name in fields:
                    raise InputError(f"{name} is given twice")
                fields[name] = clean
        return fields
