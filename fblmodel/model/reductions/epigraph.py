"""The epigraph form: each max or min becomes an auxiliary variable, linked to its arguments.

    maximise objective  subject to  rule ≤ 0 (or = 0),  and the links

Where the problem pushes a max down, each link says argument ≤ variable, and nothing is lost.
Where it pulls a max up, one argument must be picked to carry it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, cycle, islice
from typing import Any, NamedTuple

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Gather, operation, take, term_count
from fblmodel.expressions.atoms import AUXILIARY, MAX, MIN, POWER
from fblmodel.expressions.combination import as_combination, factors, monomial
from fblmodel.expressions.evaluation.tape import Slopes, Tape
from fblmodel.expressions.facts import BOTH, DOWN, UP, Monotonicity, monotonicities_under, turned
from fblmodel.expressions.nodes import Leaf, Node, Point, call, exponent, fold, rebuilt, substitute
from fblmodel.helpers.validation import Array, Mask

DirectedNode = tuple[Node, Monotonicity]
ActiveArguments = Mapping[int, int]  # for a choice, the place of the link that carries it
_SIDES: dict[atoms.Atom | None, int] = {MAX: 1, MIN: -1}
_STEEPEST = 1e30  # times the size of its row; a steeper slope is that of a root next to 0
_FLATTEST = 1e-2  # of the objective's size


class EpigraphRow(NamedTuple):
    node: Node
    monotonicity: Monotonicity  # DOWN keeps it at most 0, UP at least 0
    owner: Node | None = None  # the auxiliary, for a link


class Links:
    """This makes auxiliaries, and collects their links."""

    def __init__(self) -> None:
        self.rows: dict[Node, list[EpigraphRow]] = {}
        self.nonconvex_maxima: dict[Node, None] = {}

    def named(self, node: Node, kind: atoms.Atom = AUXILIARY) -> Node:
        """Return a variable that equals the node."""
        auxiliary = call(kind, node)
        self.rows.setdefault(auxiliary, [EpigraphRow(node - auxiliary, BOTH, auxiliary)])
        return auxiliary

    def held(
        self, node: Node, link: Callable[[Node], Node], monotonicity: Monotonicity, kind: atoms.Atom
    ) -> Node:
        """Return a variable for the node. `link(variable)` falls through 0 at the node's value."""
        auxiliary = call(kind, node)
        self.rows[auxiliary] = [EpigraphRow(link(auxiliary), monotonicity, auxiliary)]
        return auxiliary

    def extreme(self, node: Node, monotonicity: Monotonicity) -> Node:
        auxiliary, side = call(AUXILIARY, node), _SIDES[operation(node)]
        of_the_max = turned(monotonicity, side)
        self.rows[auxiliary] = [
            EpigraphRow(side * excess, of_the_max & DOWN, auxiliary)
            for excess in excesses(node, auxiliary)
        ]
        if of_the_max & UP:
            self.nonconvex_maxima[auxiliary] = None
        return auxiliary


def excesses(node: Node, level: Node) -> list[Node]:
    """Return each term of the node less the level. Those of a reduction lie in one array."""
    if not isinstance(node.atom, Gather):
        return [part - level for part in node.operands]
    levels = take(level, np.tile(np.arange(node.length), term_count(node)))
    return [take(node.operands[0], node.atom.index.ravel()) - levels]


def norm_terms(node: Node) -> list[Node]:
    """Return the u_i, if the node is sqrt(Σ u_i²). Its graph is a cone, with a tip."""
    if node.atom is not POWER or exponent(node) != 0.5:
        return []
    number, terms = as_combination(node.operands[0])
    powers = [factors(term) for term in terms]
    are_squares = all(k > 0 and k % 2 == 0 for term in powers for k in term.values())
    if number or not are_squares or min(terms.values()) < 0:
        return []
    halves = [monomial({base: k / 2 for base, k in term.items()}) for term in powers]
    return [half.times(k**0.5).node for half, k in zip(halves, terms.values(), strict=True)]


# From a node, the same with its operands rewritten, and its monotonicity.
Rewrite = Callable[[Node, Node, Monotonicity, Links], Node]


