"""A problem as plain numbers and text, and the script that states it for the package."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import fblmodel as fbl


class Point(NamedTuple):
    power: np.ndarray
    error: np.ndarray
    blocklength: np.ndarray

    @classmethod
    def of(cls, power, error, blocklength):
        return cls(*(np.array(part, dtype=float) for part in (power, error, blocklength)))

    def plain(self):
        return {name: part.tolist() for name, part in self._asdict().items()}


@dataclass(frozen=True)
class Problem:
    """Every list has an entry for each user. The objective and rules are text over `v` and `np`."""

    gains: list
    max_error: list
    power_budget: float
    lengths: list  # (low, high), equal where the blocklength is fixed
    noise_power: float = 1.0
    interference: list | str | None = None
    dispersion: str = "awgn"
    sense: str = "max"
    objective: str = "v.rate.sum()"
    rules: tuple = ()
    planted: Point | None = None
    # What the package is given in place of the text, which only the judge then reads.
    named: dict = field(default_factory=dict)  # Scenario's fields for a named objective
    built_in: dict = field(default_factory=dict)  # a rule's text -> the call that means the same

    @property
    def users(self):
        return len(self.gains)

    def script(self):
        fields = ("gains", "max_error", "power_budget", "noise_power", "interference", "dispersion")
        lines = [f"{name}={getattr(self, name)!r}," for name in fields]
        lines.append(f"blocklength={self._blocklength()},")
        lines += [f"{name}={value!r}," for name, value in self.named.items()]
        if not self.named:
            lines.append(f"objective=fbl.{self.sense.title()}imize(lambda v: {self.objective}),")
        lines.append("constraints=[")
        for index, rule in enumerate(self.rules):
            written = f"fbl.Constraint('rule {index}', lambda v: {rule})"
            lines.append(f"    {self.built_in.get(rule, written)},")
        lines.append("],")
        return "\n    ".join(["scenario = fbl.Scenario(", *lines]) + "\n)"

    def scenario(self):
        names = {"fbl": fbl, "np": np}
        exec(self.script(), names)
        return names["scenario"]

    def _blocklength(self):
        each = [f"fbl.Between{low, high}" if low < high else str(low) for low, high in self.lengths]
        return each[0] if len(set(each)) == 1 else f"[{', '.join(each)}]"


def from_case(case):
    """The problem of a case in data/hard_problems.json."""
    users = len(case["gains"])
    length = case["blocklength"]
    span = tuple(length["between"]) if isinstance(length, dict) else (length, length)
    return Problem(
        gains=case["gains"],
        max_error=np.broadcast_to(case["max_error"], users).tolist(),
        power_budget=case["power_budget"],
        lengths=[span] * users,
        interference=case.get("interference"),
        dispersion=case.get("dispersion", "awgn"),
        sense=case["sense"],
        objective=case["objective"],
        rules=tuple(case["rules"]),
        planted=Point.of(**case["point"]),
    )
