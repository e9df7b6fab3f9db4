"""The nodes of an expression, and the one walk over them.

Nodes are immutable and interned: equal expressions are one object, so a part that is used twice is
handled once, and a node can key a cache. Nothing here recurses.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fblmodel.errors import InputError
from fblmodel.expressions.atoms import MAX, MIN, POWER, PRODUCT, SUM, Atom

MAX_DEPTH = 50_000

Point = Mapping[str, Any]  # an array for each name, with the elements along its last axis
Children = Callable[["Node"], Sequence["Node"]]
Value = TypeVar("Value")

_alive: "WeakValueDictionary[Hashable, Any]" = WeakValueDictionary()
_turn = threading.Lock()


class Node:
    """An atom applied to operands. A `Constant` and a `Leaf` have neither."""

    __slots__ = ("__weakref__", "atom", "depth", "facts", "is_data", "operands")
    atom: Atom | None
    operands: tuple["Node", ...]
    depth: int
    is_data: bool  # whether no decision moves it
    facts: dict[Any, Any]

    def __add__(self, other: "Node | float") -> "Node":
        return call(SUM, self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return call(PRODUCT, other, self)

    def __pow__(self, exponent: float) -> "Node":
        return call(POWER, self, exponent)

    def __neg__(self) -> "Node":
        return self * -1.0

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -other

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __truediv__(self, other: "Node | float") -> "Node":
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> "Node":
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__

    def under(self, atom: Atom) -> "Node":
        """Return a function of one operand, applied to this node."""
        return call(atom, self)

    def __reduce__(self) -> tuple[Any, ...]:
        places: dict[Node, int] = {}
        steps: list[Any] = []
        for node in walk([self]):
            places[node] = len(steps)
            steps.append((node.atom, [places[o] for o in node.operands]) if node.atom else node)
        return _replayed, (steps,)


class Constant(Node):
    __slots__ = ("number",)
    number: float

    def __reduce__(self) -> tuple[Any, ...]:
        return constant, (self.number,)


class Leaf(Node):
    """One element of a variable, or of data. Its value is `point[name][..., index]`."""

    __slots__ = ("high", "index", "is_error", "is_whole", "low", "name", "source")
    name: str
    index: int
    low: float
    high: float
    is_whole: bool
    is_error: bool  # whether it is an error probability, which may span 300 decades
    source: Any  # the user's declaration, if there is one

    def __reduce__(self) -> tuple[Any, ...]:
        return leaf, tuple(getattr(self, field) for field in _LEAF_FIELDS)

    def changed(self, **changes: Any) -> "Leaf":
        return leaf(**{field: getattr(self, field) for field in _LEAF_FIELDS} | changes)


_LEAF_FIELDS = ("name", "index", "low", "high", "is_whole", "is_error", "is_data", "source")


def _interned(kind: type[Node], key: Hashable, **fields: Any) -> Any:
    node = kind()
    node.atom, node.operands, node.depth, node.is_data, node.facts = None, (), 0, True, {}
    for field, value in fields.items():
        setattr(node, field, value)
    with _turn:
        return _alive.setdefault(key, node)


def constant(number: float) -> Node:
    key = float(number).hex()  # which tells 0 from −0
    return _alive.get(key) or _interned(Constant, key, number=float(number))  # type: ignore[no-any-return]


def leaf(
    name: str,
    index: int,
    low: float = -float("inf"),
    high: float = float("inf"),
    is_whole: bool = False,
    is_error: bool = False,
    is_data: bool = False,
    source: Any = None,
) -> Leaf:
    fields = name, index, float(low), float(high), is_whole, is_error, is_data, source
    key = *fields[:-1], source and source.identity
    return _alive.get(key) or _interned(Leaf, key, **dict(zip(_LEAF_FIELDS, fields, strict=True)))  # type: ignore[no-any-return]


def call(atom: Atom, *given: Node | float) -> Node:
    operands = tuple([item if isinstance(item, Node) else constant(item) for item in given])
    node: Node | None = _alive.get((atom, operands))
    if node is not None:
        return node
    depth = 1 + max(operand.depth for operand in operands)
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may chain or nest at most {MAX_DEPTH:,} operations")
    is_data = all(operand.is_data for operand in operands)
    fields = {"atom": atom, "operands": operands, "depth": depth, "is_data": is_data}
    return _interned(Node, (atom, operands), **fields)  # type: ignore[no-any-return]


def _replayed(steps: list[Any]) -> Node:
    nodes: list[Node] = []
    for step in steps:
        is_call = isinstance(step, tuple)
        nodes.append(call(step[0], *(nodes[place] for place in step[1])) if is_call else step)
    return nodes[-1]


def exponent(node: Node) -> float:
    """Of a power. Any other node is its own first power."""
    last = node.operands[-1] if node.atom is POWER else None
    return last.number if isinstance(last, Constant) else 1.0


def operands(node: Node) -> Sequence[Node]:
    return node.operands


def chained(node: Node) -> Sequence[Node]:
    """The operands, with a chain such as (a + b) + c taken as one operation."""
    if node.atom not in (SUM, PRODUCT, MAX, MIN):
        return node.operands
    before: list[Node] = []
    after: list[Node] = []
    while True:
        depths = [part.depth if part.atom is node.atom else 0 for part in node.operands]
        if not any(depths):
            return [*before, *node.operands, *reversed(after)]
        place = depths.index(max(depths))
        before += node.operands[:place]
        after += node.operands[:place:-1]
        node = node.operands[place]


def walk(roots: Iterable[Node], children: Children = operands) -> Iterator[Node]:
    """Each node once, after all that lies under it."""
    seen: set[Node] = set()
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        node, is_expanded = waiting.pop()
        if is_expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            waiting.append((node, True))
            waiting += [(child, False) for child in reversed(children(node)) if child not in seen]


def fold(
    roots: Sequence[Node],
    combine: Callable[[Node, list[Value]], Value],
    children: Children = operands,
) -> list[Value]:
    """For each root, `combine(node, the results of its children)`."""
    results: dict[Node, Value] = {}
    for node in walk(roots, children):
        results[node] = combine(node, [results[child] for child in children(node)])
    return [results[root] for root in roots]


def rebuilt(node: Node, parts: Sequence[Node]) -> Node:
    """The node with other operands."""
    return call(node.atom, *parts) if node.atom and parts else node


def substitute(roots: Sequence[Node], replacement: Callable[[Leaf], Node]) -> list[Node]:
    def combine(node: Node, parts: list[Node]) -> Node:
        return replacement(node) if isinstance(node, Leaf) else rebuilt(node, parts)

    return fold(roots, combine)


def with_numbers(roots: Sequence[Node], data: Point) -> list[Node]:
    """With each name that `data` holds put in as numbers."""
    return substitute(roots, lambda x: constant(data[x.name][x.index]) if x.name in data else x)


def leaves(roots: Iterable[Node]) -> list[Leaf]:
    return [node for node in walk(roots) if isinstance(node, Leaf)]
