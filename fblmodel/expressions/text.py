"""An expression as Python code. Stored studies are known by this text, so it must not change."""

import hashlib
from collections.abc import Sequence

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Stack, only_moves
from fblmodel.expressions.atoms import MAX, MIN, POWER, PRODUCT, SUM
from fblmodel.expressions.nodes import ArrayConstant, Constant, Leaf, Node, fold

_LONGEST = 1_000_000  # characters; the text of a much reused expression grows exponentially
_LONGEST_IN_A_MESSAGE = 80


def render(node: Node) -> str:
    return fold([node], _text, _parts)[0]


def excerpt(node: Node) -> str:
    code = render(node)
    return code if len(code) <= _LONGEST_IN_A_MESSAGE else code[:_LONGEST_IN_A_MESSAGE] + "..."


def _is_absolute_value(node: Node) -> bool:
    first, last = node.operands[0], node.operands[-1]
    return node.atom is MAX and last.atom is PRODUCT and last is -first


def _parts(node: Node) -> Sequence[Node]:
    """A chain of sums, maxima or minima that grows to the right is written as one."""
    if node.atom and node.atom.definition:
        return [node.atom.definition(*node.operands)]
    if node.atom not in (SUM, MAX, MIN):
        return node.operands
    later: list[Node] = []
    while node.operands[0].atom is node.atom and not _is_absolute_value(node):
        later += node.operands[:0:-1]
        node = node.operands[0]
    return [*node.operands, *reversed(later)]


def _text(node: Node, parts: list[str]) -> str:
    if isinstance(node, Constant):
        return repr(node.number) if node.number >= 0 else f"({node.number!r})"
    if node.length > 1 and node.atom is None:
        return "[...]" if isinstance(node, ArrayConstant) else node.source.name  # type: ignore[attr-defined]
    if isinstance(node, Leaf):
        return node.source.code(node.index) if node.source else f"v.{node.name}[{node.index}]"
    assert node.atom
    parts = [part if len(part) <= _LONGEST else _digest(part) for part in parts]
    if numeric := node.atom.numeric:
        arguments = "..." if node.atom.length else ", ".join(parts[: numeric.slot_count])
        return f"{numeric.label}({arguments})"
    if node.atom.length:
        return _array_text(node, parts)
    if node.atom in (SUM, PRODUCT, POWER):
        return "(" + f" {node.atom.name} ".join(parts) + ")"
    if node.atom in (MAX, MIN):
        return f"np.{node.atom.name}(np.hstack([{', '.join(parts)}]))"
    if node.atom.definition or node.atom is atoms.NONNEGATIVE:
        return parts[0]
    module = "fbl" if node.atom in (atoms.TAIL, atoms.QUANTILE) else "np"
    return f"{module}.{node.atom.name}({parts[0]})"


def _array_text(node: Node, parts: list[str]) -> str:
    """Return a short form for messages. A Scenario's arrays are expanded before it is stored."""
    assert node.atom
    if isinstance(node.atom, Stack):
        return f"[{parts[0]}, ..., {parts[-1]}]"
    if only_moves(node):
        return f"{parts[0]}[...]"
    reducer = node.atom.reducer
    name = {SUM: "sum", PRODUCT: "prod"}.get(reducer, reducer.name) if reducer else node.atom.name
    return f"{name}({parts[0]})"


def _digest(text: str) -> str:
    return f"too_long_{hashlib.sha256(text.encode()).hexdigest()}"
