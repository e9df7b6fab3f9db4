"""A scenario as the methods see it: its data as arrays, and its models.

A scenario goes in, alone or with a block of gains. A `Problem` comes out, which computes the
quantities of any `Allocation` and evaluates the model there.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.blocklength import length_range
from fblmodel.cell.formulation import Formulation, shared
from fblmodel.cell.objectives import NAMED, Terms
from fblmodel.cell.presolve.floors_and_limits import FloorsAndLimits, find_bounds
from fblmodel.cell.quantities import RATES, bits_of, derived
from fblmodel.cell.scenario import (
    Scenario,
    budget,
    coupling,
    full_snr,
    traced_objective,
    traced_relations,
    variant,
)
from fblmodel.errors import InputError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import Evaluation, StandardForm
from fblmodel.theory import rates
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.interference import noise_rise
from fblmodel.theory.theorem import Tradeoff
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares
from fblmodel.tolerances import FEASIBLE
from fblmodel.units import from_db


class Allocation(NamedTuple):
    """A point of a cell: the decisions by user, and the elements of the user's variables."""

    power: Array
    error: Array
    blocklength: Array
    user_variables: Array = np.empty(0)

    def at(self, place: Any) -> "Allocation":
        """Return one of many points."""
        many = np.broadcast_shapes(*(part.shape[:-1] for part in self))
        return Allocation(*(np.broadcast_to(x, (*many, x.shape[-1]))[place] for x in self))


