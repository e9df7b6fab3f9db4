"""The public `Scenario`, and the channel's SNRs and couplings that follow from its data.

The user's arguments go in. A checked scenario that cannot change comes out, with its rules and its
objective traced into expressions.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.arguments import (
    checked_constraints,
    checked_gains,
    checked_interference,
    checked_names,
    checked_noise,
    checked_objective,
    checked_priorities,
    read_only,
)
from fblmodel.cell.blocklength import Between, checked_blocklength, length_range, warn_if_short
from fblmodel.cell.objectives import NAMED, TRADEOFF
from fblmodel.cell.tracing import trace_objective, trace_rule
from fblmodel.errors import InputError
from fblmodel.expressions.frontend.variables import declarations
from fblmodel.expressions.nodes import Node, leaves
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.labels.matching import by_name, labels_of, order
from fblmodel.model.relation import Relation
from fblmodel.model.statement import Constraint, Objective
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.interference import NOMA, noise_rise
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares
from fblmodel.units import from_db

MAX_SNR = 1e18
# An infinite budget stands for the power that gives this SNR. It must dwarf any real need, and
# stay below MAX_SNR.
_UNLIMITED_SNR = 1e15
_NO_SNR = 1e-100  # below this, 1/SNR and its square would overflow
_FIELDS = (
    *("gains", "max_error", "power_budget", "blocklength"),
    *("weight", "noise_power", "names", "constraints"),
    *("objective", "interference", "dispersion", "priorities", "circuit_power", "gap_db"),
)
# An optional field at this value is left out of the text of a scenario.
_UNSET = {
    "names": None,
    "constraints": (),
    "objective": TRADEOFF,
    "interference": None,
    "dispersion": "awgn",
    "priorities": None,
    "circuit_power": 0.0,
    "gap_db": 0.0,
}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """A cell: an access point, its users, and what you want of them.

    Solving a scenario chooses each user's power p_i, its error probability ε_i and, where that is
    left open, its blocklength L_i. The SNR and the rate, in nats per channel use, are::

        x_i = g_i p_i / (σ² + Σ_j G_ij p_j)
        f_i = log(1 + x_i) − s(x_i) Q⁻¹(ε_i) / sqrt(L_i)

    The budget Σ p_i ≤ P and the caps ε_i ≤ ε̄_i always hold. A scenario is checked when it is
    made and cannot be changed; `replace` gives a variant. Each argument is also an attribute.

    Parameters
    ----------
    gains : array_like
        Each user's linear power gain ``g_i = |h_i|²``, for up to 10,000 users.
    max_error : float or array_like
        The cap ε̄_i on the error probability, in (0, 0.5): one for all users, or one for each.
    power_budget : float
        The total power P, in any linear unit, such as watts. It may be ``np.inf``, except for the
        objective "tradeoff".
    blocklength : int, Between, or a sequence of them
        The length L_i of a packet in complex channel uses: one for all users, or one for each.
        ``Between(low, high)`` lets the solver choose it.
    weight : float, default 0.9
        The weight ω of the objective "tradeoff", in [0, 1]. At 1 only the sum rate counts, and at
        0 only the largest error. Other objectives ignore it.
    noise_power : float or array_like, default 1.0
        The noise power σ², in the unit of the budget: one for all users, or one for each.
    names : sequence of str, optional
        A different name for each user, for use in rules and results. By default the users are
        numbered from 0.
    constraints : iterable of Constraint, default ()
        Further rules: built-in ones such as `MinBits`, or your own `Constraint`.
    objective : str, Maximize or Minimize, default "tradeoff"
        What to optimise. Give your own function in `Maximize` or `Minimize`, or one of these
        names, where SR∞ is `shannon_sum_rate`::

            "tradeoff"           max ω Σ w_i f_i / SR∞ + (1 − ω) (1 − max ε_i / max ε̄_i)
            "sum-rate"           max Σ w_i f_i
            "throughput"         max Σ w_i f_i (1 − ε_i)
            "max-min-rate"       max min f_i
            "proportional-fair"  max Σ w_i log f_i
            "energy-efficiency"  max Σ w_i f_i / (Σ p_i + P_c)
            "min-power"          min Σ p_i
            "min-energy"         min Σ (p_i + P_c) L_i
            "min-max-error"      min max ε_i
            "min-latency"        min Σ L_i

    interference : array_like or str, optional
        A users × users matrix with a zero diagonal, where G[i][j] is the linear gain from user j's
        signal to receiver i. Or "noma-downlink" or "noma-uplink", which derive it from the gains
        and assume perfect cancellation. By default the users do not interfere.
    dispersion : {"awgn", "iid", "unit"}, default "awgn"
        The channel dispersion s(x)². It is 1 − (1 + x)⁻² for "awgn" (Gaussian noise and the best
        codes), 2x / (1 + x) for "iid" (Gaussian codebooks), and 1 for "unit" (high SNR).
    priorities : float or array_like, optional
        The positive factors w_i, which are 1 by default. Only an objective that has w_i in the
        table above takes them.
    circuit_power : float, default 0.0
        The fixed power P_c, in the unit of the budget. Only "energy-efficiency" and "min-energy"
        take it.
    gap_db : float, default 0.0
        How much more SNR your code needs than the best one, from 0 to 100 dB. Rates are those of
        an SNR that much lower, while the reported SNR stays the physical one.

    Attributes
    ----------
    labels : tuple of str
        The users' names, or their indices as text.
    shannon_sum_rate : float
        SR∞, Shannon's sum rate under water-filling without interference, in nats per channel use.

    Raises
    ------
    InputError
        If an argument is out of range, a rule cannot be read, or g_i P / σ² exceeds 180 dB.

    Warns
    -----
    Caution
        If a fixed blocklength is below 100, where the formula for the rate is loose.

    Notes
    -----
    A pandas Series or DataFrame is matched to the users by `names`, or else by the index of
    `gains`. If its labels name only some of the users, it is refused. If they name none, it is
    taken in order, with a warning. Its values are never converted: a label such as "SNR (dB)" only
    warns.

    Examples
    --------
    Find the least power that delivers 256 bits to each of two users.

    >>> cell = fbl.Scenario(
    ...     gains=[0.5, 2.0],
    ...     max_error=1e-5,
    ...     power_budget=10,
    ...     blocklength=200,
    ...     objective="min-power",
    ...     constraints=[fbl.MinBits(256)],
    ... )
    >>> fbl.solve(cell).power.round(2)
    array([4.47, 1.12])
    """

    gains: Array
    max_error: Array
    power_budget: float
    blocklength: Any
    weight: float
    noise_power: Any
    names: tuple[str, ...] | None
    constraints: tuple[Constraint, ...]
    objective: str | Objective
    interference: Array | str | None
    dispersion: str
    priorities: Array | None
    circuit_power: float
    gap_db: float

    def __init__(
        self,
        gains: ArrayLike,
        max_error: ArrayLike,
        power_budget: float,
        blocklength: ArrayLike | Between | Sequence[int | Between],
        weight: float = 0.9,
        noise_power: ArrayLike = 1.0,
        names: Sequence[str] | None = None,
        constraints: Iterable[Constraint] = (),
        objective: str | Objective | None = TRADEOFF,
        interference: ArrayLike | str | None = None,
        dispersion: str = "awgn",
        *,
        priorities: ArrayLike | None = None,
        circuit_power: float = 0.0,
        gap_db: float = 0.0,
    ) -> None:
        names = checked_names(names, len(checked_gains(gains)))
        checked = checked_gains(by_name("gains", gains, names))
        users = names or labels_of(gains)
        max_error = by_name("max_error", max_error, users)
        blocklength = by_name("blocklength", blocklength, users)
        priorities = by_name("priorities", priorities, users)
        # The rows of a labelled matrix are matched to the users, as its columns are.
        if labels_of(interference):
            places = order("interference", labels_of(interference.T), users)  # type: ignore[union-attr]
            by_column = np.asarray(by_name("interference", interference, users))
            interference = by_column[places or slice(None)]
        vars(self).update(
            gains=read_only(checked),
            max_error=read_only(
                validation.per_user("max_error", max_error, validation.CAP, len(checked))
            ),
            power_budget=validation.number("power_budget", power_budget, validation.BUDGET),
            blocklength=checked_blocklength(blocklength, len(checked)),
            weight=validation.number("weight", weight, validation.WEIGHT),
            noise_power=checked_noise(by_name("noise_power", noise_power, users), len(checked)),
            names=names,
            constraints=checked_constraints(constraints),
            objective=checked_objective(objective),
            interference=checked_interference(interference, len(checked)),
            dispersion=validation.choice("dispersion", dispersion, DISPERSIONS),
            priorities=checked_priorities(priorities, len(checked)),
            circuit_power=validation.number("circuit_power", circuit_power, validation.NONNEGATIVE),
            gap_db=validation.number("gap_db", gap_db, validation.GAP),
        )
        _refuse_unused(self)
        _refuse_clashes(self)
        # Each of the following can refuse the scenario, so it is computed now and not when solving.
        _ = self._full_snr, self._relations, self._objective
        formulas = [relation.body for relation in self._relations]
        if self._objective:
            formulas.append(self._objective[1])
        declarations(leaves(formulas))
        if not isinstance(self.interference, str):
            coupling(self, self.gains)
        shortest, longest = length_range(self.blocklength, len(checked))
        warn_if_short(shortest[shortest == longest], "blocklength", stacklevel=2)

    def replace(self, **changes: Any) -> Scenario:
        """Make a copy of the scenario with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Scenario`, in the same units. The others keep their values.

        Returns
        -------
        Scenario
            The variant. The original stays as it is.

        Raises
        ------
        InputError
            If a keyword is no argument of `Scenario`, or the variant is not allowed.

        Examples
        --------
        >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
        >>> cell.replace(power_budget=20).power_budget, cell.power_budget
        (20.0, 10.0)
        """
        for field in changes:
            validation.choice("A field to replace", field, _FIELDS)
        return Scenario(**{field: getattr(self, field) for field in _FIELDS} | changes)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The users' names, or their indices as text."""
        return self.names or tuple(map(str, range(len(self.gains))))

    @cached_property
    def shannon_sum_rate(self) -> float:
        """SR∞, Shannon's sum rate under water-filling, in nats per channel use."""
        return float(shannon_sum_rate(self._full_snr)) if self.power_budget < np.inf else np.inf

    def snr(self, power: ArrayLike) -> Array:
        """Compute each user's SNR at given powers: x_i = g_i p_i / (σ² + Σ_j G_ij p_j).

        Parameters
        ----------
        power : float or array_like
            The powers, in the unit of the budget: one for all users, or one for each in the
            scenario's order. A pandas Series is matched by name. They are not checked against the
            budget.

        Returns
        -------
        numpy.ndarray
            The linear SNRs, with any interference counted as noise. `gap_db` does not lower them.

        Examples
        --------
        >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
        >>> cell.snr([4, 6]).round(2)
        array([ 2., 12.])
        """
        power = by_name("power", power, self.names)
        validation.broadcast({"power": np.asarray(power), "gains": self.gains})
        share = np.divide(power, budget(self, self.gains)) * np.ones(len(self.gains))
        physical = self._full_snr * from_db(self.gap_db)
        return np.asarray(physical * share / noise_rise(coupling(self, self.gains), share))

    def waterfilling(self) -> Array:
        """Compute the water-filling powers, which maximise Shannon's sum rate.

        They take no account of interference, of the constraints or of the blocklength.

        Returns
        -------
        numpy.ndarray
            Each user's power, in the unit of the budget.

        Raises
        ------
        InputError
            If the budget is infinite.

        Examples
        --------
        >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
        >>> cell.waterfilling().round(2)
        array([4.25, 5.75])
        """
        if self.power_budget == np.inf:
            raise InputError("Water-filling needs a finite power_budget.")
        return self.power_budget * waterfill_shares(self._full_snr)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        """Return code that rebuilds the scenario, with every digit kept."""
        shown = (f"{field}={value!r}" for field, value in stated(self).items())
        return f"Scenario({', '.join(shown)})"

    def _values(self) -> tuple[Any, ...]:
        """Return what equality compares. Rules are compared by their traced expressions."""
        plain = stated(self) | {"constraints": None, "objective": None}
        objective = self._objective or self.objective
        return repr(sorted(plain.items())), self._relations, objective

    @cached_property
    def _full_snr(self) -> Array:
        return read_only(full_snr(self, self.gains))

    @cached_property
    def _relations(self) -> tuple[Relation, ...]:
        return tuple(r for rule in self.constraints for r in trace_rule(rule, self.labels))

    @cached_property
    def _objective(self) -> tuple[int, Node] | None:
        if isinstance(self.objective, str):
            return None
        return self.objective.sense, trace_objective(self.objective, self.labels)


def stated(scenario: Scenario) -> dict[str, Any]:
    """Return the fields as plain values, less the optional ones that were left out."""
    values = {field: getattr(scenario, field) for field in _FIELDS}
    plain = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in values.items()}
    return {key: v for key, v in plain.items() if key not in _UNSET or v != _UNSET[key]}


def traced_objective(scenario: Scenario) -> tuple[int, Node] | None:
    """Return the sense and the expression of a user's objective, or None for a named one."""
    return scenario._objective


def traced_relations(scenario: Scenario) -> tuple[Relation, ...]:
    """Return the relations that the scenario's constraints state."""
    return scenario._relations


def variant(scenario: Scenario, **checked: Any) -> Scenario:
    """Return a variant for the same users, without validating, tracing or warning again."""
    changed = copy.copy(scenario)
    vars(changed).update(checked)
    for derived in ("shannon_sum_rate", "_full_snr"):
        vars(changed).pop(derived, None)
    return changed


def budget(scenario: Scenario, gains: Array) -> float:
    """Return P. An infinite one stands for the power that gives the strongest user 150 dB."""
    if scenario.power_budget < np.inf:
        return scenario.power_budget
    return float(_UNLIMITED_SNR / ((gains / scenario.noise_power).max() or 1.0))


def full_snr(scenario: Scenario, gains: Array) -> Array:
    """Return a_i = g_i P / (σ² Γ), the SNR with the whole budget, less the code's gap Γ."""
    physical = _over_noise(gains, scenario.noise_power, budget(scenario, gains))
    return np.asarray(physical / from_db(scenario.gap_db))


def _over_noise(gains: Array, noise: Any, power: float) -> Array:
    """Return gain × power / noise, with 0 for an SNR that is too small to compute with."""
    with np.errstate(over="ignore"):
        snr = gains / noise * power
    if snr.max() > MAX_SNR:
        raise InputError(
            f"gain × power_budget / noise_power reaches {snr.max():.3g}; it must be at most "
            f"{MAX_SNR:g} (180 dB). Are all three linear, and the two powers in one unit?"
        )
    return np.where(snr < _NO_SNR, 0.0, snr)


def mean_gains(scenario: Scenario) -> Array:
    """Return what fading multiplies: the gains, on the diagonal of any cross gains."""
    cross = scenario.interference
    has_cross = isinstance(cross, np.ndarray) and cross.any()
    return np.diag(scenario.gains) + cross if has_cross else scenario.gains  # type: ignore[operator]


def coupling(scenario: Scenario, gains: Array, cross: Array | None = None) -> Array | None:
    """Return b_ij = G_ij P / σ² at these direct gains, or None where users are orthogonal."""
    stated = scenario.interference if cross is None else cross
    noise = np.reshape(scenario.noise_power, (-1, 1))  # by receiver
    if isinstance(stated, str):  # users are ordered by their gain over their noise
        stated, noise = NOMA[stated](gains / scenario.noise_power), np.ones(1)
    if stated is None or not stated.any():
        return None
    return _over_noise(stated, noise, budget(scenario, gains))


def _refuse_unused(scenario: Scenario) -> None:
    """Raise if a field is given that the objective would ignore."""
    objective, given = scenario.objective, stated(scenario)
    for field in ("priorities", "circuit_power"):
        takers = [name for name, named in NAMED.items() if field in named.takes]
        if field in given and objective not in takers:
            raise InputError(
                f"objective {objective!r} has no use for {field}; leave that out, or use "
                f"{' or '.join(map(repr, takers))}."
            )


def _refuse_clashes(scenario: Scenario) -> None:
    """Raise if two fields are each allowed, but not together."""
    objective = scenario.objective
    is_normalised = isinstance(objective, str) and NAMED[objective].is_normalised
    if scenario.power_budget == np.inf and is_normalised:
        raise InputError(
            f"power_budget is inf; it must be finite for the objective {objective!r}, which "
            "measures rates against those of the whole budget."
        )
    is_uplink = isinstance(scenario.interference, str) and scenario.interference == "noma-uplink"
    if is_uplink and np.ptp(scenario.noise_power):
        raise InputError("noise_power differs by user, but 'noma-uplink' has only one receiver.")
