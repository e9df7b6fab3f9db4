"""A solver or a user's function as Python code, for a counterexample."""

import sys
from pathlib import Path
from typing import Any


def solver_code(solver: Any, returned: object, variable: str = "solver") -> str:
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
