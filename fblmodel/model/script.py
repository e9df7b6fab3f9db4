"""A Model as a Python script that builds it again, with its formulas, its bounds and its data.

An instance goes in, and lines that leave the model in the name `model` come out. They serve as a
counterexample, and as the text that identifies a stored study.
"""

import keyword
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

import numpy as np

from fblmodel.expressions.black_boxes.atoms import black_boxes_in
from fblmodel.expressions.black_boxes.records import fingerprint, pickled
from fblmodel.expressions.frontend.variables import Declaration
from fblmodel.expressions.nodes import Leaf
from fblmodel.expressions.source_code import source_code
from fblmodel.model.instance import Instance

_TAKEN = re.compile(
    r"t\d+|x\d+_|function\d+_|special_|np|fbl|inf|nan|sys|model|allocation|better|print"
)


def script_of(instance: Instance, is_identity: bool = False) -> list[str]:
    """Return the script's lines.

    It holds a pickle of each function of the user's. As an identity, it has a fingerprint instead.
    """
    model = instance.model
    aliases = {
        declaration.key: replace(declaration, name=_identifier(place, name))
        for place, (name, declaration) in enumerate(instance.declared.items())
    }
    lines = ["from math import inf", "import numpy as np", "import fblmodel as fbl"]
    for declaration in instance.declared.values():
        lines.append(f"{aliases[declaration.key].name} = {_declared(declaration, instance)}")
    roots = [
        model._node,
        *(relation.body for relation in model._relations),
        *model._metrics.values(),
    ]
    names: dict[Any, str] = {}
    for node in black_boxes_in(roots):
        assert node.atom
        function = node.atom.numeric
        if not function.code:
            name = names.setdefault(function, f"function{len(names)}_")
            lines.append(
                f"{name} = {fingerprint(node, instance.data) if is_identity else pickled(function)}"
            )
        elif function.code.startswith("special_."):
            lines.append("from scipy import special as special_")
    lines = list(dict.fromkeys(lines))
    assignments, codes = source_code(roots, lambda leaf: _code(aliases[leaf.name], leaf), names)
    lines += [*assignments, *_statement(instance, iter(codes))]
    if held := instance.values(instance.held):
        lines.append(f"model = model.fix({as_lists(held)!r})")
    return lines


def as_lists(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values as Python's numbers and lists, whose text keeps every digit."""
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _statement(instance: Instance, codes: Iterator[str]) -> Iterator[str]:
    """Yield the call of Model, from the code of its objective, its relations and its metrics."""
    model = instance.model
    yield "model = fbl.Model("
    yield f"    fbl.{type(model.objective).__name__}({next(codes)}),"
    yield "    ["
    for name, relations in groupby(model._relations, lambda relation: relation.name):
        listed = ", ".join([f"{next(codes)} {'==' if r.equality else '<='} 0" for r in relations])
        yield f"        fbl.Constraint({name!r}, [{listed}]),"
    yield "    ],"
    if model._metrics:
        pairs = zip(model._metrics, islice(codes, len(model._metrics)), strict=True)
        yield f"    metrics={{{', '.join(f'{name!r}: {code}' for name, code in pairs)}}},"
    yield ")"


def _code(declaration: Declaration, leaf: Leaf) -> str:
    name = declaration.name
    if leaf.length == 1:
        return declaration.code(leaf.index)
    if declaration.kind == "complex":
        return f"np.stack([{name}.real, {name}.imag], axis=-1).ravel()"
    return f"{name}.ravel()"


def _identifier(place: int, name: str) -> str:
    is_usable = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_usable and not _TAKEN.fullmatch(name) else f"x{place}_"


def _declared(declaration: Declaration, instance: Instance) -> str:
    name = declaration.name
    if declaration.is_data:
        value = np.asarray(declaration.shaped(instance.data[declaration.key]))
        return f"fbl.Parameter({name!r}, {value.tolist()!r})"
    fields = [repr(name), repr(declaration.shape), f"kind={declaration.kind!r}"]
    for field, flat in declaration.numbers.items():
        if np.isfinite(flat).any():
            is_uniform = declaration.kind != "complex" and (flat == flat[0]).all()
            shaped = replace(declaration, kind="real") if field != "start" else declaration
            value = flat[0] if is_uniform else shaped.shaped(flat)
            fields.append(f"{field}={np.asarray(value).tolist()!r}")
    return f"fbl.Variable({', '.join(fields)})"
