"""The blocks of variables over which a Model alternates: the user's dict goes in, checked."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.expressions.frontend.variables import Declaration
from fblmodel.helpers import validation
from fblmodel.methods.settings import Settings, Solver
from fblmodel.model.instance import Instance


class VariableBlock(NamedTuple):
    """Variables that move together, by a named solver or by the user's formula."""

    label: str
    variables: list[Declaration]  # those that are not held
    solver: Solver
    names: tuple[str, ...]


def blocks_of(instance: Instance, settings: Settings) -> list[VariableBlock]:
    """Return the blocks in their order. By default each variable is one."""
    given: Any = settings.blocks
    if given is None:
        given = {variable.name: settings.solver or "ipopt" for variable in instance.free}
    if not isinstance(given, Mapping):
        raise InputError(
            f"blocks is {reprlib.repr(given)}; it must be a dict, such as "
            "{'power': my_formula, ('share', 'bits'): 'ipopt'}."
        )
    known = [name for name, declaration in instance.declared.items() if not declaration.is_data]
    blocks = []
    placed: set[str] = set()
    for key, solver in given.items():
        names = key if isinstance(key, tuple) else (key,)
        for name in names:
            validation.choice("A variable of a block", name, known)
            if name in placed:
                raise InputError(f"The blocks overlap in {name!r}; put each variable in one block.")
            placed.add(name)
        if not isinstance(solver, str) and not callable(solver):
            raise InputError(
                f"The block {key!r} has {reprlib.repr(solver)}; give a solver's name or a function."
            )
        if variables := [variable for variable in instance.free if variable.name in names]:
            blocks.append(VariableBlock(", ".join(names), variables, solver, names))
    moved = {variable.name for block in blocks for variable in block.variables}
    if missing := [repr(x.name) for x in instance.free if x.name not in moved]:
        raise InputError(
            f"No block holds {', '.join(missing)}. Put each variable in a block, or hold it with "
            "model.fix."
        )
    return blocks
