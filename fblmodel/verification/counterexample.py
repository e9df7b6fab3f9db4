"""Write a Python script that rebuilds a scenario and reproduces a finding on it."""

import sys
from pathlib import Path

from fblmodel.cell.objectives import TRADEOFF
from fblmodel.cell.scenario import Scenario, traced_objective, traced_relations, variant
from fblmodel.expressions.text import render
from fblmodel.methods.settings import Solver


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


def solver_code(solver: Solver, returned: object, variable: str = "solver") -> str:
    """Return code that sets `variable` to the solver.

    A function that cannot be imported is replaced by one that gives what it `returned`.
    """
    if isinstance(solver, str):
        return f"{variable} = {solver!r}"
    name = getattr(solver, "__qualname__", "")
    module = sys.modules.get(getattr(solver, "__module__", ""))
    file = getattr(module, "__file__", None)
    if module and file and module.__name__ != "__main__" and getattr(module, name, None) is solver:
        depth = module.__name__.count(".") + (1 if Path(file).stem == "__init__" else 0)
        root = str(Path(file).resolve().parents[depth])
        return (
            f"import sys; sys.path.append({root!r})\n"
            f"from {module.__name__} import {name} as {variable}"
        )
    if returned is None:
        return f"{variable} = lambda *_: None  # your function, which gave no valid answer here"
    return f"from math import inf, nan\n{variable} = lambda *_: {returned!r}  # as yours returned"
