"""The built-in constraints: floors on rates and payloads, and limits on powers and errors.

Each takes levels and a group of users, and states an ordinary rule on the quantities `v`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.quantities import Quantities
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.labels.matching import labels_of, order
from fblmodel.model.statement import Constraint

UserGroup = Iterable[int | str] | int | str | None


class _GroupConstraint(Constraint):
    """A constraint on some users, given by index or by name, or by default on all."""

    def __init__(self, users: UserGroup, name: str | None, levels: Any = None) -> None:
        self._labels = labels_of(levels)
        super().__init__(name or type(self).__name__, self._rule)
        self.users = None if users is None else self._checked(users)

    def _checked(self, users: Any) -> list[int | str]:
        is_many = isinstance(users, Iterable) and not isinstance(users, str)
        listed = list(users) if is_many else [users]
        valid = (isinstance(u, str | int | np.integer) and not isinstance(u, bool) for u in listed)
        if not listed or not all(valid):
            raise InputError(
                f"Constraint {self.name!r}: users is {users!r}; it must hold at least one user, "
                "each an index or a name."
            )
        return listed

    def __repr__(self) -> str:
        fields = {key: value for key, value in vars(self).items() if key not in ("rule", "_labels")}
        shown = (
            f"{key}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for key, value in fields.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _rule(self, v: Quantities) -> Any:
        raise NotImplementedError

    def _group(self, vector: Any) -> Any:
        """Return the elements of a quantity that belong to this constraint's users."""
        group = vector if self.users is None else vector[self.users]
        if len({symbol.node for symbol in group}) < len(group):
            raise InputError(f"users is {self.users!r}; it must name each user once")
        return group

    def _paired(self, vector: Any, field: str, within: validation.Range) -> Any:
        """Pair each of those elements with its level, which the attribute `field` holds."""
        group = self._group(vector)
        values = validation.per_user(field, getattr(self, field), within, len(group))
        names = [vector.labels[symbol.node.index] for symbol in group]
        is_named = vector.labels != tuple(map(str, range(len(vector))))
        if places := order(field, self._labels, names if is_named else None):
            values = values[places]
        return zip(group, values, strict=True)


class MinRate(_GroupConstraint):
    """A constraint that gives users a least rate: f_i ≥ rate_i.

    f_i is the two-term rate, which a result holds as `two_term_rate`.

    Parameters
    ----------
    rate : float or array_like
        The floor in nats per channel use: one for all of `users`, or one for each. At 0 there is
        no floor.
    users : int, str, or a sequence of them, optional
        The users that the rule applies to, by index or by name. The default is all of them.
    name : str, optional
        The rule's name in results and messages. The default is the name of this class.

    Raises
    ------
    InputError
        If a rate is negative. The users are checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> result = fbl.solve(cell.replace(constraints=[fbl.MinRate(1.2, users=0)]))
    >>> print(result.two_term_rate[0].round(3))
    1.2
    """

    def __init__(self, rate: ArrayLike, users: UserGroup = None, name: str | None = None) -> None:
        self.rate = validation.numbers("MinRate's rate", rate, validation.NONNEGATIVE).copy()
        super().__init__(users, name, rate)

    def _rule(self, v: Quantities) -> Any:
        pairs = self._paired(v.rate, "rate", validation.NONNEGATIVE)
        return [rate >= floor for rate, floor in pairs if floor > 0]


class MinBits(_GroupConstraint):
    """A constraint that makes each packet carry a payload: L_i f_i / log 2 ≥ bits_i.

    f_i is the two-term rate, and a result holds the left side as `bits`.

    Parameters
    ----------
    bits : float or array_like
        The payload in bits a packet: one for all of `users`, or one for each. At 0 there is no
        payload.
    users : int, str, or a sequence of them, optional
        The users that the rule applies to, by index or by name. The default is all of them.
    name : str, optional
        The rule's name in results and messages. The default is the name of this class.

    Raises
    ------
    InputError
        If a payload is negative. The users are checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> payloads = fbl.MinBits([160, 256])
    >>> fbl.solve(cell.replace(objective="min-power", constraints=[payloads])).bits.round()
    array([160., 256.])
    """

    def __init__(self, bits: ArrayLike, users: UserGroup = None, name: str | None = None) -> None:
        self.bits = validation.numbers("MinBits's bits", bits, validation.NONNEGATIVE).copy()
        super().__init__(users, name, bits)

    def _rule(self, v: Quantities) -> Any:
        pairs = self._paired(v.bits, "bits", validation.NONNEGATIVE)
        return [bits >= payload for bits, payload in pairs if payload > 0]


