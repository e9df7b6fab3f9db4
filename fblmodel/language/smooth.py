"""A problem without kinks: each max or min becomes a variable, linked to its arguments.

    maximise objective  subject to  rule ≤ 0 (or = 0),  and each link between its bounds

A link is `argument − variable`. Where the problem pushes a max down, every link is at most 0, and
nothing is lost. Where it pulls a max up, one argument must be picked to carry it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fblmodel.language import tree
from fblmodel.language.tree import KINKS, Leaf, Node, Values

Picks = Mapping[int, int]  # for a kink, the argument that carries it
Chain = Callable[[Leaf], Iterable[tuple[int, float]]]  # a leaf's derivative by each column
Lineariser = Callable[[Values], tuple[float, dict[Leaf, float]]]
_NEARBY = 1e-3  # relative
BOTH = frozenset((1, -1))


class Auxiliary(NamedTuple):
    """The variable at the leaf ("auxiliary", k). Other kinds than kinks equal their argument."""

    kind: str
    arguments: tuple[Node, ...]


class Row(NamedTuple):
    """A rule or a link at a point. It must keep sign · value ≤ 0 for each of its signs."""

    value: float
    gradient: dict[Leaf, float]
    signs: frozenset[int]


class Tangent(NamedTuple):
    """A smooth problem to first order, at a point."""

    values: Values  # with the auxiliaries
    gradient: dict[Leaf, float]  # of the objective
    steepness: dict[Leaf, float]  # |gradient| here or nearby, since it may vanish at an optimum
    rules: list[Row]
    links: list[list[Row]]  # by auxiliary, then by argument
    wanted: Mapping[Leaf, set[int]]  # the ways in which the problem would move each leaf
    picks: Picks

    @property
    def rows(self) -> list[Row]:
        return [*self.rules, *(link for links in self.links for link in links)]

    def project(self, chain: Chain, columns: int) -> "Projection":
        """The same over a step's variables. Each auxiliary gets a column after those."""
        units: list[float] = []

        def through(gradient: Mapping[Leaf, float]) -> dict[int, float]:
            row: dict[int, float] = {}
            for leaf, slope in gradient.items():
                kind, k = leaf
                pairs = chain(leaf) if kind != "auxiliary" else [(columns + k, 1.0)]
                for column, rise in pairs:
                    term = slope * rise * (units[k] if kind == "auxiliary" else 1.0)
                    row[column] = row.get(column, 0.0) + (term if math.isfinite(term) else 0.0)
            return row

        with np.errstate(all="ignore"):
            links = []
            for k, arguments in enumerate(self.links):
                units.append(0.0)
                rows = [through(link.gradient) for link in arguments]
                # Its unit is the reach of the arguments that are within their reach of it.
                reaches = [sum(map(abs, row.values())) for row in rows]
                near = [
                    r for r, link in zip(reaches, arguments, strict=True) if abs(link.value) <= r
                ]
                units[k] = max(near, default=0.0)
                links += [row | {columns + k: -units[k]} for row in rows]
            parts = [through({leaf: slope}).values() for leaf, slope in self.steepness.items()]
            size = sum(abs(term) for part in parts for term in part)
            rules = [through(rule.gradient) for rule in self.rules]
            return Projection(through(self.gradient), size, rules + links)


class Projection(NamedTuple):
    gradient: dict[int, float]  # by column
    size: float  # of the objective's terms, before they cancel
    rows: list[dict[int, float]]  # in the order of Tangent.rows


