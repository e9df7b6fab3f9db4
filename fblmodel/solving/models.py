"""Solve a `Model` once or for many values of its parameters, or export it to Pyomo."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.methods.general_model import searches
from fblmodel.methods.general_model.searches import ModelAnswer, ModelSettings
from fblmodel.methods.settings import Settings
from fblmodel.model.model import Instance, Model
from fblmodel.results.model_result import ModelBatch, ModelResult
from fblmodel.results.progress import with_progress
from fblmodel.search.nlp_solvers import is_global
from fblmodel.solving.workers import DRAWS_PER_LOOP, attempt, run_tasks, warn_if_unsolved
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

METHODS = {"local": searches.local, "global": searches.proven}


def solve_model(model: Model, method: Any, keywords: dict[str, Any]) -> ModelResult:
    """Solve the model at its parameters' present values."""
    method, settings = _choose(method, keywords)
    instance = Instance(model)
    solver = settings.solver.removeprefix("pyomo:")
    return ModelResult(instance, method, solver, _answer(instance, method, settings))


def solve_models(
    model: Model, values: Any, method: Any, jobs: int, progress: bool, keywords: dict[str, Any]
) -> ModelBatch:
    """Solve the model for each draw in `values`, which holds arrays by a Parameter's name."""
    method, settings = _choose(method, keywords)
    instance = Instance(model)
    draws = _checked_draws(instance, values)
    count = len(next(iter(draws.values())))
    offsets = range(0, count, DRAWS_PER_LOOP)

    def task(first: int) -> tuple[Any, ...]:
        rows = range(first, min(first + DRAWS_PER_LOOP, count))
        points = [instance.data | {key: draws[key][row] for key in draws} for row in rows]
        return model, points, method, settings

    variables = [x for x in instance.declared.values() if not x.is_data]
    flat = {x.key: np.full((count, x.size), np.nan) for x in variables}
    objective, bound = np.full((2, count), np.nan)
    status = np.empty(count, object)
    messages = {}
    chunks = run_tasks(_solve_chunk, map(task, offsets), jobs)
    for first, chunk in zip(with_progress(offsets, "draws", progress), chunks, strict=True):
        for row, (ending, answer) in enumerate(chunk, first):
            status[row] = ending.value
            if isinstance(answer, str):
                messages[row] = answer
                continue
            objective[row], bound[row] = answer.objective, answer.bound
            for key, array in flat.items():
                array[row] = answer.point[key]
    warn_if_unsolved(messages, count)
    by_name = {x.name: x.shaped(flat[x.key]) for x in variables}
    return ModelBatch(model, method, objective, status, by_name, bound, messages)


def to_pyomo(model: Model) -> Any:
    """Export a `Model` to Pyomo, a modelling library that drives many solvers.

    You need this only to inspect the problem or to use your own tools; `solve` does not require it.

    Parameters
    ----------
    model : Model
        The model. Its parameters count with their present values.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A new model `m`, as the solver sees it. Its variables ``m.scaled``, constraints ``m.rows``
        and ``m.objective`` are rescaled, so they are not in your units. After a solve,
        ``pyo.value(m.variable[name][k])`` is element k of that `Variable` in your own units,
        counted row by row. A complex element counts as two: its real and its imaginary part.

    Raises
    ------
    InputError
        If `model` is not a `Model`. For a `Scenario`, use `power_model`.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> x = fbl.Variable("x", low=0.1)
    >>> m = fbl.to_pyomo(fbl.Model(fbl.Minimize(x + 4 / x)))
    >>> outcome = pyo.SolverFactory("casadi_ipopt").solve(m)
    >>> round(float(pyo.value(m.variable["x"][0])), 3)
    2.0
    """
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}; it must be a Model. A Scenario has power_model."
        )
    with PROCESS_STATE:
        from fblmodel.search.export import exported

    with np.errstate(all="ignore"):
        return exported(Instance(model))


@np.errstate(all="ignore")  # searches try points where formulas overflow or are undefined
def _answer(instance: Instance, method: str, settings: ModelSettings) -> ModelAnswer:
    return METHODS[method](instance, settings)


def _solve_chunk(
    model: Model, draws: list[Point], method: str, settings: ModelSettings
) -> list[tuple[Status, Any]]:
    return [attempt(_answer, Instance(model, data), method, settings) for data in draws]


def _choose(method: Any, keywords: dict[str, Any]) -> tuple[str, ModelSettings]:
    """Check a method's name and the keywords of `solve`, and return the method and settings."""
    given = {key: value for key, value in keywords.items() if value is not None}
    for keyword in given:
        validation.choice("A setting for a Model", keyword, ModelSettings.__dataclass_fields__)
    method = validation.choice(
        "For a Model, method", "local" if method is None else method, METHODS
    )
    shared = {key: given[key] for key in ("time_limit", "tolerance", "node_limit") if key in given}
    given |= {key: getattr(Settings(**shared), key) for key in shared}
    if "starts" in given:
        given["starts"] = validation.whole("starts", given["starts"], 1, 100_000)
    given["seed"] = validation.seed(given.get("seed", 0))
    settings = ModelSettings(**given)
    if not isinstance(settings.options, Mapping | None) or not isinstance(settings.solver, str):
        raise InputError("solver must be a solver's name, and options a dict of its options.")
    name = settings.solver.removeprefix("pyomo:")
    if is_global(name.lower()):  # SCIP has no Q, so it gets the relaxation of the proof
        if settings.options:
            raise InputError("SCIP takes no options here; use tolerance, node_limit or time_limit.")
        return "global", replace(settings, solver="ipopt")
    for setting in ("tolerance", "node_limit") if method == "local" else ():
        if setting in given:
            raise InputError(
                f"method 'local' has no use for {setting}; leave it out, or use 'global'."
            )
    is_built_in = settings.solver.lower() in ("ipopt", "slsqp")
    return method, replace(settings, solver=name.lower() if is_built_in else f"pyomo:{name}")


def _checked_draws(instance: Instance, values: Any) -> dict[str, Array]:
    """Return each varied Parameter's draws by its key, with one flat row for each draw."""
    known = {name: symbol for name, symbol in instance.declared.items() if symbol.is_data}
    if not known:
        raise InputError("The model has no Parameter to vary; make one with fbl.Parameter.")
    if not hasattr(values, "keys") or not len(values.keys()):
        example = f"{{{next(iter(known))!r}: draws}}"
        raise InputError(f"For a Model, give the draws by the Parameter's name, as in {example}.")
    draws = {}
    for name in values:
        parameter = known[validation.choice("A parameter to vary", name, known)]
        try:
            shape = np.shape(values[name])
        except ValueError:
            shape = ()
        if shape[1:] != parameter.shape or not shape or not shape[0]:
            expected = " × ".join(["draws", *map(str, parameter.shape)])
            raise InputError(f"The draws of {name!r} have shape {shape}; it must be {expected}.")
        validation.check_size(f"The parameter {name!r}", shape[0], 1, parameter.size)
        draws[parameter.key] = parameter.flat("A draw", np.asarray(values[name]), draws=shape[0])
    if len(counts := {len(array) for array in draws.values()}) > 1:
        raise InputError(f"The parameters have {sorted(counts)} draws; each needs as many.")
    return draws
