"""IPOPT for a model that is translated once. A solve then touches no Pyomo object."""

import threading
from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from fblsolvers.ipopt.build import (
    CONSTANT_TOLERANCE,
    CONVERGED,
    INVALID_NUMBER,
    OUT_OF_TIME,
    STOPPED,
    Nlp,
    check_options,
    column,
)
from fblsolvers.ipopt.interruption import Deadline
from fblsolvers.ipopt.pyomo_plugin import TERMINATION
from fblsolvers.ipopt.pyomo_reading import Array, Numbers, active_parts
from fblsolvers.ipopt.translation import Translator
from fblsolvers.outcome import Outcome, Status
from fblsolvers.pyomo_adapter import CURRENT_STATUS

_KEPT_BUILDS = 12
_WIDENING = 1e-10  # of each equality, where there are as many as free variables, or more
_SMALL = 5000  # operations in f and g; so small a model takes milliseconds for ten iterations
_SMALL_STOP_PERIOD = 10


class ParametricIpopt:
    def __init__(
        self, model: Any, variables: list[Any], parameters: list[Any], constraints: list[Any]
    ) -> None:
        self._source = (model, variables, parameters, constraints)
        self._functions: _Functions | None = None
        self._nlps: dict[tuple[str, bytes], Nlp] = {}  # the last used comes last
        self._turn = threading.Lock()  # a run that overran its deadline may still be going

    def solve(
        self, numbers: Numbers, options: Mapping[str, Any], time_limit: float | None
    ) -> tuple[Outcome, Array | None]:
        deadline = Deadline(time_limit)
        check_options(*options.items())

        def work() -> tuple[str, Array]:
            with self._turn, np.errstate(all="ignore"):
                return self._run(numbers, options, deadline)

        code, x = deadline.run(work) or (OUT_OF_TIME, None)
        status = Status.FAILED
        if code in TERMINATION:
            status = CURRENT_STATUS.get(TERMINATION[code].name, status)
        if x is None or not np.isfinite(x).all():
            return Outcome(Status.FAILED if code in CONVERGED else status, code), None
        return Outcome(status, code, has_point=code in CONVERGED), x

    def _run(
        self, numbers: Numbers, options: Mapping[str, Any], deadline: Deadline
    ) -> tuple[str, Array]:
        functions = self._functions = self._functions or _Functions(*self._source)
        is_fixed = numbers.low == numbers.high
        free = len(is_fixed) - np.count_nonzero(is_fixed)
        if free < len(is_fixed) or functions.has_constant_rows:
            numbers.start[is_fixed] = numbers.low[is_fixed]
            if not functions.settle_constant_rows(numbers, is_fixed):
                return "Infeasible_Problem_Data", numbers.start
        if not free:
            objective, _ = functions.values(numbers)
            return CONVERGED[0] if np.isfinite(objective) else INVALID_NUMBER, numbers.start

        # IPOPT refuses more equalities than free variables. With as many it ignores the
        # objective, which is wrong if one of them is redundant.
        is_equality = numbers.row_low == numbers.row_high
        if np.count_nonzero(is_equality) >= free:
            margin = _WIDENING * np.maximum(1, np.abs(numbers.row_low[is_equality]))
            numbers.row_low[is_equality] -= margin
            numbers.row_high[is_equality] += margin

        is_bound = np.isfinite(numbers.row_low) | np.isfinite(numbers.row_high)
        held = np.where(is_fixed, numbers.start, 1.0)
        numbers = numbers._replace(parameters=np.concatenate((numbers.parameters, is_bound, held)))
        nlp = self._nlp(functions, options)
        run = nlp.run(numbers, lambda _x: deadline.has_passed())
        if run.code not in (*CONVERGED, STOPPED):
            # A NaN may come from what does not count: a free row, the slope in a fixed
            # variable, or 0 · log x. So try again without those.
            masks = (is_fixed, numbers.parameters == 0)
            has_nan = run.code == INVALID_NUMBER or nlp.is_beside_nan(run.x, numbers)
            if has_nan and any(mask.any() for mask in masks):
                nlp = self._nlp(functions, options, *masks)
                run = nlp.run(numbers, lambda _x: deadline.has_passed())
        return OUT_OF_TIME if run.code == STOPPED else run.code, run.x

    def _nlp(self, functions: "_Functions", options: Mapping[str, Any], *masks: Any) -> Nlp:
        key = (repr(sorted(options.items())), b"".join(mask.tobytes() for mask in masks))
        nlp = self._nlps.pop(key, None)
        if nlp is None:
            problem = functions.simplified(*masks) if masks else functions.problem
            nlp = Nlp(problem, options, _SMALL_STOP_PERIOD if functions.is_small else 1)
        self._nlps[key] = nlp
        if len(self._nlps) > _KEPT_BUILDS:
            del self._nlps[next(iter(self._nlps))]
        return nlp


