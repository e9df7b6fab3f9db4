"""The layout of the variables that a user declares in a scenario's objective and rules.

Expressions go in. Their variables come out as one flat array, with its bounds.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.frontend.variables import declarations, leaves_of, values_by_name
from fblmodel.expressions.nodes import Node, leaves
from fblmodel.helpers.validation import Array


class UserVariables:
    """The user's variables in some expressions, laid out as one flat array."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        self.declared = declarations(leaves(nodes))
        variables = self.declared.values()
        self.layout = Layout([x for variable in variables for x in leaves_of(variable)])
        ranges = np.array([(x.low, x.high) for x in self.layout.leaves]).reshape(-1, 2)
        self.low, self.high = ranges.T
        self.is_whole = self.layout.is_whole
        self.nearest_to_zero = np.clip(0.0, self.low, self.high)
        self._shapes = {variable.key: np.zeros(variable.size) for variable in variables}

    def __bool__(self) -> bool:
        return bool(self.declared)

    def named(self, flat: Array) -> dict[str, Any]:
        """Return the flat values under the keys by which a point holds them."""
        return self.layout.scatter(flat, self._shapes)

    def values(self, flat: Array) -> dict[str, Any]:
        """Return the flat values by the variables' names, as a result gives them."""
        return values_by_name(self.declared, self.named(flat))

    def with_starts(self, flat: Array) -> Array:
        """Return the flat values, with each start that the user gave in its variable's place."""
        given = {x.key: x.numbers["start"] for x in self.declared.values() if "start" in x.numbers}
        return self.layout.gather(self.named(flat) | given)
