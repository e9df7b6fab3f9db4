"""A scenario as the methods see it: scaled data, and an objective and relations as trees."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.language import objectives, tree
from fblmodel.language.intervals import needs_positive, sign
from fblmodel.language.objectives import NAMED, TRADEOFF, Terms
from fblmodel.language.relation import Relation
from fblmodel.language.simplify import Sum, simplify
from fblmodel.language.smooth import Smooth, lift
from fblmodel.language.tree import Node
from fblmodel.problem.bounds import Bounds, find_bounds
from fblmodel.problem.scenario import Scenario, full_snr, traced, traced_objective, variant
from fblmodel.theory import rates
from fblmodel.theory.theorem import Tradeoff
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares

OBJECTIVE = "the objective"  # the owner of a part of the domain


class Allocation(NamedTuple):
    """The decisions, by user."""

    power: Array
    error: Array
    blocklength: Array


class Problem:
    """For the scenario's own gains, or for a block of `gains`, draws × users.

    A block has the arrays and `values`, with a leading axis. The trees are those of one draw.
    """

    def __init__(self, scenario: Scenario, gains: Array | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario is a {type(scenario).__name__}; it must be a Scenario.")
        self.scenario = scenario
        self.users = len(scenario.gains)
        self.labels = scenario.labels
        self.gains = scenario.gains if gains is None else gains
        self.full_snr = full_snr(scenario, self.gains)
        self.caps = scenario.max_error
        self.budget = scenario.power_budget
        self.blocklength = np.full(self.users, float(scenario.blocklength))
        self.weight = scenario.weight
        self.priorities = (
            np.ones(self.users) if scenario.priorities is None else scenario.priorities
        )
        self.is_tradeoff = scenario.objective == TRADEOFF

    def variant(self, **checked: Any) -> "Problem":
        """The problem with some of the scenario's fields changed, for the same users."""
        return Problem(variant(self.scenario, **checked), checked.get("gains", self.gains))

    def as_block(self) -> "Problem":
        """A block of this one draw, which keeps its floors and limits."""
        block = Problem(self.scenario, self.gains[None])
        vars(block)["bounds"] = self.bounds
        return block

    # The channel.

    @cached_property
    def shannon_sum_rate(self) -> Any:
        return shannon_sum_rate(self.full_snr)

    @cached_property
    def rate_price(self) -> Any:
        """ω / SR∞, the worth of one nat in the trade-off; 0 where no user has any gain."""
        return self.weight / np.where(self.shannon_sum_rate > 0, self.shannon_sum_rate, np.inf)

    def snr(self, power: Array) -> Array:
        return self.full_snr * (power / self.budget)

    def waterfilling(self) -> Array:
        return self.budget * waterfill_shares(self.full_snr)

    def allocation(self, power: Array, error: Array) -> Allocation:
        return Allocation(power, error, self.blocklength)

    def values(self, allocation: Allocation) -> dict[str, Array]:
        """What rules and the objective see."""
        power, error, length = allocation
        snr = self.snr(power)
        rate = rates.two_term(snr, rates.backoff(error, length))
        return {
            **allocation._asdict(),
            "gain": self.gains,
            "snr": snr,
            "rate": rate,
            "bits": length * rate / np.log(2),
            "served": (power > 0).astype(float),
        }

    def tradeoff(self, power: Array) -> Tradeoff:
        """Theorem 1's data at these powers."""
        spread = (
            self.priorities * rates.root_dispersion(self.snr(power)) / np.sqrt(self.blocklength)
        )
        return Tradeoff(self.caps, self.weight, self.shannon_sum_rate, spread)

    # The trees.

    @property
    def terms(self) -> Terms:
        circuit, loosest = self.scenario.circuit_power, float(self.caps.max())
        return Terms(self.priorities, circuit, self.weight, loosest, self.rate_price)

    @property
    def sense(self) -> int:
        objective = self.scenario.objective
        return NAMED[objective].sense if isinstance(objective, str) else objective.sense

    @cached_property
    def objective(self) -> Node:
        """As it was written."""
        if own := traced_objective(self.scenario):
            return own[1]
        formula = NAMED[str(self.scenario.objective)].formula
        return objectives.trace(lambda v: formula(v, self.terms), self.labels)

    @cached_property
    def goal(self) -> Sum:
        """The objective, as something to maximise."""
        return simplify(self.objective, self._data).times(self.sense)

    @cached_property
    def score(self) -> Node:
        """The goal without its constant, which would drown small errors."""
        return self.goal.varying.node

    @cached_property
    def stated_relations(self) -> tuple[Relation, ...]:
        return tuple(relation.given(self._data) for relation in traced(self.scenario))

    @cached_property
    def relations(self) -> tuple[Relation, ...]:
        """The stated ones, and one bit at least for each user whose `served` is looked at."""
        trees = [relation.node for relation in self.stated_relations] + self._other_objective
        counted = {leaf for node in trees for leaf in tree.leaves(node) if leaf[0] == "served"}
        bodies = [("+", leaf, ("*", -1.0, ("bits", leaf[1]))) for leaf in sorted(counted)]
        return (*self.stated_relations, *(Relation("v.served", body) for body in bodies))

    @cached_property
    def domain(self) -> tuple[Relation, ...]:
        """What must not be negative: what is under a logarithm or a root, and a dividing rate."""
        owners = [(relation.name, relation.node) for relation in self.stated_relations]
        owners += [(OBJECTIVE, node) for node in self._other_objective]
        found = (
            Relation(f"the domain of {name}", ("*", -1.0, node[1]))
            for name, root in owners
            for node in tree.nodes(root)
            if needs_positive(node) and sign(node[1]) <= 0
        )
        return tuple(dict.fromkeys(found))

    @cached_property
    def follows_gains(self) -> bool:
        """Whether the floors and limits may differ from draw to draw."""
        return any(relation.quantities & {"gain", "snr"} for relation in traced(self.scenario))

    @cached_property
    def bounds(self) -> Bounds:
        with np.errstate(divide="ignore"):
            per_snr = self.budget / self.full_snr
        return find_bounds(self.relations, self.domain, self.budget, per_snr, self.blocklength)

    @cached_property
    def smooth(self) -> Smooth:
        return lift(self.score, [(r.node, r.equality) for r in self.relations])

    @property
    def _data(self) -> dict[str, Array]:
        return {"gain": self.gains, "blocklength": self.blocklength}

    @property
    def _other_objective(self) -> list[Node]:
        """The trade-off has no domain and no `served`, so a fast path need never trace it."""
        return [] if self.is_tradeoff else [self.score]
