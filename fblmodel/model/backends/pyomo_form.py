"""A smooth program as a Pyomo model. Its scales, its bounds and its data are mutable."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.errors import InputError
from fblmodel.expressions import formulas
from fblmodel.expressions.atoms import SUM
from fblmodel.expressions.black_boxes.atoms import without_form
from fblmodel.expressions.expansion import expand
from fblmodel.expressions.nodes import Constant, Node, Point, fold, leaves, walk, with_numbers
from fblmodel.expressions.simplify import simplify_all
from fblmodel.model.program import SmoothProgram, defined
from fblmodel.model.reductions.scaling import ScaledProgram
from fblsolvers.casadi_translation import opaque
from fblsolvers.repeated import Numbers, load

_QUICK_LOG_TAIL = opaque("log_tail", formulas.log_tail)
_OTHER_SOLVERS = "Solve this model with the solver 'ipopt' or 'slsqp'."
_LARGEST = 1e150  # stands for infinite data, which only a row that is set free can have


def numbers_of(scaled: ScaledProgram) -> Numbers:
    """Return the arrays of one solve. The parameters are the units and the data."""
    data = scaled.program.parameter_tape.values(scaled.start_point)
    if not np.isfinite(data).all():
        data = np.fmax(np.minimum(data, _LARGEST), -_LARGEST)
    parameters = np.concatenate([scaled.units, data, scaled.row_units, [scaled.objective_unit]])
    ends = scaled.row_low, scaled.row_high
    return Numbers(scaled.start, scaled.low, scaled.high, parameters, *ends)


class PyomoForm:
    """`for_casadi` keeps each log Q as one node, which only our IPOPT can read."""

    def __init__(self, program: SmoothProgram, for_casadi: bool = False) -> None:
        for node in program.black_boxes[:1]:
            raise InputError(
                f"Pyomo cannot take this model, since {without_form(node)}. {_OTHER_SOLVERS}"
            )
        epigraph, tape = program.epigraph, program.epigraph.tape
        columns = expand([*tape.variables.leaves, *tape.auxiliaries])
        data = expand(program.parameters)
        self._program, self._for_casadi = program, for_casadi
        self.model = m = pyo.ConcreteModel("fblmodel")
        m.scaled = pyo.Var(range(len(columns)))
        m.unit, m.data = _parameters(len(columns)), _parameters(len(data))
        m.row_unit, m.objective_unit = _parameters(len(epigraph.owners)), _parameters(1)
        m.shared = pyo.Expression(pyo.Any)
        self._given: dict[Node, Any] = dict(zip(data, m.data.values(), strict=True))
        self._given |= {node: m.unit[k] * m.scaled[k] for k, node in enumerate(columns)}
        *bodies, goal = self._expressions(
            expand([*(row.node for row in epigraph.rows), epigraph.objective])
        )
        m.rows = pyo.Constraint(
            range(len(bodies)), rule=lambda m, k: (None, bodies[k] / m.row_unit[k], 0)
        )
        m.objective = pyo.Objective(expr=goal / m.objective_unit[0], sense=pyo.maximize)
        self.parts = (
            list(m.scaled.values()),
            [
                item
                for part in (m.unit, m.data, m.row_unit, m.objective_unit)
                for item in part.values()
            ],
            list(m.rows.values()),
        )

    def load(self, scaled: ScaledProgram) -> None:
        load(*self.parts, numbers_of(scaled))

    def of(self, nodes: list[Node], point: Point) -> dict[int, Any]:
        """Return Pyomo's form of smooth expressions in the variables, at this point's data."""
        program = self._program
        data = {x.name: point[x.name] for x in leaves(nodes) if x.is_data}
        plain = [form.node for form in simplify_all(defined(with_numbers(nodes, data)))]
        forms = simplify_all(program.coordinates.substituted(plain))
        return dict(enumerate(self._expressions([form.node for form in forms])))

    def _expressions(self, nodes: Sequence[Node]) -> list[Any]:
        def children(node: Node) -> Sequence[Node]:
            return () if node in self._given else node.operands

        uses = Counter(part for node in walk(nodes, children) for part in children(node))
        functions = SimpleNamespace(**vars(pyo), shared=self._named)
        functions.log_tail = _QUICK_LOG_TAIL if self._for_casadi else partial(self._log_tail, pyo)

        def build(node: Node, parts: list[Any]) -> Any:
            if node in self._given or isinstance(node, Constant):
                return node.number if isinstance(node, Constant) else self._given[node]
            assert node.atom
            if node.atom.length or not node.atom.formula:
                raise InputError(f"Pyomo has no form for {node.atom.name}. {_OTHER_SOLVERS}")
            built = node.atom.formula(functions, *parts)
            # Pyomo would copy a shared sum into each of its users.
            is_shared = uses[node] > 1 and (node.atom is SUM or not self._for_casadi)
            return self._named(built) if is_shared else built

        return fold(nodes, build, children)

    def _named(self, expression: Any) -> Any:
        return self.model.shared.add(len(self.model.shared), expression)

    def _log_tail(self, functions: Any, t: Any) -> Any:
        return formulas.log_tail(self._named(t), functions)


def _parameters(count: int) -> Any:
    return pyo.Param(range(count), mutable=True, initialize=1.0, within=pyo.Any)
