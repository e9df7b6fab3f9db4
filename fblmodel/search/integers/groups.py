"""A program, cut into the parts that depend on one group of variables, and what joins those.

A group is a switch with the variables that it multiplies or bounds, or any other variable alone.
In Σ log(1 + gain · owns · power), each term is a part, and the sum joins them. Switches of which at
most one is on form one group, if a function takes them together, as log(1 + gain @ takes) does.
"""

from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from fblmodel.expressions.atoms import AUXILIARY
from fblmodel.expressions.evaluation.tape import Tape, is_auxiliary
from fblmodel.expressions.facts import is_linear
from fblmodel.expressions.nodes import Leaf, Node, call, fold, rebuilt, walk
from fblmodel.model.program import SmoothProgram
from fblmodel.search.integers.rows import IntegerRows

MIXED = -1  # stands for the group of something that depends on several, or on an auxiliary
_MOST_STATES = 100_000  # rivals times variables; each takes a few kB among the options


def groups_of(program: SmoothProgram, rows: IntegerRows) -> "Groups":
    """Return the groups for the switches among these whole numbers. They are found only once."""
    leaves = rows.layout.leaves
    rivals = tuple(tuple(leaves[place] for place in places) for places in rows.rival_switches)
    return _groups(program, frozenset(compress(leaves, rows.is_switch)), rivals)


class Groups:
    """A group is known by the place of its first switch, or of its one variable.

    In each *state* of a group one switch is on, and in the state 0 none is. The tape `joined` holds
    the rows and the objective, with an auxiliary for each part.
    """

    def __init__(
        self,
        program: SmoothProgram,
        switches: frozenset[Leaf],
        rivals: tuple[tuple[Leaf, ...], ...],
    ) -> None:
        self.epigraph, self.layout = program.unguarded, program.coordinates.layout
        roots = [*(row.node for row in self.epigraph.rows), self.epigraph.objective]
        nodes = [node for node in walk(roots) if not node.is_data]
        self.is_switch = np.array([x in switches for x in self.layout.leaves], bool)
        self._find_elements(nodes)
        self._group_switches(rivals)
        self._attach_variables()
        groups = _only(self._elements, self._ids(self.of_variable), len(self._is_bent))
        ends = np.cumsum([node.length for node in nodes])[:-1]
        self._cut(roots, dict(zip(nodes, np.split(groups, ends), strict=True)))

    def _find_elements(self, nodes: list[Node]) -> None:
        """List the variables on which each element of each node depends."""
        tape = Tape(nodes)
        variables = np.full(tape.columns.max(initial=0) + 1 + self.layout.size, MIXED)
        variables[: tape.variables.size] = [leaf.index for leaf in tape.variables.leaves]
        self._elements, self._held = tape.rows, variables[tape.columns]
        is_bent = np.array([not is_linear(node) for node in nodes], bool)
        self._is_bent = is_bent.repeat([node.length for node in nodes])

    def _ids(self, by_variable: Any) -> Any:
        """Return a value for each variable of each element. An auxiliary's is MIXED."""
        return np.append(by_variable, MIXED)[self._held]

    def _group_switches(self, rivals: tuple[tuple[Leaf, ...], ...]) -> None:
        """Join the rivals that a function takes together, with no other switch."""
        places = {leaf: place for place, leaf in enumerate(self.layout.leaves)}
        self.of_variable = np.arange(self.layout.size)
        self.state = self.is_switch.astype(int)  # in which a switch is on; else 0
        self.has_rivals = np.zeros(self.layout.size, bool)

        def counted(mask: Any) -> Any:
            return np.bincount(self._elements, self._ids(mask) == 1, len(self._is_bent))

        totals = counted(self.is_switch)
        for members in ([places[leaf] for leaf in listed] for listed in rivals):
            if len(members) * self.layout.size > _MOST_STATES:
                continue
            inside = counted(np.isin(self.of_variable, members))
            is_together = self._is_bent & (inside == totals) & (inside > 1)
            if is_together.any() and not self.has_rivals[members].any():
                self.of_variable[members], self.has_rivals[members] = members[0], True
                self.state[members] = 1 + np.arange(len(members))

    def _attach_variables(self) -> None:
        """Join each continuous variable to the one switch or group that it is alone with."""
        self.switch_of = self._partners(np.arange(self.layout.size))
        partners = self._partners(self.of_variable)
        self.of_variable = np.where(partners == MIXED, self.of_variable, partners)

    def _partners(self, groups: Any) -> Any:
        """Return the one group of switches with which a variable is alone in some element."""
        elements, count = self._elements, len(self._is_bent)
        is_switch, ids = self._ids(self.is_switch) == 1, self._ids(groups)
        partner = _only(elements[is_switch], ids[is_switch], count)[elements]
        is_alone = np.bincount(elements, ~is_switch, count)[elements] == 1
        is_pair = is_alone & (self._ids(self.layout.is_whole) == 0) & (partner != MIXED)
        return _only(self._held[is_pair], partner[is_pair], self.layout.size)

    def _cut(self, roots: list[Node], groups: dict[Node, Any]) -> None:
        """Give an auxiliary to each largest node whose elements depend on one group each."""

        def cut(node: Node, joined: Node) -> Node:
            is_part = node in groups and (groups[node] != MIXED).all()
            return call(AUXILIARY, node) if is_part else joined

        def join(node: Node, parts: list[Node]) -> Node:
            if is_auxiliary(node):
                return node
            return rebuilt(node, list(map(cut, node.operands, parts)))

        self.joined = Tape(list(map(cut, roots, fold(roots, join))))
        auxiliaries, own = self.joined.auxiliaries, set(self.epigraph.tape.auxiliaries)
        self.parts = Tape(auxiliaries)  # with the epigraph's own auxiliaries among them
        self.of_part = np.concatenate(
            [np.full(a.length, MIXED) if a in own else groups[a.operands[0]] for a in auxiliaries]
        )
        self.of_row = np.concatenate([groups.get(r, np.full(r.length, MIXED)) for r in roots])


_groups = lru_cache(maxsize=32)(Groups)


def _only(owners: Any, values: Any, count: int) -> Any:
    """Return the one value that each owner has, or MIXED if it has none or several."""
    least, most = np.full(count, np.iinfo(int).max), np.full(count, MIXED)
    np.minimum.at(least, owners, values)
    np.maximum.at(most, owners, values)
    return np.where(least == most, most, MIXED)
