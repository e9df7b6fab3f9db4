"""A smooth program, cut into the parts that depend on one group of variables and what joins them.

A group is a switch with the variables that it multiplies or bounds, or any other variable alone.
In Σ log(1 + gain · owns · power), each term is a part, and the sum joins them.
"""

from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from fblmodel.expressions.atoms import AUXILIARY
from fblmodel.expressions.evaluation.tape import Tape, is_auxiliary
from fblmodel.expressions.nodes import Leaf, Node, call, fold, rebuilt, walk
from fblmodel.model.program import SmoothProgram
from fblmodel.search.integers.rows import IntegerRows

MIXED = -1  # stands for the group of something that depends on several, or on an auxiliary


class Groups:
    """A group is known by the place of its switch, or of its one variable, among the coordinates.

    In `joined`, which holds the rows and the objective, each part is an auxiliary of its own.
    """

    def __init__(self, program: SmoothProgram, switches: frozenset[Leaf]) -> None:
        epigraph, leaves = program.epigraph, program.coordinates.leaves
        roots = [*(row.node for row in epigraph.rows), epigraph.objective]
        self.layout = program.coordinates.layout
        self.is_switch = np.array([x in switches for x in self.layout.leaves], bool)
        nodes = [node for node in walk(roots) if not node.is_data]
        tape = Tape(nodes)
        # By column of the tape, whose auxiliaries count as a last coordinate.
        coordinates = np.full(tape.columns.max(initial=0) + 1 + len(leaves), len(leaves))
        coordinates[: tape.variables.size] = [leaf.index for leaf in tape.variables.leaves]
        elements, held = tape.rows, coordinates[tape.columns]
        self.of_variable = _with_switches(elements, held, self.is_switch, program)
        groups = _only(
            elements, np.append(self.of_variable, MIXED)[held], sum(n.length for n in nodes)
        )
        ends = np.cumsum([node.length for node in nodes])[:-1]
        by_node = dict(zip(nodes, np.split(groups, ends), strict=True))

        def cut(node: Node, part: Node) -> Node:
            is_part = node in by_node and (by_node[node] != MIXED).all()
            return call(AUXILIARY, node) if is_part else part

        def join(node: Node, parts: list[Node]) -> Node:
            return (
                node if is_auxiliary(node) else rebuilt(node, list(map(cut, node.operands, parts)))
            )

        self.joined = Tape(list(map(cut, roots, fold(roots, join))))
        auxiliaries = self.joined.auxiliaries
        self.parts = Tape(auxiliaries)  # with the program's own auxiliaries among them
        own = set(epigraph.tape.auxiliaries)
        self.of_part = np.concatenate(
            [np.full(a.length, MIXED) if a in own else by_node[a.operands[0]] for a in auxiliaries]
        )
        self.of_row = np.concatenate([by_node.get(r, np.full(r.length, MIXED)) for r in roots])


def groups_of(program: SmoothProgram, rows: IntegerRows) -> Groups:
    """Return the groups for the switches among these whole numbers. They are found only once."""
    return _groups(program, frozenset(compress(rows.layout.leaves, rows.is_switch)))


_groups = lru_cache(maxsize=32)(Groups)


def _with_switches(elements: Any, held: Any, is_switch: Any, program: SmoothProgram) -> Any:
    """Return each coordinate's group. It joins a switch if some element holds just these two."""
    count = len(is_switch)
    pairs = held[np.bincount(elements)[elements] == 2].reshape(-1, 2)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    is_continuous = np.append(~program.coordinates.is_whole, False)
    variables, switches = pairs[
        is_continuous[pairs[:, 0]] & np.append(is_switch, False)[pairs[:, 1]]
    ].T
    only = _only(variables, switches, count)
    return np.where(only == MIXED, np.arange(count), only)


def _only(owners: Any, values: Any, count: int) -> Any:
    """Return the one value that each owner has, or MIXED if it has none or several."""
    least, most = np.full(count, np.iinfo(int).max), np.full(count, MIXED)
    np.minimum.at(least, owners, values)
    np.maximum.at(most, owners, values)
    return np.where(least == most, most, MIXED)