class _Functions:
    """The objective to minimise, and the rows, in the listed variables and parameters."""

    def __init__(
        self, model: Any, variables: list[Any], parameters: list[Any], constraints: list[Any]
    ) -> None:
        objectives, active = active_parts(model)
        x, p = casadi.SX.sym("x", len(variables)), casadi.SX.sym("p", len(parameters))
        symbols = zip(variables + parameters, [*_entries(x), *_entries(p)], strict=True)
        translator = Translator(True, {id(part): symbol for part, symbol in symbols})
        f = casadi.SX(0)
        for objective in objectives:
            f = int(objective.sense) * translator.translate(objective, objective.expr)
        g = column(translator.translate(row, row.body) for row in constraints)
        for part in (*translator.variables, *set(active).difference(constraints)):
            raise ValueError(f"'{part.name}' is in the model, but is not listed")

        # IPOPT would follow even a free row, so that is switched to zero.
        is_bound = casadi.SX.sym("is_bound", len(constraints))
        self._held = casadi.SX.sym("held", len(variables))  # stand-ins for fixed variables
        self.problem = {
            "x": x,
            "p": casadi.vertcat(p, is_bound, self._held),
            "f": f,
            "g": casadi.SX.binary(casadi.OP_IF_ELSE_ZERO, is_bound, g),
        }
        self._evaluate = casadi.Function("values", [x, p], [f, g])
        self.is_small = self._evaluate.n_instructions() + len(variables) < _SMALL
        incidence = self._evaluate.jac_sparsity(1, 0).get_triplet()
        self._rows, self._columns = np.array(incidence, dtype=int)
        self.has_constant_rows = len(set(incidence[0])) < len(constraints)

    def values(self, numbers: Numbers) -> tuple[float, Array]:
        """f and g at the start."""
        f, g = self._evaluate(numbers.start.tolist(), numbers.parameters.tolist())
        return float(f), np.array(g.nonzeros())

    def settle_constant_rows(self, numbers: Numbers, is_fixed: Any) -> bool:
        """Whether the rows without a free variable hold. They are then set free, in place."""
        is_constant = np.isfinite(numbers.row_low) | np.isfinite(numbers.row_high)
        is_constant[self._rows[~is_fixed[self._columns]]] = False
        if not is_constant.any():
            return True
        _, g = self.values(numbers)
        excess = np.maximum(numbers.row_low - g, g - numbers.row_high)
        numbers.row_low[is_constant], numbers.row_high[is_constant] = -np.inf, np.inf
        return bool((excess[is_constant] <= CONSTANT_TOLERANCE).all())

    def simplified(self, is_fixed: Any, is_zero: Any) -> dict[str, Any]:
        """The problem with its fixed variables as parameters, and its zeros written in."""
        x, p, f, g = self.problem.values()
        f, g = casadi.substitute([f, g], [x], [_where(is_fixed, self._held, x)])
        f, g = casadi.substitute([f, g], [p], [_where(is_zero, casadi.SX.zeros(p.shape), p)])
        return {"x": x, "p": p, "f": f, "g": g}


def _where(mask: Any, chosen: Any, others: Any) -> Any:
    triples = zip(mask, _entries(chosen), _entries(others), strict=True)
    return column(one if is_chosen else other for is_chosen, one, other in triples)


def _entries(vector: Any) -> Any:
    return casadi.vertsplit(vector) if vector.numel() else []
