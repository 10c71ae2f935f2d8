"""Channels from the files that people save."""

import difflib
import warnings
from collections.abc import Mapping

import numpy as np

from irs_wpcn.formats.array_files import Shape, open_arrays
from irs_wpcn.formats.layouts import LAYOUTS, Reading, find_readings, settle
from irs_wpcn.support.errors import InputError, choose, unknown_name
from irs_wpcn.support.files import PathLike, check_version, existing_file, reading
from irs_wpcn.system import limits
from irs_wpcn.system.channels import CHANNEL_NAMES, Channels, finite_array

FORMAT_VERSION = 1
"""Of the files that `irs-wpcn solve` writes. A file with no `format_version` is a user's own."""
_LINK_NAMES = ("hap_irs_dl", "hap_irs_ul", "irs_device")
_NAMES = (*CHANNEL_NAMES, *_LINK_NAMES)


class AssumptionWarning(UserWarning):
    """A channel file left something open, and this says what was assumed."""


def _locate(stored: list[str], names: Mapping[str, str]) -> dict[str, str]:
    """Map our names to the file's, keeping only the arrays that are needed."""
    mapped = {choose("array name", ours, _NAMES): theirs for ours, theirs in names.items()}
    found = {}
    for ours in _NAMES:
        wanted = mapped.get(ours, ours)
        matches = [wanted] if wanted in stored else [name for name in stored if name.lower() == wanted.lower()]
        if len(matches) > 1:
            raise InputError(f"{' and '.join(matches)} could each be {ours}; choose with names= (--names {ours}=...)")
        if matches:
            found[ours] = matches[0]
        elif ours in mapped:
            raise unknown_name("variable", wanted, stored)
    if "cascade_dl" in found and "cascade_ul" in found:
        found = {ours: theirs for ours, theirs in found.items() if ours not in _LINK_NAMES}
    by_link = ("cascade_dl" not in found and found.keys() & _LINK_NAMES) or "hap_irs_ul" in found
    needed = ["direct_dl", *(["irs_device"] if by_link else [])]
    needed += [] if "cascade_dl" in found else ["hap_irs_dl" if by_link else "cascade_dl"]
    for ours in needed:
        if ours not in found:
            raise InputError(
                f"it has no {ours}, among {', '.join(stored[:12]) or 'no variables'}. It needs direct_dl, with "
                f"cascade_dl or with hap_irs_dl and irs_device; map other names with names= (--names {ours}=YOURS)"
            )
    return found


def _fitting_readings(shapes: dict[str, Shape], layout: str | None) -> list[Reading]:
    for name, shape in shapes.items():
        if len(shape) > 3 or 0 in shape:
            raise InputError(f"{name} has shape {shape}; it must not be empty, nor have more than 3 axes")
    main = "cascade_dl" if "cascade_dl" in shapes else "irs_device"
    return find_readings(shapes, main, (choose("layout", layout, LAYOUTS),) if layout else LAYOUTS)


def _assemble(arrays: dict[str, np.ndarray], unused: list[str], notes: list[str]) -> Channels:
    for link in ("dl", "ul"):
        if f"cascade_{link}" not in arrays and f"hap_irs_{link}" in arrays:
            arrays[f"cascade_{link}"] = arrays["irs_device"] * arrays[f"hap_irs_{link}"]
    if missing := [name for name in ("direct_ul", "cascade_ul") if name not in arrays]:
        arrays |= {name: arrays[name.replace("_ul", "_dl")] for name in missing}
        similar = [
            match for name in (*missing, "hap_irs_ul") for match in difflib.get_close_matches(name, unused, 1, 0.7)
        ]
        hint = f" (if {similar[0]} is an uplink, map it with names= or --names)" if similar else ""
        notes.append(f"no uplink {' or '.join(missing)}; assuming reciprocal links, equal to the downlink{hint}")
    return Channels(
        arrays["direct_dl"][..., 0], arrays["direct_ul"][..., 0], arrays["cascade_dl"], arrays["cascade_ul"]
    )


def load_channels(path: PathLike, *, names: Mapping[str, str] | None = None, layout: str | None = None) -> Channels:
    """Read channels from `.npz` or MATLAB `.mat` (v5 to v7.3), as a batch of shape (N,), even for one draw.

    The file holds `direct_dl` with either `cascade_dl`, or `hap_irs_dl` and `irs_device`. The `_ul` arrays are
    optional. Names may be in any letter case, and other variables are ignored.

    Args:
        names: our names mapped to the file's, such as `{"direct_dl": "Hd"}`.
        layout: the cascades' axes, where the shapes leave them open: "NKM", "KMN", "NMK" or "MKN".

    Warns:
        AssumptionWarning: the uplink was taken as reciprocal, or an ambiguous shape as the documented layout.
    """
    path = existing_file(path)
    with reading(path, "a channel file"), open_arrays(path) as file:
        if file.shapes.get("format_version") in ((), (1, 1)) and "written_by_irs_wpcn" in file.shapes:
            check_version(int(file.read("format_version").item()), FORMAT_VERSION)
            layout = layout or LAYOUTS[0]
        found = _locate(list(file.shapes), names or {})
        try:
            readings = _fitting_readings({ours: file.shapes[theirs] for ours, theirs in found.items()}, layout)
        except InputError:
            for theirs in found.values():  # a cell or object array also has an odd shape, but that is not the cause
                if np.prod(file.shapes[theirs], dtype=float) < 1e4:
                    file.read(theirs)
            raise
        sizes = min((item.sizes for item in readings), key=lambda sizes: sizes["K"])
        limits.check_size(sizes["K"], sizes["M"], sizes["N"])
        arrays = {ours: finite_array(theirs, file.read(theirs), complex) for ours, theirs in found.items()}
        chosen, note = (readings[0], "") if layout else settle(readings, arrays)
        limits.check_size(chosen.sizes["K"], chosen.sizes["M"])
        arrays = {name: chosen.arrange(name, array) for name, array in arrays.items()}
        notes = [note] if note else []
        channels = _assemble(arrays, [name.lower() for name in file.shapes if name not in found.values()], notes)
    for note in notes:
        warnings.warn(f"{path}: {note}", AssumptionWarning, stacklevel=2)
    return channels
