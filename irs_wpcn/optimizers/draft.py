"""What a method hands to `solve`, which scores it."""

from typing import NamedTuple

import numpy as np

from irs_wpcn.optimizers.solution import History


class Draft(NamedTuple):
    """An unscored result for a flat batch of n draws, in units of the frame and of Pmax."""

    phases: np.ndarray
    """Radians, (n, K+1, M)."""
    time_shares: np.ndarray
    """(n, K+1)."""
    power_shares: np.ndarray
    """(n, K+1)."""
    converged: np.ndarray
    """(n,)."""
    histories: list[History]
    """Empty for a method that does not iterate."""

    @classmethod
    def join(cls, parts: list["Draft"]) -> "Draft":
        """Concatenate the results of consecutive blocks of draws."""
        phases, time_shares, power_shares, converged = (
            np.concatenate([part[field] for part in parts]) for field in range(4)
        )
        return cls(phases, time_shares, power_shares, converged, [item for part in parts for item in part.histories])
