"""A scenario as the methods see it: scaled data, and relations as trees."""

from functools import cached_property
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.problem.scenario import Scenario, full_snr, traced, variant
from fblmodel.theory.rates import root_dispersion
from fblmodel.theory.theorem import Tradeoff
from fblmodel.theory.waterfilling import shannon_sum_rate


class Problem:
    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario is a {type(scenario).__name__}; it must be a Scenario.")
        self.scenario = scenario
        self.users = len(scenario.gains)
        self.labels = scenario.labels
        self.full_snr = full_snr(scenario, scenario.gains)
        self.caps = scenario.max_error
        self.budget = scenario.power_budget
        self.blocklength = scenario.blocklength
        self.weight = scenario.weight
        self.relations = traced(scenario)
        self.snr = scenario.snr
        self.waterfilling = scenario.waterfilling

    @cached_property
    def shannon_sum_rate(self) -> float:
        return float(shannon_sum_rate(self.full_snr))

    def tradeoff(self, snr: Array, shannon: Any = None) -> Tradeoff:
        """Theorem 1's data at these SNRs; for a block of draws, with each one's SR∞."""
        spread = root_dispersion(snr) / np.sqrt(self.blocklength)
        shannon = self.shannon_sum_rate if shannon is None else shannon
        return Tradeoff(self.caps, self.weight, shannon, spread)

    def variant(self, **checked: Any) -> "Problem":
        """The problem with some of the scenario's fields changed, for the same users."""
        return Problem(variant(self.scenario, **checked))
