"""The problem's data."""

import copy
import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.cell.lengths import Between, checked_blocklength, length_range, warn_if_short
from fblmodel.cell.objectives import NAMED, TRADEOFF
from fblmodel.cell.tracing import trace_objective, trace_rule
from fblmodel.errors import InputError
from fblmodel.expressions.nodes import Node, leaves
from fblmodel.expressions.variables import declarations
from fblmodel.inputs import Array
from fblmodel.model.relation import Relation
from fblmodel.model.statement import Constraint, Objective
from fblmodel.naming import by_name, labels_of, order
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.interference import NOMA, noise_rise
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares
from fblmodel.units import from_db

MAX_SNR = 1e18
_UNLIMITED_SNR = 1e15
_NO_SNR = 1e-100  # below this, 1/SNR and its square would overflow
_FIELDS = (
    *("gains", "max_error", "power_budget", "blocklength"),
    *("weight", "noise_power", "names", "constraints"),
    *("objective", "interference", "dispersion", "priorities", "circuit_power", "gap_db"),
)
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
    """An access point and its users. Immutable and validated.

    gains: linear power gains g_i.
    max_error: caps ε̄_i in (0, 0.5); one number serves for all users.
    power_budget, noise_power: P and σ², linear and in the same unit. P may be inf, except for the
        trade-off. σ² is one number, or one for each user.
    blocklength: L in complex channel uses, or Between(low, high); one for all, or one a user.
    weight: ω in [0, 1]. At 1 only the sum rate counts, at 0 only the largest error.
    objective: a name, Maximize(...) or Minimize(...); by default the paper's "tradeoff".
    interference: G[i][j], the gain from user j's signal to receiver i, with a zero diagonal;
        or "noma-downlink" or "noma-uplink".
    dispersion: "awgn", "iid" or "unit".
    priorities: a factor on each user's rate, for the named objectives that sum rates.
    circuit_power: P_c in the unit of the budget, for "energy-efficiency" and "min-energy".
    gap_db: how much more SNR the code needs than the best one. Rates are those of an SNR that much
        lower, and `snr` stays the physical one.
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
        names = _checked_names(names, len(_checked_gains(gains)))
        checked = _checked_gains(by_name("gains", gains, names))
        users = names or labels_of(gains)
        max_error = by_name("max_error", max_error, users)
        blocklength = by_name("blocklength", blocklength, users)
        priorities = by_name("priorities", priorities, users)
        if labels_of(interference):  # its rows too
            places = order("interference", labels_of(interference.T), users)  # type: ignore[union-attr]
            interference = np.asarray(by_name("interference", interference, users))[
                places or slice(None)
            ]
        vars(self).update(
            gains=_read_only(checked),
            max_error=_read_only(inputs.per_user("max_error", max_error, inputs.CAP, len(checked))),
            power_budget=inputs.number("power_budget", power_budget, inputs.BUDGET),
            blocklength=checked_blocklength(blocklength, len(checked)),
            weight=inputs.number("weight", weight, inputs.WEIGHT),
            noise_power=_checked_noise(by_name("noise_power", noise_power, users), len(checked)),
            names=names,
            constraints=_checked_constraints(constraints),
            objective=_checked_objective(objective),
            interference=_checked_interference(interference, len(checked)),
            dispersion=inputs.choice("dispersion", dispersion, DISPERSIONS),
            priorities=_checked_priorities(priorities, len(checked)),
            circuit_power=inputs.number("circuit_power", circuit_power, inputs.NONNEGATIVE),
            gap_db=inputs.number("gap_db", gap_db, inputs.GAP),
        )
        _refuse_unused(self)
        _refuse_clashes(self)
        _ = self._full_snr, self._relations, self._objective  # each can refuse
        declarations(leaves([*(r.body for r in self._relations), *(self._objective or ())[1:]]))
        if not isinstance(self.interference, str):
            coupling(self, self.gains)
        shortest, longest = length_range(self.blocklength, len(checked))
        warn_if_short(shortest[shortest == longest], "blocklength", stacklevel=2)

    def replace(self, **changes: Any) -> "Scenario":
        """A variant with some fields changed."""
        for field in changes:
            inputs.choice("A field to replace", field, _FIELDS)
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
        """x_i = g_i p_i / (σ² + Σ_j G_ij p_j), linear."""
        share = np.divide(power, budget(self, self.gains)) * np.ones(len(self.gains))
        physical = self._full_snr * from_db(self.gap_db)
        return np.asarray(physical * share / noise_rise(coupling(self, self.gains), share))

    def waterfilling(self) -> Array:
        """The powers that attain SR∞."""
        if self.power_budget == np.inf:
            raise InputError("Water-filling needs a finite power_budget.")
        return self.power_budget * waterfill_shares(self._full_snr)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        """Code that rebuilds the scenario, every digit kept."""
        shown = (f"{field}={value!r}" for field, value in stated(self).items())
        return f"Scenario({', '.join(shown)})"

    def _values(self) -> tuple[Any, ...]:
        plain = stated(self) | {"constraints": None, "objective": None}
        objective = self._objective or self.objective
        return repr(sorted(plain.items())), self._relations, objective

    @cached_property
    def _full_snr(self) -> Array:
        return _read_only(full_snr(self, self.gains))

    @cached_property
    def _relations(self) -> tuple[Relation, ...]:
        return tuple(r for rule in self.constraints for r in trace_rule(rule, self.labels))

    @cached_property
    def _objective(self) -> tuple[int, Node] | None:
        if isinstance(self.objective, str):
            return None
        return self.objective.sense, trace_objective(self.objective, self.labels)


def stated(scenario: Scenario) -> dict[str, Any]:
    """The fields as plain values, less the optional ones that were left out."""
    values = {field: getattr(scenario, field) for field in _FIELDS}
    plain = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in values.items()}
    return {key: v for key, v in plain.items() if key not in _UNSET or v != _UNSET[key]}


def traced_objective(scenario: Scenario) -> tuple[int, Node] | None:
    """The sense and the tree of the user's own objective; None for a named one."""
    return scenario._objective


