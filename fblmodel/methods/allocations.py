"""What a method returns for a block of draws."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fblmodel.inputs import Array


@dataclass
class Allocations:
    """A row for each draw. A draw that is "infeasible" or "failed" holds NaN."""

    power: Array
    error: Array
    status: Any  # an object array of strings
    upper_bound: Array | None = None
    messages: dict[int, str] = field(default_factory=dict)  # why a row has no answer

    @classmethod
    def converged(cls, power: Array, error: Array) -> "Allocations":
        return cls(power, error, np.full(len(power), "converged", dtype=object))
