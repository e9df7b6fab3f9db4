"""The power step and the joint step, by a Pyomo solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from fblmodel.formulations.cache import cached
from fblmodel.formulations.joint_model import JointModel
from fblmodel.formulations.power_model import PowerModel, shape_of
from fblmodel.formulations.programs import Scaled, joint_program, power_program, score_bound
from fblmodel.language import tree
from fblmodel.language.intervals import needs_positive
from fblmodel.language.relation import on_power
from fblmodel.language.smooth import Smooth
from fblmodel.problem.figures import score
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.steps import local
from fblmodel.steps.base import Proposal, Run, failure, may_transmit
from fblmodel.steps.settings import Clock, Options
from fblmodel.steps.tidy import tidy_errors, tidy_power
from fblsolvers.pyomo_adapter import GLOBAL_SOLVERS

_IPOPT = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-9,
    "max_iter": 300,
    "tiny_step_tol": 0.0,  # else a point that is as good as rounding allows counts as a failure
    "bound_relax_factor": 0.0,  # y < 0 would turn the dispersion into a reward
    # Start where asked: a large barrier would carry the point into another local optimum.
    "mu_init": 1e-5,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
}
# SCIP holds the GIL, so a log longer than a pipe's buffer would block Pyomo's reader for good.
_SCIP = {"limits/absgap": 1e-7, "numerics/feastol": 1e-9, "display/verblevel": 0}
_DEFAULTS: dict[str, Options] = {"ipopt": _IPOPT, "scip": _SCIP}


def is_global(name: str, problem: Problem) -> bool:
    """Whether this solver is free of the start. That fixes `served`, a domain and a jump in s."""
    if name not in GLOBAL_SOLVERS or problem.dispersion.jumps:
        return False
    trees = [problem.score, *(relation.node for relation in problem.relations)]
    nodes = [node for root in trees for node in tree.nodes(root)]
    return not any(node[0] == "served" or needs_positive(node) for node in nodes)


def solve_power(
    label: str, name: str, options: Options, problem: Problem, start: Allocation, clock: Clock
) -> Proposal:
    """A local solver keeps the start's silent users silent."""
    proves = is_global(name, problem)
    members = may_transmit(problem, start) & ((start.power > 0) | proves)
    if not members.any():
        silence = start._replace(power=0 * start.power)
        return (
            Proposal(silence, "optimal", score(problem, silence)) if proves else Proposal(silence)
        )
    # A global solver's scales are taken where everyone has power.
    start = start._replace(
        power=members * (problem.budget / members.sum() if proves else start.power)
    )
    program, relations = power_program(problem, start), on_power(problem.relations)
    engine = partial(
        _Engine(PowerModel, program, problem, label, name, options, proves).run, clock=clock
    )
    found = local.descend(engine, program, problem, start, relations, proves)
    return found if proves else replace(found, status=found.status.replace("optimal", "converged"))


def joint_solver(problem: Problem) -> Run:
    program = joint_program(problem)
    engine = _Engine(JointModel, program, problem, "ipopt", "casadi_ipopt", {}, proves=False)

    def run(problem: Problem, start: Allocation, clock: Clock) -> Proposal:
        def once(scaled: Scaled) -> Proposal:
            found = engine.run(scaled, clock)
            return replace(found, point=tidy_errors(problem, tidy_power(problem, found.point)))

        return local.descend(once, program, problem, start, problem.relations)

    return run


class _Engine:
    def __init__(
        self,
        kind: type[PowerModel],
        program: Smooth,
        problem: Problem,
        label: str,
        name: str,
        options: Options,
        proves: bool,
    ) -> None:
        self._problem, self._label, self._name, self._proves = problem, label, name, proves
        shape, self._numbers = shape_of(problem, program)
        self._model = cached(kind, shape)
        defaults = next((values for key, values in _DEFAULTS.items() if key in name), {})
        self._options = {**defaults, **options}

    def run(self, scaled: Scaled, clock: Clock) -> Proposal:
        model = self._model
        model.load(self._problem, scaled, self._numbers)
        outcome = model.solver(self._name).solve(model.model, self._options, clock.remaining())
        if not outcome.has_point or not np.isfinite(point := model.solution(scaled.start)).all():
            raise failure(self._label, outcome)
        bound = None
        if self._proves and outcome.bound is not None:
            bound = score_bound(self._problem, scaled.start, outcome.bound * scaled.objective_unit)
        return Proposal(point, str(outcome.status), bound)