def traced(scenario: Scenario) -> tuple[Relation, ...]:
    return scenario._relations


def variant(scenario: Scenario, **checked: Any) -> Scenario:
    """A variant for the same users, without validating, tracing or warning again."""
    changed = copy.copy(scenario)
    vars(changed).update(checked)
    for derived in ("shannon_sum_rate", "_full_snr"):
        vars(changed).pop(derived, None)
    return changed


def budget(scenario: Scenario, gains: Array) -> float:
    """P. An infinite one stands for the power that gives the strongest user 150 dB."""
    if scenario.power_budget < np.inf:
        return scenario.power_budget
    return float(_UNLIMITED_SNR / ((gains / scenario.noise_power).max() or 1.0))


def full_snr(scenario: Scenario, gains: Array) -> Array:
    """a_i = g_i P / (σ² Γ): the SNR with the whole budget, less the code's gap Γ."""
    physical = _over_noise(gains, scenario.noise_power, budget(scenario, gains))
    return np.asarray(physical / from_db(scenario.gap_db))


def _over_noise(gains: Array, noise: Any, power: float) -> Array:
    with np.errstate(over="ignore"):
        snr = gains / noise * power
    if snr.max() > MAX_SNR:
        raise InputError(
            f"gain × power_budget / noise_power reaches {snr.max():.3g}; it must be at most "
            f"{MAX_SNR:g} (180 dB). Are all three linear, and the two powers in one unit?"
        )
    return np.where(snr < _NO_SNR, 0.0, snr)


def mean_gains(scenario: Scenario) -> Array:
    """What fading multiplies: the gains, on the diagonal of the cross gains if there are any."""
    cross = scenario.interference
    has_cross = isinstance(cross, np.ndarray) and cross.any()
    return np.diag(scenario.gains) + cross if has_cross else scenario.gains  # type: ignore[operator]