@dataclass(frozen=True, eq=False)
class Epigraph:
    objective: Node
    rows: tuple[EpigraphRow, ...]  # the rules, and then the links, the innermost first
    nonconvex_maxima: tuple[Node, ...]  # the auxiliaries that need an active argument

    @classmethod
    def of(
        cls,
        objective: DirectedNode,
        rules: Sequence[DirectedNode],
        more: Rewrite = lambda _, node, __, ___: node,
    ) -> "Epigraph":
        """Replace each max and min by an auxiliary variable, bounded by its arguments.

        `more` may give other nodes an auxiliary too.
        """
        monotonicities, links = monotonicities_under([objective, *rules]), Links()

        def lift(original: Node, parts: list[Node]) -> Node:
            if original.is_data:
                return original
            node = rebuilt(original, parts)
            if operation(node) in _SIDES:
                return links.extreme(node, monotonicities[original])
            return more(original, node, monotonicities[original], links)

        goal, *bodies = fold([objective[0], *(body for body, _ in rules)], lift)
        rows = [
            EpigraphRow(body, monotonicity)
            for body, (_, monotonicity) in zip(bodies, rules, strict=True)
        ]
        rows += [row for listed in links.rows.values() for row in listed]
        return cls(goal, tuple(rows), tuple(links.nonconvex_maxima))

    def substituted(self, replacement: Callable[[Leaf], Node]) -> "Epigraph":
        """Return the same rows, over other leaves."""
        old = [
            self.objective,
            *(node for row in self.rows for node in (row.node, row.owner) if node),
        ]
        new = dict(zip(old, substitute(old, replacement), strict=True))
        rows = (
            EpigraphRow(new[row.node], row.monotonicity, row.owner and new[row.owner])
            for row in self.rows
        )
        nonconvex_maxima = tuple(new[node] for node in self.nonconvex_maxima)
        return replace(
            self, objective=new[self.objective], rows=tuple(rows), nonconvex_maxima=nonconvex_maxima
        )

    @cached_property
    def tape(self) -> Tape:
        """Return the tape that evaluates every row, followed by the objective."""
        return Tape([*(row.node for row in self.rows), self.objective])

    @cached_property
    def lengths(self) -> list[int]:
        """The number of each row's elements. Below, each element counts as a row of its own."""
        return [row.node.length for row in self.rows]

    @cached_property
    def _columns(self) -> dict[Node | None, range]:
        """The columns of each auxiliary. None has the column −1."""
        columns: dict[Node | None, range] = {None: range(-1, 0)}
        first = len(self.tape.variables.leaves)
        for node in self.tape.auxiliaries:
            columns[node] = range(first, first + node.length)
            first += node.length
        return columns

    @cached_property
    def owners(self) -> Any:
        """For each row, the column of its auxiliary; −1 for a rule."""
        runs = (islice(cycle(self._columns[row.owner]), row.node.length) for row in self.rows)
        return np.fromiter(chain.from_iterable(runs), int)

    @cached_property
    def choices(self) -> list[Any]:
        """For each auxiliary that needs an active argument, the places of its links."""
        places: dict[int, list[int]] = {}
        for place, owner in enumerate(self.owners.tolist() if self.nonconvex_maxima else ()):
            places.setdefault(owner, []).append(place)
        return [np.array(places[k]) for node in self.nonconvex_maxima for k in self._columns[node]]

    @cached_property
    def _sides(self) -> Mask:
        sides = [[-1 in row.monotonicity, 1 in row.monotonicity] for row in self.rows]
        return np.array(sides, bool).reshape(-1, 2).repeat(self.lengths, axis=0)

    def largest_arguments(self, slopes: Slopes) -> dict[int, int]:
        """Return the place of each largest argument at a point."""
        values = np.nan_to_num(slopes.values, nan=-np.inf) if self.choices else slopes.values
        return {k: int(links[values[links].argmax()]) for k, links in enumerate(self.choices)}

    def sides(self, active_arguments: ActiveArguments) -> tuple[Mask, Mask]:
        """Return which rows are kept at most 0, and which at least 0."""
        at_most, at_least = self._sides.T.copy()
        at_least[list(active_arguments.values())] = True
        return at_most, at_least

    def at(self, point: Point, units: Array) -> "Linearisation":
        """Linearise at a point. `units` are by the tape's variables, and 0 fixes one."""
        return Linearisation(self, self.tape.slopes(point, units))


class Linearisation:
    """An epigraph form to first order. A slope that is infinite counts as none."""

    @np.errstate(all="ignore")
    def __init__(self, epigraph: Epigraph, slopes: Slopes) -> None:
        rows, columns, owners = epigraph.tape.rows, epigraph.tape.columns, epigraph.owners
        self.slopes, self.rows, self.columns = slopes, rows, columns
        self.values: Array = slopes.values[:-1]
        sizes = np.where(slopes.sizes > 0, slopes.sizes, np.inf)
        is_finite = slopes.absolute_slopes < _STEEPEST * sizes[rows]
        absolute_slopes = np.where(is_finite, slopes.absolute_slopes, 0.0)
        self.moves: Mask = slopes.units > 0  # by column
        self.moves[len(epigraph.tape.variables.leaves) :] = False
        while True:  # an auxiliary moves if one of its links does
            moving = np.where(self.moves[columns], absolute_slopes, 0.0)
            row_norms = np.bincount(rows, moving, len(slopes.values))
            moved = owners[(owners >= 0) & (row_norms[:-1] > 0)]
            if self.moves[moved].all():
                break
            self.moves[moved] = True
        self._counts = is_finite & self.moves[columns]
        self.entries: Array = np.where(self._counts, slopes.entries, 0.0)
        self.row_norms: Any = row_norms[:-1]  # Σ |entries| of each row, before any terms cancel
        of_objective = rows == len(owners)
        self.gradient: Any = np.bincount(
            columns[of_objective], self.entries[of_objective], len(self.moves)
        )
        self.absolute_slopes = float(row_norms[-1])  # the same, of the objective
        # At the bottom of a square there is no slope to judge by.
        size = slopes.sizes[-1] if row_norms[-1] > 0 and slopes.sizes[-1] < np.inf else 0.0
        self.steepness = self.absolute_slopes + float(_FLATTEST * size)

    def weighted(self, multipliers: Array, entries: Array | None = None) -> Any:
        """Return the slopes of objective − Σ multiplier · row, here or at other `entries`."""
        weights = np.append(-multipliers, 1.0)[self.rows]
        counted = self.entries if entries is None else np.where(self._counts, entries, 0.0)
        return np.bincount(self.columns, weights * counted, len(self.moves))
