"""Expressions as Python statements, by common-subexpression elimination.

Nodes go in, with the code for each leaf. Assignments to t0, t1 and so on come out, and then short
code for each node. A stored study knows its Model by this text, so it must not change.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Gather, Stack
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import ArrayConstant, Constant, Leaf, Node, fold, walk

_LONGEST = 60  # characters; longer code gets a name, which also keeps brackets shallow
_OPERATORS = {atoms.SUM: " + ", atoms.PRODUCT: " * ", atoms.POWER: " ** ", atoms.RAISED: " ** "}
_REDUCTIONS = {atoms.SUM: "sum", atoms.PRODUCT: "prod", atoms.MAX: "max", atoms.MIN: "min"}
_CALLS = {
    atoms.MAX: "np.maximum({}, {})",
    atoms.MIN: "np.minimum({}, {})",
    atoms.TAIL: "fbl.q({})",
    atoms.QUANTILE: "fbl.q_inverse({})",
}


def source_code(
    roots: Sequence[Node], leaf_code: Callable[[Leaf], str], names: Mapping[Any, str]
) -> tuple[list[str], list[str]]:
    """Return the assignments, and the code of each root. `names` are those of users' functions."""
    uses = Counter(part for node in walk(roots, _parts) for part in _parts(node))
    assignments: list[str] = []

    def code_of(node: Node, parts: list[str]) -> str:
        if isinstance(node, Constant):
            return repr(node.number) if node.number >= 0 else f"({node.number!r})"
        if isinstance(node, Leaf):
            return leaf_code(node)
        is_numbers = isinstance(node, ArrayConstant)
        code = _array(node.numbers) if is_numbers else _operation(node, parts, names)  # type: ignore[attr-defined]
        if uses[node] < 2 and len(code) <= _LONGEST:
            return code
        name = f"t{len(assignments)}"
        assignments.append(f"{name} = {code}")
        return name

    return assignments, fold(roots, code_of, _parts)


def _parts(node: Node) -> Sequence[Node]:
    if node.atom and node.atom.definition and node.atom not in _OPERATORS:
        return [node.atom.definition(*node.operands)]
    return node.operands


def _operation(node: Node, parts: list[str], names: Mapping[Any, str]) -> str:
    atom = node.atom
    assert atom
    if atom in _OPERATORS:
        return f"({_OPERATORS[atom].join(parts)})"
    if atom.definition:
        return parts[0]
    if isinstance(atom, Stack):
        return f"np.hstack([{', '.join(map(_broadcast, node.operands, parts, atom.lengths))}])"
    if isinstance(atom, Gather):
        is_scalar = node.operands[0].length == 1
        index = _array(atom.index[:, 0] if node.length == 1 else atom.index)
        terms = f"np.full({index}.shape, {parts[0]})" if is_scalar else f"{parts[0]}[{index}]"
        return f"np.{_REDUCTIONS[atom.reducer]}({terms}, axis=0)"
    if atom.numeric in names:
        return _users_call(node, parts, names[atom.numeric])
    if isinstance(atom, ArrayFunction):
        return atom.code.format(
            f"np.ravel({_broadcast(node.operands[0], parts[0], atom.source_length)})"
        )
    return (atom.code or _CALLS.get(atom) or f"np.{atom.name}({{}})").format(*parts)


def _users_call(node: Node, parts: list[str], name: str) -> str:
    assert node.atom
    numeric = node.atom.numeric
    if numeric.shapes is None:
        return f"fbl.function({name})({', '.join(parts[: numeric.slot_count])})"
    ends = list(accumulate(map(math.prod, numeric.shapes), initial=0))
    slots = (
        f"{parts[0]}[{first}:{last}].reshape({shape})"
        for (first, last), shape in zip(pairwise(ends), numeric.shapes, strict=True)
    )
    call = f"np.ravel(fbl.function({name}, elementwise=False)({', '.join(slots)}))"
    return call if node.length > 1 else f"{call}[0]"


def _broadcast(node: Node, code: str, length: int) -> str:
    return code if node.length == length else f"np.full({length}, {code})"


def _array(numbers: Any) -> str:
    if numbers.dtype.kind == "i" and np.array_equal(numbers.ravel(), np.arange(numbers.size)):
        return f"np.arange({numbers.size}).reshape({numbers.shape})"
    return f"np.array({numbers.tolist()!r})"
