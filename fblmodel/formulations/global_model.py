"""A relaxation of the whole problem in Pyomo, for a global solver. docs/global.md argues for it.

    x_i (1 + Σ_j b_ij u_j) = a_i u_i,   s_i = s(x_i),   f_i = log(1 + x_i) − s_i t_i / sqrt(L_i)

with the shares u_i = p_i / P. L_i is an integer and `served` a binary. Every variable is bounded.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.formulations.envelopes import Envelopes, Knots
from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.intervals import directions, interval
from fblmodel.language.quantiles import in_quantiles, relation_in_quantiles
from fblmodel.language.relation import is_natural
from fblmodel.language.simplify import Sum, as_ratio, peel_objective, simplify, unpeel, vanishes
from fblmodel.language.smooth import BOTH
from fblmodel.language.tree import Leaf, Node, Values
from fblmodel.problem.bounds import ANY_RATE
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach, floor_power
from fblmodel.theory import rates

_LAST_T = float(rates.q_inverse(rates.LEAST_ERROR))
_ROUNDING = 1e-8  # ten times what SCIP takes for 0
_LEAST_POWER = 1e-2  # of the usual power, as a unit
_TRACE = 1e-7  # of the reference's power; less is silence


class GlobalModel:
    """Scales and tangents are taken at `reference`, and more tangents at the t in `knots`.

    `usual` gives every user power, and so a scale to what is 0 at the reference.
    """

    def __init__(
        self, problem: Problem, reference: Allocation, usual: Allocation, knots: Knots
    ) -> None:
        self._problem, self._reach = problem, Reach(problem)
        self._goal = in_quantiles(problem.goal)
        relations = (*problem.relations, *problem.domain)
        rules = [relation_in_quantiles(r.form, sums_in_logarithms=False) for r in relations]
        self._t_range = rates.q_inverse(problem.caps), np.full(problem.users, _LAST_T)
        self._ranges = self._reach.ranges(self._reach.required, self._reach.able)
        values, usual_values = (
            problem.values(point) | {"t": np.clip(rates.q_inverse(point.error), *self._t_range)}
            for point in (reference, usual)
        )
        self._rates_are_positive = False
        objective = self._without_ratio(peel_objective(self._goal), values)
        pushed = [(objective, frozenset([1]))]
        pushed += [
            (rule, BOTH if r.equality else frozenset([-1]))
            for rule, r in zip(rules, relations, strict=True)
        ]
        self._rates_are_positive = self._may_silence_the_rateless(pushed)
        self._wanted = self._wanted_ways(pushed)

        self.model = m = pyo.ConcreteModel("GlobalModel")
        m.rows = pyo.ConstraintList()
        self._power_unit = (
            max(reference.power.sum(), _LEAST_POWER * usual.power.sum()) or problem.budget
        )
        self._envelopes = envelopes = Envelopes(
            m, self._add_users(m), values, usual_values, self._range, knots
        )
        for relation, (rule, ways) in zip(relations, pushed[1:], strict=True):
            body, _ = envelopes.scaled(rule, ways, vanishes(relation.form.varying.node))
            if type(rule) is tuple:
                m.rows.add(body == 0 if relation.equality else body <= 0)
        goal, self._unit = envelopes.scaled(objective, pushed[0][1], vanishes(problem.score))
        m.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
        self.at_reference = float(tree.evaluate(objective, values)) / self._unit
        self._shorten_t(m, [node for node, _ in pushed])
        self._tie_t(m, [node for node, _ in pushed])

    def objective_at(self, level: float) -> float:
        """The best that the user's objective can be where the model's is at this level."""
        peeled = self._offset + max(
            (level + _ROUNDING) * self._unit / divisor for divisor in self._divisors
        )
        return self._problem.sense * unpeel(self._goal, peeled)

    def require(self, level: float) -> None:
        """Leave out all that is worse than this level."""
        self.model.rows.add(self.model.objective.expr >= level)

    def solution(self) -> tuple[Allocation, Knots]:
        """The relaxation's point, which need not be feasible, and where it wants more tangents."""
        m, problem = self.model, self._problem
        share, t, lengths = (_read(part) for part in (m.share, m.t, m.blocklength))
        power = self._power_unit * share * (share > _TRACE) * (_read(m.served) > 0.5)
        error = np.minimum(rates.q_function(t), problem.caps)
        return Allocation(power, error, np.rint(lengths)), t.tolist()

    def _without_ratio(self, goal: Sum, values: Values) -> Node:
        """N / D becomes N − λ D, at the reference's λ. Then N / D = λ + (N − λ D) / D."""
        self._offset, self._divisors = 0.0, (1.0, 1.0)
        if len(goal.terms) == 1:
            [(term, side)] = goal.terms.items()
            with np.errstate(all="ignore"):
                level = float(tree.evaluate(goal.node, values))
            if (ratio := as_ratio(term)) and np.isfinite(level):
                low, high = interval(ratio[1], self._range)
                if low > 0:
                    self._offset, self._divisors = level, (float(low), float(high))
                    return simplify(("+", ("*", side, ratio[0]), ("*", -level, ratio[1]))).node
        return goal.node

    def _range(self, leaf: Leaf) -> tuple[float, float]:
        kind, user = leaf
        low, high = (end[user] for end in self._t_range) if kind == "t" else self._ranges(leaf)
        if kind in ("rate", "bits") and self._rates_are_positive:
            low = max(low, 0.0)
        return float(low), float(high)

    def _may_silence_the_rateless(self, pushed: list[tuple[Node, frozenset[int]]]) -> bool:
        """Whether it never hurts to raise negative rates to 0, and then to take the power away."""
        anywhere = self._wanted_ways(pushed)
        if not is_natural({leaf: w for leaf, w in anywhere.items() if leaf[0] in ("rate", "bits")}):
            return False
        self._rates_are_positive = True
        others_snr = self._problem.coupling is not None and any(
            kind == "snr" for kind, _ in anywhere
        )
        return is_natural(self._wanted_ways(pushed)) and not others_snr

    def _wanted_ways(self, pushed: Iterable[tuple[Node, frozenset[int]]]) -> dict[Leaf, set[int]]:
        """The ways in which each leaf could do any good."""
        wanted: dict[Leaf, set[int]] = defaultdict(set)
        for node, pushes in pushed:
            for leaf, ways in directions(node, self._range).items():
                wanted[leaf] |= {way * push for way in ways for push in pushes}
        return wanted

    def _wants(self, way: int, user: int, *kinds: str) -> bool:
        return any(way in self._wanted.get((kind, user), ()) for kind in kinds)

    def _add_users(self, m: Any) -> dict[str, list[Any]]:
        problem, reach = self._problem, self._reach
        users = range(problem.users)
        m.share, m.snr, m.root_dispersion, m.rate, m.t, m.spread = (
            pyo.Var(users) for _ in range(6)
        )
        m.served, m.blocklength = (
            pyo.Var(users, within=pyo.Binary),
            pyo.Var(users, within=pyo.Integers),
        )
        need = reach.need
        if self._rates_are_positive:
            need = np.maximum(
                need, floor_power(problem, np.full(problem.users, ANY_RATE), problem.caps)
            )
        per_share = self._power_unit / problem.budget
        for i in users:
            self._add_power(m, i, float(need[i]), per_share)
            self._add_rate(m, i)
        m.rows.add(sum(m.share.values()) <= 1 / per_share)
        return {
            "power": [self._power_unit * m.share[i] for i in users],
            "bits": [_value(m.blocklength[i]) * m.rate[i] / math.log(2) for i in users],
            **{
                kind: [_value(m.component(kind)[i]) for i in users]
                for kind in ("snr", "rate", "t", "served", "blocklength")
            },
        }

    def _add_power(self, m: Any, i: int, need: float, per_share: float) -> None:
        problem, reach = self._problem, self._reach
        able = reach.able[i] and not reach.barred[i] and need <= reach.limit[i] * (1 + 1e-9)
        most = float(reach.limit[i] * able / self._power_unit)
        gain = float(problem.full_snr[i] * per_share)
        m.share[i].bounds, m.snr[i].bounds = (0, most), (0, gain * most)
        is_switch = need > 0 or problem.dispersion.jumps or ("served", i) in self._wanted
        _bound(m.served[i], int(able and (reach.required[i] or not is_switch)), int(able))
        m.rows.add(m.share[i] <= most * m.served[i])
        least_snr = gain * min(need / self._power_unit, most)
        m.rows.add(m.snr[i] >= least_snr * m.served[i])
        m.rows.add(m.root_dispersion[i] >= float(problem.dispersion.root(least_snr)) * m.served[i])
        noise = 1.0
        if problem.coupling is not None:
            heard = np.flatnonzero(problem.coupling[i]).tolist()
            noise += sum(float(problem.coupling[i, j] * per_share) * m.share[j] for j in heard)
        m.rows.add(m.snr[i] * noise == gain * m.share[i])

    def _add_rate(self, m: Any, i: int) -> None:
        problem, x, s = self._problem, m.snr[i], m.root_dispersion[i]
        least_t, last_t = self._range(("t", i))
        may_rise = self._wants(1, i, "t") or self._wants(-1, i, "rate", "bits")
        _bound(m.t[i], least_t, max(last_t, least_t) if may_rise else least_t)
        _bound(m.blocklength[i], int(problem.shortest[i]), int(problem.longest[i]))
        s.bounds = (0, float(problem.dispersion.root(x.ub)))
        m.rate[i].bounds = self._range(("rate", i))
        variance = problem.dispersion.variance(x, m.served[i])
        m.rows.add(s == (variance if problem.dispersion.jumps else pyo.sqrt(variance)))
        spread = s / math.sqrt(problem.longest[i])
        if not m.blocklength[i].fixed:
            m.spread[i].bounds = (0, s.ub / math.sqrt(problem.shortest[i]))
            m.rows.add(m.spread[i] == s * m.blocklength[i] ** -0.5)
            spread = m.spread[i]
        m.rows.add(m.rate[i] == pyo.log(1 + x) - spread * _value(m.t[i]))

    def _shorten_t(self, m: Any, trees: list[Node]) -> None:
        """Past the last tangent the model's ε is 0, so a larger t would only cost rate."""
        if any(_has_bare_t(node) for node in trees):
            return
        for i, t in m.t.items():
            if not t.fixed and not self._wants(-1, i, "rate", "bits"):
                t.setub(max(min(t.ub, self._envelopes.last_t), t.lb))

    def _tie_t(self, m: Any, trees: list[Node]) -> None:
        """Where an error counts only through z, ε_i = min(z, ε̄_i), so one branch moves all."""
        least = ("min", *(("t", i) for i in m.t))
        t_z = self._envelopes.made(least)
        if t_z is None:
            return
        nodes = [node for root in trees for node in tree.nodes(root)]
        for i, t in m.t.items():
            only_in_z = nodes.count(("t", i)) == nodes.count(least)
            if only_in_z and not t.fixed and not self._wants(-1, i, "rate", "bits"):
                follows = m.helpers.add()
                follows.domain = pyo.Binary
                m.rows.add(t <= t.lb + (t.ub - t.lb) * follows)
                m.rows.add(t <= t_z + (t.lb - self._t_range[0].min()) * (1 - follows))


def _has_bare_t(node: Node) -> bool:
    """Whether a t stands anywhere but under Q."""
    if type(node) is not tuple or tree.is_leaf(node):
        return type(node) is tuple and node[0] == "t"
    is_tail = node[0] == "exp" and node[1][0] == "log_tail"
    return not is_tail and any(map(_has_bare_t, node[1:]))


def _bound(variable: Any, low: float, high: float) -> None:
    variable.bounds, variable.value = (low, high), low
    variable.fixed = low == high


def _value(variable: Any) -> Any:
    return variable.value if variable.fixed else variable


def _read(variables: Any) -> Array:
    return np.array([variable.value or 0.0 for variable in variables.values()], dtype=float)
