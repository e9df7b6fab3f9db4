"""A scenario as text: a script that builds it again, and the values that identify it."""

from typing import Any

from fblmodel.cell.blocklength import Between
from fblmodel.cell.objectives import TRADEOFF
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario, stated, traced_objective, traced_relations, variant
from fblmodel.expressions.text import render


def script(scenario: Scenario, *lines: str) -> str:
    """Return code that defines `scenario`, followed by these lines."""
    user_objective = traced_objective(scenario)
    # Functions have no repr that can be run, so they are left out and then added as formulas.
    stand_in = {"objective": TRADEOFF} if user_objective else {}
    plain = variant(scenario, constraints=(), **stand_in)
    changes = []
    if user_objective:
        sense, formula = user_objective
        kind = "Maximize" if sense > 0 else "Minimize"
        changes.append(f"    objective=fbl.{kind}(lambda v: {render(formula)}),")
    if rules := traced_relations(scenario):
        listed = (f"        fbl.Constraint({r.name!r}, lambda v: {r.code})," for r in rules)
        changes += ["    constraints=[", *listed, "    ],"]
    head = ["import fblmodel as fbl", f"scenario = fbl.{plain!r}"]
    if "Between" in repr(scenario.blocklength):
        head.insert(1, "from fblmodel import Between")
    if changes:
        head = ["import numpy as np", *head, "scenario = scenario.replace(", *changes, ")"]
    return "\n".join([*head, *lines])


def description(scenario: Scenario) -> dict[str, Any]:
    """Return the values that identify a scenario in a stored study.

    A field that is left out has no key, so that a study stored before it existed still fits.
    """
    described = {"names": None} | stated(scenario)
    described["constraints"] = [
        {"name": r.name, "rule": r.code} for r in traced_relations(scenario)
    ]
    if isinstance(scenario.blocklength, Between | tuple):
        described["blocklength"] = repr(scenario.blocklength)
    if user_objective := traced_objective(scenario):
        sense, formula = user_objective
        described["objective"] = {"maximise" if sense > 0 else "minimise": render(formula)}
    if declared := Problem(scenario).formulation.user_variables.declared:
        described["variables"] = {
            name: {"kind": variable.kind, "shape": variable.shape, **variable.numbers}
            for name, variable in declared.items()
        }
    return described
