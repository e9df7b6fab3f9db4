"""The power step and the joint step, by a Pyomo solver."""

from dataclasses import replace

import numpy as np

from fblmodel.formulations.cache import cached
from fblmodel.formulations.joint_model import JointModel
from fblmodel.formulations.power_model import PowerModel
from fblmodel.inputs import Array, Mask
from fblmodel.language.relation import FEASIBLE, on_power, worst_violation
from fblmodel.problem.figures import point
from fblmodel.problem.problem import Problem
from fblmodel.steps.base import Proposal, failure, may_transmit
from fblmodel.steps.settings import Clock, Options
from fblmodel.steps.tidy import tidy_errors, tidy_power
from fblsolvers.outcome import Status

_IPOPT = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-9,
    "max_iter": 500,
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
_MAX_RESCALINGS = 4


def solve_power(
    label: str,
    name: str,
    options: Options,
    problem: Problem,
    power: Array,
    error: Array,
    clock: Clock,
) -> Proposal:
    """A local solver keeps the start's silent users silent; a global one is free of the start."""
    model = cached(PowerModel, len(power), on_power(problem.relations))
    is_global = model.solver(name).is_global
    allowed = may_transmit(problem, power, error) & ((power > 0) | is_global)
    if not allowed.any():
        silence = Proposal(0 * power, error)
        return replace(silence, status="optimal", sum_rate_bound=0.0) if is_global else silence
    return _solve(label, name, options, model, problem, Proposal(power, error), allowed, clock)


def solve_joint(problem: Problem, power: Array, error: Array, clock: Clock) -> Proposal:
    model = cached(JointModel, len(power), problem.relations)
    start = Proposal(power, error)
    return _solve("ipopt", "casadi_ipopt", {}, model, problem, start, power > 0, clock)


def _solve(
    label: str,
    name: str,
    options: Options,
    model: PowerModel,
    problem: Problem,
    start: Proposal,
    allowed: Mask,
    clock: Clock,
) -> Proposal:
    defaults = next((values for key, values in _DEFAULTS.items() if key in name), {})
    power, error = start.power, start.error
    # A start from another solver may miss a rule by rounding, where no better point exists.
    missed = worst_violation(model.relations, point(problem, power, error))
    allowance = 1e-11 + (missed if missed < FEASIBLE / 2 else 0.0)
    for _ in range(_MAX_RESCALINGS):
        model.load(problem, point(problem, power, error), allowed, allowance)
        outcome = model.solver(name).solve(model.model, {**defaults, **options}, clock.remaining())
        if not outcome.has_point or not np.isfinite(model.power()).all():
            raise failure(label, outcome)
        power = model.power()
        error = model.error() if isinstance(model, JointModel) else error
        prices = model.prices(outcome)
        finished = outcome.status in (Status.OPTIMAL, Status.CONVERGED)
        if not finished or model.is_well_scaled(point(problem, power, error)):
            break
    if isinstance(model, JointModel):
        power = tidy_power(problem, power, error)
        return Proposal(power, tidy_errors(problem, power, error), prices=prices)
    prices = {relation: problem.weight * price for relation, price in prices.items()}
    return Proposal(power, error, str(outcome.status), outcome.bound, prices)
