"""One run of a Pyomo solver: a scaled program goes in, and an outcome and a point come out.

The model is built once for each program, and only its numbers change between runs. Our IPOPT takes
a program with arrays or with functions of numbers as it is, and any other solver gets its scalars.
"""

from collections.abc import Mapping
from typing import Any

from fblmodel.expressions.black_boxes.atoms import has_bends
from fblmodel.expressions.expansion import is_scalar
from fblmodel.helpers.validation import Array
from fblmodel.model.backends.casadi_form import CasadiForm
from fblmodel.model.backends.pyomo_form import PyomoForm, numbers_of
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.search.cache import cached
from fblmodel.search.clock import Clock
from fblsolvers.catalog import SOUND_SCIP
from fblsolvers.outcome import Outcome
from fblsolvers.pyomo_adapter import PyomoSolver
from fblsolvers.repeated import RepeatedSolver

_IPOPT = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-9,
    "max_iter": 300,
    "tiny_step_tol": 0.0,  # else a point that is as good as rounding allows counts as a failure
    "bound_relax_factor": 0.0,  # a guard must never turn negative
    # Start where asked: a large barrier would carry the point into another local optimum.
    "mu_init": 1e-5,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "nlp_scaling_method": "none",  # the program comes scaled
}
# With that small barrier, IPOPT creeps along a path of a thousand steps. So a wide program lets it
# choose the barrier, at some risk of leaving the start's basin.
_WIDE_IPOPT = {**_IPOPT, "mu_strategy": "adaptive", "bound_mult_init_method": "constant"}
_WIDE = 250  # columns that can move
# The program comes scaled, and in one of this many columns MUMPS's own scaling takes up to half the
# time. A smaller one keeps it, for the sake of degenerate rules.
_UNSCALED, _UNSCALED_FROM = {"mumps_scaling": 0, "mumps_permuting_scaling": 0}, 30
# Slopes from differences have fewer digits, which IPOPT would seek for all of its iterations.
_WITH_DIFFERENCES = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "compl_inf_tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 4,
    "max_iter": 100,
}
_QUASI_NEWTON = {
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 30,
    "max_iter": 300,
}
_SCIP = {**SOUND_SCIP, "limits/absgap": 1e-7, "numerics/feastol": 1e-9}


def is_available(name: str) -> bool:
    return PyomoSolver(name).available()


def check_option(solver: str, name: str, value: Any) -> None:
    """Raise KeyError for an option that the solver lacks, and ValueError for a bad value."""
    PyomoSolver(solver).check_option(name, value)


def run(
    name: str, options: Mapping[str, Any], scaled: ScaledProgram, clock: Clock
) -> tuple[Outcome, Array | None]:
    solver = cached(_built, scaled.program, name)
    options = {**_defaults(name, scaled), **options}
    return solver.solve(numbers_of(scaled), options, clock.remaining())


def _defaults(name: str, scaled: ScaledProgram) -> Mapping[str, Any]:
    if "ipopt" not in name:
        return _SCIP if "scip" in name else {}
    columns, black_boxes = (scaled.low < scaled.high).sum(), scaled.program.black_boxes
    options = dict(_WIDE_IPOPT if columns > _WIDE else _IPOPT)
    if name == "casadi_ipopt" and columns > _UNSCALED_FROM:
        options |= _UNSCALED
    if black_boxes:
        options |= _WITH_DIFFERENCES
    if not all(map(has_bends, black_boxes)):
        options |= _QUASI_NEWTON
    return options


def _built(program: SmoothProgram, name: str) -> RepeatedSolver:
    epigraph, is_ours = program.epigraph, name == "casadi_ipopt"
    has_arrays = not is_scalar([epigraph.objective, *(row.node for row in epigraph.rows)])
    if is_ours and (has_arrays or program.black_boxes):
        arrays = CasadiForm(program)
        sizes = arrays.width, arrays.parameter_count, arrays.height
        return RepeatedSolver(name, arrays.nlp, *map(range, sizes))
    form = PyomoForm(program, for_casadi=is_ours)
    return RepeatedSolver(name, form.model, *form.parts)