def coupling(scenario: Scenario, gains: Array, cross: Array | None = None) -> Array | None:
    """b_ij = G_ij P / σ² at these direct gains, or None where users are orthogonal."""
    stated = scenario.interference if cross is None else cross
    noise = np.reshape(scenario.noise_power, (-1, 1))  # by receiver
    if isinstance(stated, str):  # users are ordered by their gain over their noise
        stated, noise = NOMA[stated](gains / scenario.noise_power), np.ones(1)
    if stated is None or not stated.any():
        return None
    return _over_noise(stated, noise, budget(scenario, gains))


def _read_only(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array


def _checked_gains(gains: ArrayLike) -> Array:
    array = inputs.numbers("gains", gains, inputs.GAIN)
    if array.ndim > 1 or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}; it must be a list with a gain for each user, and "
            "at least one. For a matrix of draws, use solve_many."
        )
    inputs.check_size("gains", 1, array.size)
    return np.atleast_1d(array)


def _checked_names(names: Any, users: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if len(listed) != users or not all(isinstance(name, str) and name for name in listed):
        raise InputError(
            f"names is {reprlib.repr(names)}; it must be {users} non-empty strings, one a user."
        )
    name, count = Counter(listed).most_common(1)[0]
    if count > 1:
        raise InputError(f"names has the duplicate {name!r}; each user needs its own name.")
    return tuple(map(str, listed))


def _checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for item in listed:
        if not isinstance(item, Constraint):
            raise InputError(
                f"constraints holds {reprlib.repr(item)}; each must be a Constraint(name, rule) "
                "or a built-in one such as MinRate."
            )
    return listed


def _checked_objective(objective: Any) -> str | Objective:
    if isinstance(objective, Objective):
        return objective
    if callable(objective):
        raise InputError("objective is a bare function; wrap it in Maximize(...) or Minimize(...).")
    name = objective.replace("_", "-") if isinstance(objective, str) else objective
    return inputs.choice("objective", TRADEOFF if name is None else name, NAMED)


def _checked_priorities(priorities: Any, users: int) -> Array | None:
    if priorities is None:
        return None
    return _read_only(inputs.per_user("priorities", priorities, inputs.POSITIVE, users))


def _refuse_unused(scenario: Scenario) -> None:
    objective, given = scenario.objective, stated(scenario)
    for field in ("priorities", "circuit_power"):
        takers = [name for name, named in NAMED.items() if field in named.takes]
        if field in given and objective not in takers:
            raise InputError(
                f"objective {objective!r} has no use for {field}; leave that out, or use "
                f"{' or '.join(map(repr, takers))}."
            )


def _checked_noise(noise: Any, users: int) -> Any:
    if np.ndim(inputs.numbers("noise_power", noise, inputs.POWER)) == 0:
        return float(noise)
    return _read_only(inputs.per_user("noise_power", noise, inputs.POWER, users))


def _refuse_clashes(scenario: Scenario) -> None:
    if scenario.power_budget == np.inf and scenario.objective == TRADEOFF:
        raise InputError(
            "power_budget is inf; it must be finite for the objective 'tradeoff', which measures "
            "rates against those of the whole budget."
        )
    is_uplink = isinstance(scenario.interference, str) and scenario.interference == "noma-uplink"
    if is_uplink and np.ptp(scenario.noise_power):
        raise InputError("noise_power differs by user, but 'noma-uplink' has only one receiver.")


def _checked_interference(interference: Any, users: int) -> Array | str | None:
    if interference is None:
        return None
    if isinstance(interference, str):
        return inputs.choice("interference, if not a matrix,", interference.replace("_", "-"), NOMA)
    matrix = inputs.numbers("interference", interference, inputs.GAIN)
    if matrix.shape != (users, users):
        raise InputError(
            f"interference has shape {matrix.shape}; it must be {users} × {users}, where [i][j] is "
            "the gain from user j's signal to receiver i."
        )
    if own := np.flatnonzero(matrix.diagonal()).tolist():
        raise InputError(
            f"interference[{own[0]}, {own[0]}] is {matrix[own[0], own[0]]:g}; the diagonal must be "
            "0, since the direct gains go in gains."
        )
    return _read_only(matrix)