@dataclass(frozen=True)
class Smooth:
    objective: Node
    rules: tuple[Node, ...]
    equalities: tuple[bool, ...]
    auxiliaries: tuple[Auxiliary, ...]  # the innermost first

    @cached_property
    def links(self) -> list[list[Node]]:
        return [
            [_link(auxiliary.kind, argument, ("auxiliary", k)) for argument in auxiliary.arguments]
            for k, auxiliary in enumerate(self.auxiliaries)
        ]

    def at(
        self, point: Values, picks: Picks | None = None, wanted: Mapping[Leaf, set[int]] = {}
    ) -> Tangent:
        """Kinks follow `picks`, or else their leading argument. `wanted` adds to what is found."""
        with np.errstate(all="ignore"):
            values = self._with_auxiliaries(point, picks or {})
            gradient = self._objective(values)[1]
            rules = [
                Row(*rule(values), BOTH if equality else frozenset([1]))
                for rule, equality in zip(self._rules, self.equalities, strict=True)
            ]
            wants = defaultdict(set, {leaf: set(ways) for leaf, ways in wanted.items()})
            _note(wants, gradient, [1])
            for rule in rules:
                _note(wants, rule.gradient, [-sign for sign in rule.signs])
            chosen: dict[int, int] = {}
            links = [
                self._link_rows(k, values, wants, picks or {}, chosen)
                for k in reversed(range(len(self.auxiliaries)))
            ]
            steepness = self._steepness(values, gradient)
        return Tangent(values, gradient, steepness, rules, links[::-1], wants, chosen)

    @cached_property
    def _objective(self) -> Lineariser:
        return _lineariser(self.objective)

    @cached_property
    def _rules(self) -> list[Lineariser]:
        return list(map(_lineariser, self.rules))

    @cached_property
    def _links(self) -> list[list[Lineariser]]:
        return [list(map(_lineariser, links)) for links in self.links]

    @cached_property
    def _is_linear(self) -> bool:
        return tree.is_linear(self.objective)

    def _steepness(self, values: Values, gradient: dict[Leaf, float]) -> dict[Leaf, float]:
        nearby = gradient
        if not self._is_linear:
            moved: dict[str, dict[int, float]] = defaultdict(dict)
            for place, (kind, user) in enumerate(gradient):
                moved[kind][user] = values[kind][user] * (1 + _NEARBY * math.cos(place))
            nearby = tree.linearise(self.objective, moved)[1]
        return {leaf: max(abs(slope), abs(nearby[leaf])) for leaf, slope in gradient.items()}

    def _with_auxiliaries(self, point: Values, picks: Picks) -> Values:
        settled: list[float] = []
        values = {kind: array.tolist() for kind, array in point.items()} | {"auxiliary": settled}
        for k, (kind, arguments) in enumerate(self.auxiliaries):
            operands = [tree.evaluate(argument, values) for argument in arguments]
            value = tree.NUMPY[kind](*operands) if kind in tree.NUMPY else operands[0]
            if kind == "positive" and value < 0:
                value = -value  # a start outside the domain still needs slopes
            settled.append(float(operands[picks[k]] if k in picks else value))
        return values

    def _link_rows(
        self,
        k: int,
        values: Values,
        wants: dict[Leaf, set[int]],
        picks: Picks,
        chosen: dict[int, int],
    ) -> list[Row]:
        own, side = ("auxiliary", k), KINKS.get(self.auxiliaries[k].kind)
        ways = wants[own] or BOTH
        tangents = [link(values) for link in self._links[k]]
        signs = [BOTH]
        if side:
            signs = [frozenset([side] if -side in ways else [])] * len(tangents)
            if side in ways:
                chosen[k] = picks.get(k, int(np.argmax([side * value for value, _ in tangents])))
                signs[chosen[k]] |= {-side}
        for (_, gradient), held in zip(tangents, signs, strict=True):
            inner = {leaf: slope for leaf, slope in gradient.items() if leaf != own}
            _note(wants, inner, [-sign for sign in held] if side else ways)
        return [Row(*tangent, held) for tangent, held in zip(tangents, signs, strict=True)]


def _lineariser(node: Node) -> Lineariser:
    """Most trees are linear, and their gradient is worked out once."""
    if not tree.is_linear(node):
        return partial(tree.linearise, node)
    constant, gradient = tree.linearise(node, defaultdict(lambda: defaultdict(float)))
    terms = [(kind, user, slope) for (kind, user), slope in gradient.items()]
    return lambda values: (constant + sum([k * values[kind][i] for kind, i, k in terms]), gradient)


def _link(kind: str, argument: Node, variable: Leaf) -> Node:
    if kind == "log_small":  # argument = exp(variable), in a form that holds its scale
        return ("+", ("*", argument, ("exp", ("*", -1.0, variable))), -1.0)
    return ("+", argument, ("*", -1.0, variable))


def _note(wants: dict[Leaf, set[int]], gradient: Mapping[Leaf, float], ways: Iterable[int]) -> None:
    for way in ways:
        for leaf, slope in gradient.items():
            if slope:
                wants[leaf].add(way if slope > 0 else -way)


Name = Callable[[str, tuple[Node, ...]], Leaf]  # makes an auxiliary
Rewrite = Callable[[Node, Node, Name], Node]  # from a node, and the same with its operands lifted


def lift(
    objective: Node, rules: Iterable[tuple[Node, bool]], more: Rewrite = lambda _, node, __: node
) -> Smooth:
    """The smooth form. `more` may give other nodes than kinks an auxiliary."""
    places: dict[Auxiliary, int] = {}

    def name(kind: str, arguments: tuple[Node, ...]) -> Leaf:
        return "auxiliary", places.setdefault(Auxiliary(kind, arguments), len(places))

    def visit(node: Node) -> Node:
        if type(node) is not tuple or tree.is_leaf(node):
            return node
        parts = tuple(map(visit, node[1:]))
        return name(node[0], parts) if node[0] in KINKS else more(node, (node[0], *parts), name)

    listed = list(rules)
    goal, bodies = visit(objective), tuple(visit(body) for body, _ in listed)
    return Smooth(goal, bodies, tuple(equality for _, equality in listed), tuple(places))
