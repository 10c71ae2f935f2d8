"""What every solver returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_wpcn.system.allocation import Allocation


class ConvergenceWarning(UserWarning):
    """A solver stopped early and returned its last feasible point."""


@dataclass(frozen=True, eq=False)
class History:
    """One draw's progress. It indexes, iterates and converts to an array as `objective`.

    Attributes:
        objective: bit/Hz after each iteration. For the penalty method, the penalised objective per outer iteration.
        violation: the penalty method's constraint violation ξ per outer iteration; None for other methods.
    """

    objective: np.ndarray
    violation: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, index: Any) -> Any:
        return self.objective[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.objective, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's result. For one draw the fields are scalars; for a batch, arrays of the batch's shape.

    Attributes:
        allocation: always feasible.
        sum_throughput: Σ_k weight_k R[k] of `allocation` in bit/Hz, as `throughput` scores it.
        iterations: how many the method took.
        converged: whether it met its stopping rule with no failed step.
        history: a `History`, or for a batch a list with one per draw.
        objective: what was maximised, the scenario's `utility`, in bit/Hz. By default it is `sum_throughput`.
    """

    allocation: Allocation
    sum_throughput: Any
    iterations: Any
    converged: Any
    history: Any
    objective: Any = None

    def __post_init__(self) -> None:
        if self.objective is None:
            self.__dict__["objective"] = self.sum_throughput

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()  # a pickle of release 0.1 holds no objective
