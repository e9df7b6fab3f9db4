"""The nodes of an expression, and the one walk over them.

Nodes are immutable and interned: equal expressions are one object, so a part that is used twice is
handled once, and a node can key a cache. A node is a flat array, and a scalar has the length 1.
Nothing here recurses.
"""

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.atoms import MAX, MIN, POWER, PRODUCT, SUM, Atom

MAX_DEPTH = 50_000

Point = Mapping[str, Any]  # an array for each name, with the elements along its last axis
Children = Callable[["Node"], Sequence["Node"]]
Value = TypeVar("Value")

_alive: "WeakValueDictionary[Hashable, Any]" = WeakValueDictionary()
_turn = threading.Lock()


class Node:
    """An atom applied to operands. A constant and a `Leaf` have neither."""

    __slots__ = (
        "__weakref__",
        "atom",
        "depth",
        "facts",
        "holds_array",
        "is_data",
        "length",
        "operands",
    )
    atom: Atom | None
    operands: tuple["Node", ...]
    depth: int
    length: int
    holds_array: bool  # whether it is an array, or is computed from one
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


class ArrayConstant(Node):
    __slots__ = ("numbers",)
    numbers: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return array_constant, (self.numbers,)


class Leaf(Node):
    """One element of a variable, whose value is `point[name][..., index]`, or a run of data."""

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


_LEAF_FIELDS = (
    "name",
    "index",
    "low",
    "high",
    "is_whole",
    "is_error",
    "is_data",
    "length",
    "source",
)


def _interned(kind: type[Node], key: Hashable, **fields: Any) -> Any:
    node = kind()
    node.atom, node.operands, node.depth, node.is_data, node.facts = None, (), 0, True, {}
    node.length, node.holds_array = 1, False
    for field, value in fields.items():
        setattr(node, field, value)
    node.holds_array |= node.length > 1
    with _turn:
        return _alive.setdefault(key, node)


def constant(number: float) -> Node:
    key = float(number).hex()  # which tells 0 from −0
    return _alive.get(key) or _interned(Constant, key, number=float(number))  # type: ignore[no-any-return]


def array_constant(numbers: Any) -> Node:
    """Return the node of these flat numbers. If they are all equal, it is a scalar."""
    numbers = np.array(numbers, float, order="C")
    if (numbers == numbers[0]).all():
        return constant(numbers[0])
    key = hashlib.sha256(numbers).digest()
    return _interned(ArrayConstant, key, numbers=numbers, length=len(numbers))  # type: ignore[no-any-return]


def leaf(
    name: str,
    index: int,
    low: float = -float("inf"),
    high: float = float("inf"),
    is_whole: bool = False,
    is_error: bool = False,
    is_data: bool = False,
    length: int = 1,
    source: Any = None,
) -> Leaf:
    fields = name, index, float(low), float(high), is_whole, is_error, is_data, length, source
    key = *fields[:-1], source and source.identity
    return _alive.get(key) or _interned(Leaf, key, **dict(zip(_LEAF_FIELDS, fields, strict=True)))  # type: ignore[no-any-return]


def call(atom: Atom, *given: Node | float) -> Node:
    operands = tuple([item if isinstance(item, Node) else constant(item) for item in given])
    node: Node | None = _alive.get((atom, operands))
    if node is not None:
        return node
    depth, length, is_data, holds_array = 0, 1, True, atom.length > 0
    for operand in operands:
        depth = max(depth, operand.depth + 1)
        is_data &= operand.is_data
        if operand.holds_array:
            length, holds_array = max(length, operand.length), True
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may chain or nest at most {MAX_DEPTH:,} operations")
    fields = {"atom": atom, "operands": operands, "depth": depth, "is_data": is_data}
    if holds_array:
        fields |= {"length": atom.length or length, "holds_array": True}
    return _interned(Node, (atom, operands), **fields)  # type: ignore[no-any-return]


def _replayed(steps: list[Any]) -> Node:
    nodes: list[Node] = []
    for step in steps:
        is_call = isinstance(step, tuple)
        nodes.append(call(step[0], *(nodes[place] for place in step[1])) if is_call else step)
    return nodes[-1]


def exponent(node: Node) -> float:
    """Return the exponent of a power. Any other node is its own first power."""
    last = node.operands[-1] if node.atom is POWER else None
    return last.number if isinstance(last, Constant) else 1.0


def operands(node: Node) -> Sequence[Node]:
    return node.operands


def chained(node: Node) -> Sequence[Node]:
    """Return the operands, with a chain such as (a + b) + c taken as one operation."""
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
    """Yield each node once, after all that lies under it."""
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
    """Return `combine(node, the results of its children)` for each root."""
    results: dict[Node, Value] = {}
    for node in walk(roots, children):
        results[node] = combine(node, [results[child] for child in children(node)])
    return [results[root] for root in roots]


def rebuilt(node: Node, parts: Sequence[Node]) -> Node:
    """Return the node with other operands."""
    return call(node.atom, *parts) if node.atom and parts else node


def substitute(roots: Sequence[Node], replacement: Callable[[Leaf], Node]) -> list[Node]:
    def combine(node: Node, parts: list[Node]) -> Node:
        return replacement(node) if isinstance(node, Leaf) else rebuilt(node, parts)

    return fold(roots, combine)


def with_numbers(roots: Sequence[Node], data: Point) -> list[Node]:
    """Return the nodes with each name that `data` holds put in as numbers."""

    def numbers(x: Leaf) -> Node:
        if x.name not in data:
            return x
        run = data[x.name][x.index : x.index + x.length]
        return array_constant(run) if x.length > 1 else constant(run[0])

    return substitute(roots, numbers)


def leaves(roots: Iterable[Node]) -> list[Leaf]:
    return [node for node in walk(roots) if isinstance(node, Leaf)]
