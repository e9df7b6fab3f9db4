"""A problem as a smooth program for a local solver, and its scales at a starting point."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.intervals import interval, needs_positive, sign
from fblmodel.language.quantiles import objective_in_quantiles, relation_in_quantiles
from fblmodel.language.relation import MOVED_BY, on_power
from fblmodel.language.simplify import peel_objective, peel_relation, simplify, unpeel
from fblmodel.language.smooth import Name, Picks, Smooth, lift
from fblmodel.language.tree import Leaf, Node, Values
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory import rates

LARGEST_T = 37.0  # ε of 6e-300
_WIDE = 6  # terms; a wider sum inside a function would make the Hessian dense
_NEXT_TO_NOTHING = 1e-60  # stands for a fixed 0 under a logarithm or a root
_MAGNIFIED = 1e150  # so that the second derivative of log x stays finite down to x = 1e-300
_ALLOWANCE = 1e-11  # relative; it gives a rule that holds only just an interior


def power_program(problem: Problem, start: Allocation) -> Smooth:
    """Over the powers, with the start's errors and blocklengths as numbers."""
    known = _kept(start)
    rules = [
        (peel_relation(simplify(relation.node, known)).node, relation.equality)
        for relation in on_power(problem.relations)
    ]
    return lift(peel_objective(simplify(problem.score, known)).node, rules, _guard)


def score_bound(problem: Problem, start: Allocation, bound: float) -> float:
    """A bound on the power program's objective, as one on the score."""
    return unpeel(simplify(problem.score, _kept(start)), bound)


def _kept(start: Allocation) -> dict[str, Array]:
    return {"error": np.maximum(start.error, rates.LEAST_ERROR), "blocklength": start.blocklength}


def joint_program(problem: Problem) -> Smooth:
    """Over every decision, with t = Q⁻¹(ε) for the errors."""
    rules = [(relation_in_quantiles(r.form), r.equality) for r in problem.relations]
    return lift(objective_in_quantiles(problem.goal), rules, _guard)


def _guard(original: Node, node: Node, name: Name) -> Node:
    """An argument that must be positive gets a variable, whose bound a solver never crosses."""
    operation, first, *rest = node
    if operation == "log_small" or (operation == "log" and _is_exponential(original[1])):
        if first[0] == "+" and len(first) > _WIDE:
            return name("log_small", (first,))
        return ("+", ("log", ("*", _MAGNIFIED, first)), -float(np.log(_MAGNIFIED)))
    if operation == "log1p" and interval(original[1])[0] <= -1:
        return ("log", name("positive", (("+", first, 1.0),)))
    if needs_positive(original) and interval(original[1])[0] <= 0:
        return (operation, name("positive", (first,)), *rest)
    if operation == "+" or tree.is_linear(node):
        return node
    return (operation, *(name("free", (part,)) if _is_wide(part) else part for part in node[1:]))


def _is_exponential(node: Node) -> bool:
    """Whether the node is positive, and may span many decades."""
    return sign(node) > 0 and any(part[0] == "exp" for part in tree.nodes(node))


def _is_wide(node: Node) -> bool:
    is_sum = type(node) is tuple and node[0] == "+"
    return is_sum and len(node) > _WIDE and bool(tree.quantities(node) & MOVED_BY["power"])


class Span(NamedTuple):
    """A quantity that a solver sees divided by `unit`: its start and its bounds, as seen."""

    unit: float
    start: float
    low: float
    high: float


