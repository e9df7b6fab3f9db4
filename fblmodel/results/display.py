"""A result as text for a terminal, or as HTML for a notebook."""

import math
from collections.abc import Sequence
from typing import Any

from fblmodel.cell.objectives import TRADEOFF
from fblmodel.methods.steps.answers import Check
from fblmodel.results.tables import ConstraintRow, Table, html_table, html_text, text_table
from fblmodel.text import printable
from fblmodel.units import to_db, to_dbm

Result = Any  # the class imports this module
Rules = Sequence[ConstraintRow]


def rate_unit(bits: bool) -> tuple[str, float]:
    """The unit's name, and how many of it make one nat."""
    return ("bits", 1 / math.log(2)) if bits else ("nats", 1.0)


def as_text(result: Result, rules: Rules, checks: Sequence[Check], dbm: bool, bits: bool) -> str:
    tables = map(text_table, _tables(result, rules, dbm, bits))
    return "\n\n".join([*tables, "\n".join(map(printable, _summary(result, checks, bits)))])


def as_html(result: Result, rules: Rules, checks: Sequence[Check]) -> str:
    tables = "".join(map(html_table, _tables(result, rules, dbm=False, bits=False)))
    lines = map(html_text, _summary(result, checks, bits=False))
    return tables + "<p>" + "<br>".join(lines) + "</p>"


def _tables(result: Result, rules: Rules, dbm: bool, bits: bool) -> list[Table]:
    def decibels(values: Sequence[float]) -> list[str]:
        return [f"{value:.2f}" if math.isfinite(value) else "off" for value in values]

    unit, factor = rate_unit(bits)
    columns = {
        "user": result.scenario.labels,
        "power (W)" if dbm else "power": [f"{power:.6g}" for power in result.power],
        **({"power (dBm)": decibels(to_dbm(result.power))} if dbm else {}),
        "SNR (dB)": decibels(to_db(result.snr)),
        "error": [f"{error:.4e}" for error in result.error],
        f"rate ({unit})": [f"{rate * factor:.6f}" for rate in result.rate],
        **_as_rules_see(result, unit, factor),
        "served": ["yes" if served else "no" for served in result.served],
    }
    users = [list(columns), *zip(*columns.values(), strict=True)]
    constraints = [
        [
            row.constraint,
            row.users if len(row.users) <= 40 else row.users[:37] + "...",
            f"{row.slack:.4g}",
            "yes" if row.binds else "no",
            "not given" if math.isnan(row.shadow_price) else f"{row.shadow_price:.4g}",
        ]
        for row in rules
    ]
    header = ["constraint", "users", "slack", "binds", "shadow price"]
    return [users, [header, *constraints]] if constraints else [users]


def _as_rules_see(result: Result, unit: str, factor: float) -> dict[str, list[str]]:
    """Beyond the paper's problem, the figures in which the user's own rules hold."""
    scenario = result.scenario
    lengths = (
        {} if isinstance(scenario.blocklength, int) else {"L": list(map(str, result.blocklength))}
    )
    if not scenario.constraints and scenario.objective == TRADEOFF:
        return lengths
    return {
        **lengths,
        f"v.rate ({unit})": [f"{rate * factor:.6f}" for rate in result.two_term_rate],
        "v.bits": [f"{bits:.2f}" for bits in result.bits],
    }


def objective_text(value: float) -> str:
    return f"{value:.8f}" if 1e-2 <= abs(value) < 1e2 or value == 0 else f"{value:.8g}"


def _summary(result: Result, checks: Sequence[Check], bits: bool) -> list[str]:
    unit, factor = rate_unit(bits)
    status = result.status
    if result.bound is not None:
        side = "lower" if result.upper_bound is None else "upper"
        gap = abs(result.bound - result.objective)
        status += f" ({side} bound {objective_text(result.bound)}, gap {gap:.1e})"
    objective = result.scenario.objective
    own = f"your own, {'maximised' if getattr(objective, 'sense', 1) > 0 else 'minimised'}"
    which = (
        "" if objective == TRADEOFF else f" ({objective if isinstance(objective, str) else own})"
    )
    solvers = ", ".join(f"{step}: {name}" for step, name in result.solvers.items())
    lines = [
        ("objective", objective_text(result.objective) + which),
        ("sum rate", f"{result.sum_rate * factor:.6f} {unit} per channel use"),
        ("throughput", f"{result.throughput * factor:.6f} {unit} per channel use"),
        ("power used", f"{result.power.sum():.6g} of {result.scenario.power_budget:.6g}"),
        ("status", status),
        ("method", f"{result.method} ({solvers})" if solvers else result.method),
        *(("cross-check", line) for line in _check_lines(checks)),
        *(("note", note) for note in result.notes),
    ]
    return [f"{label + ':':13}{text}" for label, text in lines]


def _check_lines(checks: Sequence[Check]) -> list[str]:
    """One line for each kind of check and outcome."""
    groups: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        groups.setdefault((check.check, check.outcome), []).append(check)
    lines = []
    for (name, outcome), group in groups.items():
        worst = max(group, key=lambda check: check.disagreement)
        count = f"{len(group)} error step{'s' * (len(group) > 1)}"
        measured = f"{count}, worst disagreement {worst.disagreement:.1e}"
        lines.append(f"{name}: {outcome} ({worst.detail or measured})")
    return lines
