"""The user's own variables in a scenario's objective and rules, as one flat array."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fblmodel.expressions.frontend.variables import declarations, leaves_of, values_by_name
from fblmodel.expressions.nodes import Node, leaves
from fblmodel.expressions.tape import Layout
from fblmodel.helpers.validation import Array


class UserVariables:
    def __init__(self, nodes: Iterable[Node]) -> None:
        self.declared = declarations(leaves(nodes))
        self.layout = Layout([x for own in self.declared.values() for x in leaves_of(own)])
        self.low, self.high = (
            np.array([(x.low, x.high) for x in self.layout.leaves]).reshape(-1, 2).T
        )
        self.is_whole = np.array([x.is_whole for x in self.layout.leaves], bool)
        self.nearest_to_zero = np.clip(0.0, self.low, self.high)
        self._shapes = {own.key: np.zeros(own.size) for own in self.declared.values()}

    def __bool__(self) -> bool:
        return bool(self.declared)

    def named(self, flat: Array) -> dict[str, Any]:
        """As a point holds them."""
        return self.layout.scatter(flat, self._shapes)

    def values(self, flat: Array) -> dict[str, Any]:
        """As a result gives them."""
        return values_by_name(self.declared, self.named(flat))

    def with_starts(self, flat: Array) -> Array:
        given = {x.key: x.numbers["start"] for x in self.declared.values() if "start" in x.numbers}
        return self.layout.gather(self.named(flat) | given)