class MaxPower(_GroupConstraint):
    """A constraint that limits each user's power: p_i ≤ power_i.

    Parameters
    ----------
    power : float or array_like
        The limit in the unit of the budget: one for all of `users`, or one for each. At ``np.inf``
        there is no limit.
    users : int, str, or a sequence of them, optional
        The users that the rule applies to, by index or by name. The default is all of them.
    name : str, optional
        The rule's name in results and messages. The default is the name of this class.

    Raises
    ------
    InputError
        If a limit is negative. The users are checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> fbl.solve(cell.replace(constraints=[fbl.MaxPower(3, users=1)])).power.round(2)
    array([7., 3.])
    """

    def __init__(self, power: ArrayLike, users: UserGroup = None, name: str | None = None) -> None:
        self.power = validation.numbers("MaxPower's power", power, validation.POWER_LIMIT).copy()
        super().__init__(users, name, power)

    def _rule(self, v: Quantities) -> Any:
        pairs = self._paired(v.power, "power", validation.POWER_LIMIT)
        return [power <= limit for power, limit in pairs if limit < np.inf]


class MaxWeightedPower(_GroupConstraint):
    """A constraint that limits a weighted sum of powers: Σ w_i p_i ≤ limit.

    With the gains to a protected receiver as the weights, it limits the interference there.

    Parameters
    ----------
    limit : float
        The largest sum, above 0, in the unit of the budget.
    weights : float or array_like, default 1.0
        The linear factors w_i, 0 or more: one for all of `users`, or one for each.
    users : int, str, or a sequence of them, optional
        The users that the rule applies to, by index or by name. The default is all of them.
    name : str, optional
        The rule's name in results and messages. The default is the name of this class.

    Raises
    ------
    InputError
        If the limit or a weight is out of range. The users are checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> leak = fbl.MaxWeightedPower(1.0, weights=[0.1, 0.3])
    >>> result = fbl.solve(cell.replace(constraints=[leak]))
    >>> print((result.power @ [0.1, 0.3]).round(3))
    1.0
    """

    def __init__(
        self,
        limit: float,
        weights: ArrayLike = 1.0,
        users: UserGroup = None,
        name: str | None = None,
    ) -> None:
        self.limit = validation.number("MaxWeightedPower's limit", limit, validation.POWER)
        self.weights = validation.numbers(
            "MaxWeightedPower's weights", weights, validation.GAIN
        ).copy()
        super().__init__(users, name, weights)

    def _rule(self, v: Quantities) -> Any:
        pairs = self._paired(v.power, "weights", validation.GAIN)
        return sum(power * weight for power, weight in pairs) <= self.limit


class MaxTotalError(_GroupConstraint):
    """A constraint that limits the sum of error probabilities: Σ ε_i ≤ limit.

    By the union bound, this limits the probability that any packet of the group is lost.

    Parameters
    ----------
    limit : float
        The largest sum, a probability in (0, 0.5).
    users : int, str, or a sequence of them, optional
        The users that the rule applies to, by index or by name. The default is all of them.
    name : str, optional
        The rule's name in results and messages. The default is the name of this class.

    Raises
    ------
    InputError
        If the limit is out of range. The users are checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> total = fbl.MaxTotalError(1e-6)
    >>> result = fbl.solve(cell.replace(objective="sum-rate", constraints=[total]))
    >>> print(f"{result.error.sum():.1e}")
    1.0e-06
    """

    def __init__(self, limit: float, users: UserGroup = None, name: str | None = None) -> None:
        self.limit = validation.number("MaxTotalError's limit", limit, validation.CAP)
        super().__init__(users, name)

    def _rule(self, v: Quantities) -> Any:
        return sum(self._group(v.error)) <= self.limit


# The attribute that holds a level for each user, and the level that means none.
_LEVELS: dict[type, tuple[str, float]] = {
    MinRate: ("rate", 0.0),
    MinBits: ("bits", 0.0),
    MaxPower: ("power", np.inf),
    MaxWeightedPower: ("weights", 0.0),
}


def at_level(constraint: Any, level: float) -> Any:
    """Return a floor or a limit at another level, for the users that have one."""
    field, none = _LEVELS[type(constraint)]
    levels = getattr(constraint, field)
    changed = np.where(levels == none, none, level) if levels.ndim else level
    return _rebuilt(constraint, field, changed)


def for_users(constraint: Any, kept: Any) -> Any:
    """Return a constraint with its levels narrowed to the `kept` users of the scenario."""
    field, _ = _LEVELS.get(type(constraint), ("", 0.0))
    if not field or constraint.users is not None or not getattr(constraint, field).ndim:
        return constraint
    levels = getattr(constraint, field)
    return _rebuilt(constraint, field, levels[kept % levels.size])


def _rebuilt(constraint: Any, field: str, levels: Any) -> Any:
    """Return a copy of a constraint with other levels."""
    arguments = {k: v for k, v in vars(constraint).items() if k not in ("rule", "_labels")}
    rebuilt = type(constraint)(**arguments | {field: levels})
    rebuilt._labels = constraint._labels
    return rebuilt
