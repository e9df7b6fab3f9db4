"""A scenario as the methods see it: scaled data, and an objective and relations as trees."""

import copy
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
from fblmodel.problem.lengths import length_range
from fblmodel.problem.scenario import (
    Scenario,
    coupling,
    full_snr,
    traced,
    traced_objective,
    variant,
)
from fblmodel.theory import rates
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.interference import noise_rise
from fblmodel.theory.theorem import Tradeoff
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares

OBJECTIVE = "the objective"  # the owner of a part of the domain


class Allocation(NamedTuple):
    """The decisions, by user."""

    power: Array
    error: Array
    blocklength: Array


class Problem:
    """For the scenario's own gains, or for a block of `gains`, draws × users (× users).

    A block has the arrays and `values`, with a leading axis. The trees are those of one draw.
    """

    def __init__(self, scenario: Scenario, gains: Array | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario is a {type(scenario).__name__}; it must be a Scenario.")
        self.scenario = scenario
        self.users = len(scenario.gains)
        self.labels = scenario.labels
        self.gains, self._cross = scenario.gains if gains is None else gains, None
        if self.gains.ndim == 3:
            self._cross = self.gains * ~np.eye(self.users, dtype=bool)
            self.gains = self.gains.diagonal(axis1=1, axis2=2)
        self.full_snr = full_snr(scenario, self.gains)
        self.coupling = coupling(scenario, self.gains, self._cross)
        self.dispersion = DISPERSIONS[scenario.dispersion]
        self.caps = scenario.max_error
        self.budget = scenario.power_budget
        self.shortest, self.longest = length_range(scenario.blocklength, self.users)
        self.chooses_lengths = bool((self.shortest < self.longest).any())
        self.weight = scenario.weight
        self.priorities = (
            np.ones(self.users) if scenario.priorities is None else scenario.priorities
        )
        self.is_tradeoff = scenario.objective == TRADEOFF

    def variant(self, **checked: Any) -> "Problem":
        """The problem with some of the scenario's fields changed, for the same users."""
        return Problem(variant(self.scenario, **checked), self.gains)

    def draw(self, row: int) -> "Problem":
        """One draw of a block."""
        cross = {} if self._cross is None else {"interference": self._cross[row]}
        return Problem(variant(self.scenario, gains=self.gains[row], **cross))

    def within(self, shortest: Array, longest: Array) -> "Problem":
        """The same trees, with less choice of blocklength."""
        narrowed = copy.copy(self)
        narrowed.shortest, narrowed.longest = shortest, longest
        return narrowed

    def scenario_at(self, point: Allocation) -> Scenario:
        """The scenario for a user's own step, which needs to know the blocklengths."""
        lengths = {"blocklength": point.blocklength.astype(int)} if self.chooses_lengths else {}
        return variant(self.scenario, **lengths) if lengths else self.scenario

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
        return np.asarray(self.snr_alone(power) / self.noise_rise(power))

    def snr_alone(self, power: Array) -> Array:
        """Without interference."""
        return self.full_snr * (power / self.budget)

    def noise_rise(self, power: Array) -> Any:
        return noise_rise(self.coupling, power / self.budget)

    def rate(self, snr: Array, error: Array, length: Array) -> Array:
        return np.asarray(rates.two_term(snr, rates.backoff(error, length), self.dispersion))

    def waterfilling(self) -> Array:
        return self.budget * waterfill_shares(self.full_snr)

    def allocation(self, power: Array, error: Array) -> Allocation:
        """With the longest packets."""
        return Allocation(power, error, self.longest)

    def values(self, allocation: Allocation) -> dict[str, Array]:
        """What rules and the objective see."""
        power, error, length = allocation
        snr = self.snr(power)
        rate = self.rate(snr, error, length)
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
        spread = self.priorities * self.dispersion.root(self.snr(power)) / np.sqrt(self.longest)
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
        return simplify(self.objective, self.data).times(self.sense)

    @cached_property
    def score(self) -> Node:
        """The goal without its constant, which would drown small errors."""
        return self.goal.varying.node

    @cached_property
    def stated_relations(self) -> tuple[Relation, ...]:
        return tuple(relation.given(self.data) for relation in traced(self.scenario))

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
        exact = {"snr": self.coupling is None, "bits": not self.chooses_lengths}
        return find_bounds(self.relations, self.domain, self.budget, per_snr, self.longest, exact)

    @cached_property
    def smooth(self) -> Smooth:
        return lift(self.score, [(r.node, r.equality) for r in self.relations])

    @property
    def data(self) -> dict[str, Array]:
        """The quantities that no decision moves."""
        return {"gain": self.gains} | (
            {} if self.chooses_lengths else {"blocklength": self.longest}
        )

    @property
    def _other_objective(self) -> list[Node]:
        """The trade-off has no domain and no `served`, so a fast path need never trace it."""
        return [] if self.is_tradeoff else [self.score]
