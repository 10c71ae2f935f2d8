"""The scenario field that says how the surface is set in each pilot round."""

from pathlib import Path
from typing import Any

import numpy as np

from irs_wpcn.support.errors import InputError, choose
from irs_wpcn.support.files import existing_file, reading
from irs_wpcn.support.tables import read_columns
from irs_wpcn.system.channels import finite_array

NAMED_PATTERNS = ("eigen", "dft", "random")
PhaseTable = tuple[tuple[float, ...], ...]


def parse_patterns(name: str, value: Any) -> str | PhaseTable:
    """One of `NAMED_PATTERNS`, or radians with a row per round: an array, or its .npy or .csv file."""
    if isinstance(value, str) and not Path(value).suffix:
        return choose(name, value, NAMED_PATTERNS)
    if isinstance(value, str | Path):
        with reading(path := existing_file(value), "a table of phases"):
            is_array = path.suffix.lower() == ".npy"
            value = np.load(path) if is_array else np.transpose([column.values for column in read_columns(path)])
    phases = finite_array(name, value, float)
    if phases.ndim != 2 or not phases.size:
        raise InputError(f"{name} must be {', '.join(NAMED_PATTERNS)} or a table of shape (L, M), not {phases.shape}")
    if abs(phases).max() > 4 * np.pi and (phases == phases.round(2)).all():
        raise InputError(f"{name} reaches {abs(phases).max():g}, which looks like degrees; give radians")
    return tuple(map(tuple, phases.tolist()))