class Problem:
    """A scenario with its gains, or with a block of `gains`, draws × users (× users).

    A block has the arrays and `values`, with a leading axis. It has the models of one draw.
    """

    def __init__(self, scenario: Scenario, gains: Array | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario is a {type(scenario).__name__}; it must be a Scenario.")
        self.scenario = scenario
        self.users = len(scenario.gains)
        self.labels = scenario.labels
        self.gains, self._cross = scenario.gains if gains is None else gains, None
        if self.gains.ndim == 3:
            self._cross = np.where(np.eye(self.users, dtype=bool), 0.0, self.gains)
            self.gains = self.gains.diagonal(axis1=1, axis2=2)
        self.gap = float(from_db(scenario.gap_db))
        self.full_snr = full_snr(scenario, self.gains)
        self.coupling = coupling(scenario, self.gains, self._cross)
        self.dispersion = DISPERSIONS[scenario.dispersion]
        self.caps = scenario.max_error
        self.budget = budget(scenario, self.gains)
        self.snr_per_power = self.full_snr / self.budget
        self.shortest, self.longest = length_range(scenario.blocklength, self.users)
        self.chooses_lengths = bool((self.shortest < self.longest).any())
        self.weight = scenario.weight
        self.priorities = (
            np.ones(self.users) if scenario.priorities is None else scenario.priorities
        )
        self.has_budget = scenario.power_budget < np.inf
        named = NAMED[scenario.objective] if isinstance(scenario.objective, str) else None
        self.has_weight = bool(named and named.has_weight)
        self.is_normalised = bool(named and named.is_normalised)
        self.counts_rate = not self.has_weight or self.weight > 0
        self.counts_error = not self.has_weight or self.weight < 1

    def variant(self, **checked: Any) -> "Problem":
        """Return the problem with some of the scenario's fields changed, for the same users."""
        return Problem(variant(self.scenario, **checked), self.gains)

    def draw(self, row: int) -> "Problem":
        """Return the problem of one draw of a block."""
        cross = {} if self._cross is None else {"interference": self._cross[row]}
        return Problem(variant(self.scenario, gains=self.gains[row], **cross))

    def scenario_at(self, point: Allocation) -> Scenario:
        """Return the scenario for a user's step, which needs to know the point's blocklengths."""
        lengths = {"blocklength": point.blocklength.astype(int)} if self.chooses_lengths else {}
        return variant(self.scenario, **lengths) if lengths else self.scenario

    def as_block(self) -> "Problem":
        """Return a block of this one draw, which keeps its floors and limits."""
        block = Problem(self.scenario, self.gains[None])
        vars(block)["bounds"] = self.bounds
        return block

    # The channel.

    @cached_property
    def shannon_sum_rate(self) -> Any:
        return shannon_sum_rate(self.full_snr)

    @cached_property
    def rate_price(self) -> Any:
        """Return ω / SR∞, the value of one nat in the trade-off, or 0 if no user has any gain."""
        return self.weight / np.where(self.shannon_sum_rate > 0, self.shannon_sum_rate, np.inf)

    def snr(self, power: Array) -> Array:
        """Return the SNR that sets the rate: the physical one, less the code's gap.

        The gap is taken out of `full_snr` too.
        """
        return np.asarray(self.snr_alone(power) / self.noise_rise(power))

    def snr_alone(self, power: Array) -> Array:
        """Return the SNR that each user would have without interference."""
        return self.snr_per_power * power

    def noise_rise(self, power: Array) -> Any:
        """Return noise plus interference at each receiver, as a multiple of the noise."""
        return noise_rise(self.coupling, power / self.budget)

    def rate(self, snr: Array, error: Array, length: Array) -> Array:
        return np.asarray(rates.two_term(snr, rates.backoff(error, length), self.dispersion))

    def waterfilling(self) -> Array:
        return self.budget * waterfill_shares(self.full_snr)

    def allocation(self, power: Array, error: Array) -> Allocation:
        """Return the point with these powers and errors, and the longest packets."""
        return Allocation(
            power, error, self.longest, self.formulation.user_variables.nearest_to_zero
        )

    def point(self, allocation: Allocation) -> dict[str, Any]:
        """Return the decisions and the data, by name."""
        power, error, length, user_variables = allocation
        decisions = {"power": power, "error": error, "blocklength": length}
        return {
            **self.data,
            **decisions,
            "served": np.sign(power),
            **self.formulation.user_variables.named(user_variables),
        }

    def allocation_at(self, point: Point) -> Allocation:
        """Return the decisions that a point holds by name."""
        user_variables = self.formulation.user_variables.layout.gather(point)
        return Allocation(point["power"], point["error"], point["blocklength"], user_variables)

    def values(self, allocation: Allocation) -> dict[str, Any]:
        """Return the decisions, the data and every quantity that follows from them, by name."""
        point = self.point(allocation)
        return point | derived(
            point, self.noise_rise(allocation.power), self.scenario.dispersion, self.gap
        )

    def tradeoff(self, power: Array) -> Tradeoff:
        """Return Theorem 1's data at these powers."""
        spread = self.priorities * self.dispersion.root(self.snr(power)) / np.sqrt(self.longest)
        return Tradeoff(self.caps, self.weight, self.shannon_sum_rate, spread)

    # The models.

    @cached_property
    def formulation(self) -> Formulation:
        scenario = self.scenario
        heard = b""
        if self.coupling is not None:
            links = (self.coupling > 0).reshape(-1, self.users, self.users).any(axis=0)
            is_noma = isinstance(scenario.interference, str)  # then each draw has its own order
            heard = (~np.eye(self.users, dtype=bool) if is_noma else links).tobytes()
        return shared(
            Formulation(
                self.users,
                traced_objective(scenario) or str(scenario.objective),
                traced_relations(scenario),
                tuple(self.priorities.tolist()),
                scenario.circuit_power,
                counts_rate=self.counts_rate,
                counts_error=self.counts_error,
                chooses_lengths=self.chooses_lengths,
                dispersion=scenario.dispersion,
                gap=self.gap,
                heard=heard,
            )
        )

    @property
    def model(self) -> StandardForm:
        return self.formulation.stated

    @property
    def relations(self) -> tuple[Relation, ...]:
        """Return the user's relations and those that `served` brings, without the budget."""
        return self.formulation.relations

    @property
    def domain(self) -> tuple[Relation, ...]:
        """Return the relations that keep the objective and the rules defined."""
        return self.model.domain if self.relations or not self.is_normalised else ()

    @property
    def terms(self) -> Terms:
        circuit, loosest = self.scenario.circuit_power, float(self.caps.max())
        return Terms(self.priorities, circuit, self.rate_price, 1 - self.weight, loosest)

    @property
    def sense(self) -> int:
        """Return 1 if the objective is maximised, and −1 if it is minimised."""
        objective = self.scenario.objective
        return NAMED[objective].sense if isinstance(objective, str) else objective.sense

    @cached_property
    def data(self) -> dict[str, Array]:
        """Return the numbers that no decision moves, by name."""
        numbers: dict[str, Any] = {"budget": self.budget}
        if self.has_weight:
            numbers |= {name: getattr(self.terms, name) for name in Terms._fields[2:]}
        data = {name: np.asarray(number)[..., None] for name, number in numbers.items()}
        data |= {"gain": self.gains, "snr_per_power": self.snr_per_power}
        if self.coupling is not None:
            links = self.coupling.reshape(*self.coupling.shape[:-2], -1)
            data["cross_per_power"] = links / self.budget
        return data if self.chooses_lengths else data | {"blocklength": self.longest}

    @np.errstate(all="ignore")
    def evaluate(self, allocation: Allocation) -> Evaluation:
        """Evaluate the stated model at one point, at many, or at a point for each draw."""
        values = self.values(allocation)
        for name in RATES:  # a user with power cannot have an error of 0
            values[name] = np.where(values[name] == -np.inf, np.nan, values[name])
        size = np.maximum(np.log1p(values["snr"]), np.abs(values["rate"]))
        return self.model.evaluate(
            values, {"rate": size, "bits": bits_of(size, values["blocklength"])}
        )

    def broken(
        self, evaluation: Evaluation, among: Iterable[Relation], tolerance: float = FEASIBLE
    ) -> list[Relation]:
        """Return those of the relations `among` that the evaluated point misses."""
        failing = self.model.broken(evaluation, tolerance)
        return [relation for relation in among if relation in failing] if failing else []

    @cached_property
    def follows_gains(self) -> bool:
        """Say whether the floors and limits may differ from draw to draw."""
        return any(relation.names & {"gain", "snr"} for relation in self.relations)

    @cached_property
    def bounds(self) -> FloorsAndLimits:
        """Return the floors and the limits that the rules imply, and the rules that remain."""
        with np.errstate(divide="ignore"):
            per_snr = 1 / (self.gap * self.snr_per_power)
        is_proportional = {"snr": self.coupling is None, "bits": not self.chooses_lengths}
        return find_bounds(
            self.relations, self.domain, self.data, per_snr, self.longest, is_proportional
        )
