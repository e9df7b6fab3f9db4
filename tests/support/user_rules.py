"""A cell on which to try a user's rules and objectives."""

import fblmodel as fbl
from support.scenarios import EXAMPLE, constrained

CELL = EXAMPLE.replace(power_budget=10)
PAYLOADS = constrained(fbl.MinBits(200), scenario=CELL)


def under(rule, scenario=CELL):
    return constrained(fbl.Constraint("rule", rule), scenario=scenario)


def as_numbers(result):
    names = ("power", "error", "snr", "bits", "blocklength")
    values = {name: getattr(result, name) for name in names}
    return type("V", (), values | {"rate": result.two_term_rate, "served": result.power > 0})
