"""The builder of a relaxation's Pyomo model, which scales each of its parts.

It takes leaves with typical values, and returns variables and units. A node's unit is the number
that it is divided by, so that SCIP sees values near 1.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.errors import SolverError
from fblmodel.expressions.atoms import LOG1P
from fblmodel.expressions.facts import bounds
from fblmodel.expressions.nodes import Constant, Leaf, Node, leaf, walk
from fblmodel.expressions.stable import stable_forms, without_complement
from fblmodel.helpers.validation import Array
from fblsolvers.outcome import Status

_HUGE = 1e15  # a bound beyond this is none
# A unit is at least this part of the node's nominal size. A smaller unit resolves small values
# better, but widens the scaled bounds.
_LEAST_UNIT = 1e-2


def unprovable(reason: str) -> SolverError:
    """Return the error that says why there is no proof."""
    return SolverError(f"There is no proof, since {reason}.", Status.UNPROVABLE)


class RelaxationBuilder:
    """This collects the variables and the rows of a relaxation.

    Each leaf has a value at a reference point, and at a nominal point where nothing vanishes.
    """

    def __init__(self) -> None:
        self.model = m = pyo.ConcreteModel("relaxation")
        m.variables, m.rows = pyo.VarList(), pyo.ConstraintList()
        self.zero = self.variable(0.0, 0.0)  # Pyomo refuses a row that holds no variable
        self.leaves: dict[Node, Any] = {}  # each one's variable, in its unit
        self._measured: dict[Node, tuple[Array, Array]] = {}  # values and sizes, at both points

    def add_leaf(self, node: Leaf, values: Array, is_scaled: bool) -> None:
        """Give the leaf a variable. `values` are those at the reference and the nominal point."""
        values = np.clip(np.nan_to_num(values), node.low, node.high)
        self._measured[node] = values, np.abs(values) if is_scaled else np.ones(2)
        self.leaves[node] = variable = self.standing_for(node, self.unit(node))
        if node.is_whole:
            variable.domain = pyo.Integers

    def new_leaf(self, like: Node, low: float, high: float) -> Leaf:
        """Return a new leaf within these bounds, with the values of another node."""
        node = leaf("helper", len(self.leaves), low, high)
        self.add_leaf(node, self._measure(like)[0], is_scaled=False)
        return node

    def value(self, node: Node) -> float:
        """Return the node's value at the reference point."""
        return float(self._measure(node)[0][0])

    def nominal_value(self, node: Node) -> float:
        """Return the node's value at the nominal point."""
        return float(self._measure(node)[0][1])

    def unit(self, node: Node, may_be_small: bool = False) -> float:
        """Return the size of the node's terms at the reference.

        They may all but vanish there, so the nominal size sets a floor, unless `may_be_small`.
        """
        at_reference, at_nominal = self._measure(node)[1]
        sizes = [at_reference, 0.0 if may_be_small and at_reference else _LEAST_UNIT * at_nominal]
        return float(max((size for size in sizes if size < np.inf), default=0.0)) or 1.0

    def variable(self, low: float = -np.inf, high: float = np.inf) -> Any:
        """Return a new variable. Bounds that are too large for SCIP move outwards."""
        variable = self.model.variables.add()
        variable.setlb(min(low, _HUGE) if low > -_HUGE else None)
        variable.setub(max(high, -_HUGE) if high < _HUGE else None)
        return variable

    def standing_for(self, node: Node, unit: float, least: float = -np.inf) -> Any:
        """Return a new variable with the range of node / unit, but not below `least`."""
        with np.errstate(over="ignore"):
            low, high = np.divide(bounds(node), unit).tolist()
        return self.variable(max(low, least), max(high, least))

    def switch(self) -> Any:
        """Return a new binary variable."""
        switch = self.variable(0, 1)
        switch.domain = pyo.Binary
        return switch

    def at_most_zero(self, body: Any) -> None:
        """Add the row body ≤ 0."""
        self.model.rows.add(body + self.zero <= 0)

    def equal_to_zero(self, body: Any) -> None:
        """Add the row body = 0."""
        self.model.rows.add(body + self.zero == 0)

    @np.errstate(all="ignore")
    def _measure(self, root: Node) -> tuple[Array, Array]:
        """Return the node's values and the sizes of its terms, each at both points."""
        known = self._measured
        for node in walk([root], lambda n: () if n in known else n.operands):
            if isinstance(node, Constant):
                known[node] = np.full(2, node.number), np.full(2, abs(node.number))
            elif node not in known and node.atom is LOG1P and without_complement(node):
                known[node] = self._measure(stable_forms([node])[0])
            elif node not in known and node.atom:
                x, sizes = map(np.array, zip(*(known[part] for part in node.operands), strict=True))
                values = node.atom.value(x)
                known[node] = values, node.atom.size(x, sizes, values)
        return known[root]
