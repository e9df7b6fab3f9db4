"""A relation on each element of a node, and the conditions under which an expression is defined."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fblmodel.errors import InfeasibleError
from fblmodel.expressions import atoms
from fblmodel.expressions.combination import LinearCombination
from fblmodel.expressions.expansion import expand
from fblmodel.expressions.facts import BOTH, DOWN, Monotonicity, bounds, names, sign
from fblmodel.expressions.nodes import Node, call, exponent, walk
from fblmodel.expressions.simplify import simplify, simplify_all
from fblmodel.expressions.stable import is_exponential, stable_forms
from fblmodel.expressions.text import render
from fblmodel.helpers.escaping import listed, plural

_NAMED_USERS = 12  # in a message


@dataclass(frozen=True)
class Relation:
    """The rule body ≤ 0, or body = 0, for each element, in the user's own units."""

    name: str
    body: Node
    equality: bool = False

    @cached_property
    def form(self) -> LinearCombination:
        return simplify(self.body)

    @cached_property
    def node(self) -> Node:
        """The body, in the form that keeps the digits of small errors."""
        return self.form.node

    @cached_property
    def monotonicity(self) -> Monotonicity:
        """Where the relation pushes its body. x = 0 is x ≤ 0 if x is never negative."""
        return BOTH if self.equality and sign(self.node) <= 0 else DOWN

    @property
    def names(self) -> frozenset[str]:
        return names(self.node)

    @property
    def code(self) -> str:
        return f"{render(self.body)} {'==' if self.equality else '<='} 0"


def simplified_together(relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """Return the relations, with what they share simplified only once."""
    listed = tuple(relations)
    for relation, form in zip(listed, simplify_all([r.body for r in listed]), strict=True):
        vars(relation)["form"] = form
    return listed


def by_element(relations: Iterable[Relation]) -> list[Relation]:
    """Return each relation once for each of its elements."""
    return [relation for relation in relations for _ in range(relation.body.length)]


def expanded(relations: Sequence[Relation]) -> list[Relation]:
    """Return a scalar relation for each element."""
    pairs = zip(by_element(relations), expand([r.body for r in relations]), strict=True)
    return [r if body is r.body else replace(r, body=body) for r, body in pairs]


def quoted_names(relations: Iterable[Relation]) -> str:
    return ", ".join(dict.fromkeys(repr(relation.name) for relation in relations))


def infeasible(
    relations: Sequence[Relation], reason: str, *, proven: bool, users: Sequence[str] = ()
) -> InfeasibleError:
    """Return the error. `reason` is in sentences, and `users` are whom the relations concern."""
    rules = list(dict.fromkeys(relation.name for relation in relations))
    words = ["Proven infeasible" if proven else "No feasible point found (one may still exist)"]
    if rules:
        words.append(f"under the {plural('rule', len(rules))} {quoted_names(relations)}")
    if users:
        words.append(f"for {plural('user', len(users))} {listed(users, _NAMED_USERS)}")
    return InfeasibleError(f"{' '.join(words)}. {reason}", proven, rules, users)


@dataclass(frozen=True)
class Condition:
    """An argument that must not be negative; or, if strict, must be positive."""

    owner: str
    argument: Node
    is_strict: bool

    @property
    def is_two_sided(self) -> bool:
        """Whether it only keeps a divisor from 0, which may be positive or negative."""
        return self.argument.atom is atoms.MAX

    @property
    def needs_guard(self) -> bool:
        """Whether the argument may be negative, or is a divisor whose pole a solver could leap.

        Guarding a divisor means choosing its sign, which costs too many solves for an array.
        """
        return sign(self.argument) <= 0 or (self.is_two_sided and not self.argument.holds_array)

    @cached_property
    def witness(self) -> Node:
        """A node with the argument's sign. It is positive even where the argument underflows."""
        [argument] = stable_forms([self.argument])
        if not is_exponential(argument):
            return argument
        [logarithm] = stable_forms([call(atoms.LOG, self.argument)])
        return (1 + logarithm**2) ** -0.5

    @cached_property
    def relation(self) -> Relation:
        return Relation(f"the domain of {self.owner}", -self.argument)


def conditions(owner: str, written: Node) -> list[Condition]:
    """Return the conditions of the written form, since simplifying may cancel what is undefined."""
    # Q is defined at ±∞, and exp at −∞, so their arguments may reach a pole.
    closed = (atoms.TAIL, atoms.EXP)
    outside_tails = set(walk([written], lambda n: () if n.atom in closed else n.operands))
    found = [
        (argument, is_strict and node in outside_tails)
        for node in walk([written])
        for argument, is_strict in _arguments(node)
    ]
    plain = [form.node for form in simplify_all([argument for argument, _ in found])]
    return [
        Condition(owner, argument, is_strict)
        for argument, (_, is_strict) in zip(plain, found, strict=True)
        if not (bounds(argument)[0] > 0 if is_strict else bounds(argument)[0] >= 0)
    ]


def _arguments(node: Node) -> Iterator[tuple[Node, bool]]:
    if node.atom is None:
        return
    first = node.operands[0]
    if node.atom is atoms.POWER and exponent(node) % 1:
        yield first, exponent(node) < 0
    elif node.atom is atoms.POWER and exponent(node) < 0:
        yield first if sign(first) > 0 else call(atoms.MAX, first, -first), True
    if node.atom.domain[0] == 0:
        yield first, node.atom is atoms.LOG
    if node.atom.domain[1] == 1:
        yield 1 - first, False
