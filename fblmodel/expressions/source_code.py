"""Expressions as Python statements, by common-subexpression elimination.

Nodes go in, with the code for each leaf. Assignments to t0, t1 and so on come out, and then short
code for each node. A stored study knows its Model by this text, so it must not change.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from fblmodel.expressions import atoms
from fblmodel.expressions.nodes import Constant, Leaf, Node, fold, walk

_LONGEST = 60  # characters; longer code gets a name, which also keeps brackets shallow
_OPERATORS = {atoms.SUM: " + ", atoms.PRODUCT: " * ", atoms.POWER: " ** ", atoms.RAISED: " ** "}
_CALLS = {
    atoms.MAX: "np.maximum({}, {})",
    atoms.MIN: "np.minimum({}, {})",
    atoms.TAIL: "fbl.q({})",
    atoms.QUANTILE: "fbl.q_inverse({})",
}


def source_code(
    roots: Sequence[Node], leaf_code: Callable[[Leaf], str]
) -> tuple[list[str], list[str]]:
    """Return the assignments, and the code of each root."""
    uses = Counter(part for node in walk(roots, _parts) for part in _parts(node))
    assignments: list[str] = []

    def code_of(node: Node, parts: list[str]) -> str:
        if isinstance(node, Constant):
            return repr(node.number) if node.number >= 0 else f"({node.number!r})"
        if isinstance(node, Leaf):
            return leaf_code(node)
        code = _operation(node, parts)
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


def _operation(node: Node, parts: list[str]) -> str:
    atom = node.atom
    assert atom
    if atom in _OPERATORS:
        return f"({_OPERATORS[atom].join(parts)})"
    if atom.definition:
        return parts[0]
    return (atom.code or _CALLS.get(atom) or f"np.{atom.name}({{}})").format(*parts)