class Scaled:
    """A program at a start, whose silent users stay silent.

    What those settle is checked on the answer, and hidden from the solver, for which a row
    without a variable has no interior.
    """

    def __init__(
        self,
        program: Smooth,
        problem: Problem,
        start: Allocation,
        least_power: Array,
        picks: Picks | None = None,
        wanted: Mapping[Leaf, set[int]] = {},
    ) -> None:
        self.program, self.start, self.least_power = program, start, least_power
        self.members = members = start.power > 0
        # y = sqrt(p / P): its start and its bounds, which lie just outside of any rule.
        amplitude, least = np.sqrt(np.array([start.power, least_power]) / problem.budget)
        self.amplitudes = np.column_stack([amplitude, 0.99 * least * members, 1.1 * members])
        # sqrt(x), which under interference is a variable too.
        self.root_snr = np.sqrt(
            [problem.snr(start.power), 0.99**2 * problem.snr_alone(least_power)]
        )
        self.lengths = np.column_stack([start.blocklength, problem.shortest, problem.longest])
        self.least_t = rates.q_inverse(problem.caps)
        self.largest_t = np.maximum(self.least_t + 0.1, LARGEST_T)
        self.t = np.clip(rates.q_inverse(start.error), self.least_t, None)
        values = problem.values(start)
        self.tangent = program.at(values | {"t": np.minimum(self.t, self.largest_t)}, picks, wanted)

        # A silent user's error goes to 0, unless something wants it larger.
        pulled_down = [-1 in self.tangent.wanted.get(("t", i), ()) for i in range(problem.users)]
        self.has_error = members | pulled_down
        if any(("t", i) in self.tangent.wanted for i in np.flatnonzero(~self.has_error).tolist()):
            self.t = np.where(self.has_error, self.t, self.largest_t)
            self.tangent = program.at(
                values | {"t": np.minimum(self.t, self.largest_t)}, picks, wanted
            )

        self._moves: list[bool] = []
        units: list[float] = []
        # t is measured by the step that changes ε by a factor e.
        e_fold = rates.mills_ratio(self.tangent.values["t"])
        self._magnitudes = {**values, "t": e_fold, "auxiliary": units}
        self.auxiliaries = [self._auxiliary(k, units) for k in range(len(program.auxiliaries))]
        # A rate may be held at 0, where its two terms still have their size.
        shannon = np.maximum(np.log1p(values["snr"]), np.abs(values["rate"]))
        of_terms = {"rate": shannon, "bits": shannon * start.blocklength / np.log(2)}
        self.objective_unit = self._size(self.tangent.steepness, of_terms) or 1.0
        self.rows = [self._row(*row, _ALLOWANCE) for row in self.tangent.rules]
        self.rows += [self._row(*row, 0.0) for links in self.tangent.links for row in links]

    def still_fits(self, end: "Scaled") -> bool:
        """Whether the scales and the kinks' directions, taken at the start, hold at the end."""
        pairs = [(self.objective_unit, end.objective_unit)]
        pairs += [
            (a.unit, b.unit)
            for a, b in zip(self.rows, end.rows, strict=True)
            if b.low < b.high or b.start
        ]
        signs = zip(self.tangent.rows, end.tangent.rows, strict=True)
        return all(new > old / 10 for old, new in pairs) and all(
            b.signs <= a.signs for a, b in signs
        )

    def _can_move(self, leaf: Leaf) -> bool:
        kind, index = leaf
        if kind == "auxiliary":
            return index < len(self._moves) and self._moves[index]
        if kind == "blocklength":
            return bool(self.lengths[index, 1] < self.lengths[index, 2])
        return kind != "served" and bool((self.has_error if kind == "t" else self.members)[index])

    def _size(self, gradient: Mapping[Leaf, float], magnitudes: Values | None = None) -> float:
        with np.errstate(all="ignore"):
            return tree.size(
                {k: x for k, x in gradient.items() if self._can_move(k)},
                {**self._magnitudes, **(magnitudes or {})},
            )

    def _auxiliary(self, k: int, units: list[float]) -> Span:
        kind, links = self.program.auxiliaries[k].kind, self.tangent.links[k]
        value = self.tangent.values["auxiliary"][k]
        moves = any(self._can_move(leaf) for link in links for leaf in link.gradient)
        sizes = [
            self._size(link.gradient) for link in sorted(links, key=lambda row: abs(row.value))
        ]
        unit = 1.0 if kind == "log_small" else next(filter(None, sizes), 1.0)
        units.append(unit)
        self._moves.append(moves)
        if not moves:
            value = max(value, _NEXT_TO_NOTHING) if kind == "positive" else value
            return Span(1.0, value, value, value)
        return Span(unit, value / unit, 0.0 if kind == "positive" else -np.inf, np.inf)

    def _row(
        self, value: float, gradient: dict[Leaf, float], signs: frozenset[int], allowance: float
    ) -> Span:
        if not any(map(self._can_move, gradient)):
            return Span(1.0, 0.0, -np.inf, np.inf)
        value = value if np.isfinite(value) else 0.0
        unit = abs(value) + self._size(gradient) or 1.0
        allowance *= len(signs) == 1
        low, high = -allowance if -1 in signs else -np.inf, allowance if 1 in signs else np.inf
        return Span(unit, min(max(value / unit, low), high), low, high)
