"""The common constraints, each an ordinary rule. `users` are indices or names; default all."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.cell.quantities import Variables
from fblmodel.errors import InputError
from fblmodel.model.statement import Constraint
from fblmodel.naming import labels_of, order

Users = Iterable[int | str] | int | str | None


class _GroupConstraint(Constraint):
    def __init__(self, users: Users, name: str | None, levels: Any = None) -> None:
        self._labels = labels_of(levels)
        super().__init__(name or type(self).__name__, self._rule)
        self.users = None if users is None else self._checked(users)

    def _checked(self, users: Any) -> list[int | str]:
        listed = (
            list(users) if isinstance(users, Iterable) and not isinstance(users, str) else [users]
        )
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

    def _rule(self, v: Variables) -> Any:
        raise NotImplementedError

    def _group(self, vector: Any) -> Any:
        group = vector if self.users is None else vector[self.users]
        if len({symbol.node for symbol in group}) < len(group):
            raise InputError(f"users is {self.users!r}; it must name each user once")
        return group

    def _paired(self, vector: Any, field: str, within: inputs.Range) -> Any:
        group = self._group(vector)
        values = inputs.per_user(field, getattr(self, field), within, len(group))
        names = [vector.labels[symbol.node.index] for symbol in group]
        is_named = vector.labels != tuple(map(str, range(len(vector))))
        if places := order(field, self._labels, names if is_named else None):
            values = values[places]
        return zip(group, values, strict=True)


class MinRate(_GroupConstraint):
    """f(x_i, ε_i) ≥ rate_i, on the two-term rate in nats per channel use. 0 is no floor."""

    def __init__(self, rate: ArrayLike, users: Users = None, name: str | None = None) -> None:
        self.rate = inputs.numbers("MinRate's rate", rate, inputs.NONNEGATIVE).copy()
        super().__init__(users, name, rate)

    def _rule(self, v: Variables) -> Any:
        pairs = self._paired(v.rate, "rate", inputs.NONNEGATIVE)
        return [rate >= floor for rate, floor in pairs if floor > 0]


class MinBits(_GroupConstraint):
    """L_i f(x_i, ε_i) / log 2 ≥ bits_i: each packet carries its payload. 0 is no payload."""

    def __init__(self, bits: ArrayLike, users: Users = None, name: str | None = None) -> None:
        self.bits = inputs.numbers("MinBits's bits", bits, inputs.NONNEGATIVE).copy()
        super().__init__(users, name, bits)

    def _rule(self, v: Variables) -> Any:
        pairs = self._paired(v.bits, "bits", inputs.NONNEGATIVE)
        return [bits >= payload for bits, payload in pairs if payload > 0]


class MaxPower(_GroupConstraint):
    """p_i ≤ power_i, in the unit of the budget. inf is no limit."""

    def __init__(self, power: ArrayLike, users: Users = None, name: str | None = None) -> None:
        self.power = inputs.numbers("MaxPower's power", power, inputs.POWER_LIMIT).copy()
        super().__init__(users, name, power)

    def _rule(self, v: Variables) -> Any:
        pairs = self._paired(v.power, "power", inputs.POWER_LIMIT)
        return [power <= limit for power, limit in pairs if limit < np.inf]


class MaxWeightedPower(_GroupConstraint):
    """Σ w_i p_i ≤ limit, such as the interference at a receiver with linear gains w_i."""

    def __init__(
        self, limit: float, weights: ArrayLike = 1.0, users: Users = None, name: str | None = None
    ) -> None:
        self.limit = inputs.number("MaxWeightedPower's limit", limit, inputs.POWER)
        self.weights = inputs.numbers("MaxWeightedPower's weights", weights, inputs.GAIN).copy()
        super().__init__(users, name, weights)

    def _rule(self, v: Variables) -> Any:
        pairs = self._paired(v.power, "weights", inputs.GAIN)
        return sum(power * weight for power, weight in pairs) <= self.limit


class MaxTotalError(_GroupConstraint):
    """Σ ε_i ≤ limit, which bounds the probability that any packet of the group is lost."""

    def __init__(self, limit: float, users: Users = None, name: str | None = None) -> None:
        self.limit = inputs.number("MaxTotalError's limit", limit, inputs.CAP)
        super().__init__(users, name)

    def _rule(self, v: Variables) -> Any:
        return sum(self._group(v.error)) <= self.limit


# The attribute that holds a level for each user, and the level that means none.
_LEVELS: dict[type, tuple[str, float]] = {
    MinRate: ("rate", 0.0),
    MinBits: ("bits", 0.0),
    MaxPower: ("power", np.inf),
    MaxWeightedPower: ("weights", 0.0),
}


def at_level(constraint: Any, level: float) -> Any:
    """A floor or a limit at another level, for the users that have one."""
    field, none = _LEVELS[type(constraint)]
    levels = getattr(constraint, field)
    return _rebuilt(
        constraint, field, np.where(levels == none, none, level) if levels.ndim else level
    )


def for_users(constraint: Any, kept: Any) -> Any:
    """A constraint with a level for each user, for these users of the scenario."""
    field, _ = _LEVELS.get(type(constraint), ("", 0.0))
    if not field or constraint.users is not None or not getattr(constraint, field).ndim:
        return constraint
    return _rebuilt(
        constraint, field, getattr(constraint, field)[kept % getattr(constraint, field).size]
    )


def _rebuilt(constraint: Any, field: str, levels: Any) -> Any:
    arguments = {k: v for k, v in vars(constraint).items() if k not in ("rule", "_labels")}
    rebuilt = type(constraint)(**arguments | {field: levels})
    rebuilt._labels = constraint._labels
    return rebuilt
