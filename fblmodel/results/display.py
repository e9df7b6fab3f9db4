"""Lay out a result as tables and a summary, in text for a terminal or HTML for a notebook."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fblmodel.cell.objectives import TRADEOFF
from fblmodel.helpers.escaping import plural, printable
from fblmodel.methods.solution import Check
from fblmodel.results.tables import ConstraintRow, TextRows, html_table, html_text, text_table
from fblmodel.units import to_db, to_dbm

AnyResult = Any  # the result classes import this module, so it cannot import them
ConstraintRows = Sequence[ConstraintRow]
Summary = Sequence[tuple[str, str]]  # the label and the text of each line
_MOST_ROWS = 30  # a longer table would push the rest of the result off the screen


def rate_unit(bits: bool) -> tuple[str, float]:
    """Return the name of the unit of rates, and how many of it make one nat."""
    return ("bits", 1 / math.log(2)) if bits else ("nats", 1.0)


def as_text(
    result: AnyResult, rules: ConstraintRows, checks: Sequence[Check], dbm: bool, bits: bool
) -> str:
    return text_page(_tables(result, rules, dbm, bits), _summary(result, checks, dbm, bits))


def as_html(result: AnyResult, rules: ConstraintRows, checks: Sequence[Check]) -> str:
    return html_page(_tables(result, rules, False, False), _summary(result, checks, False, False))


def text_page(tables: Sequence[TextRows], summary: Summary) -> str:
    lines = "\n".join(map(printable, _aligned(summary)))
    return "\n\n".join([*map(text_table, tables), lines])


def html_page(tables: Sequence[TextRows], summary: Summary) -> str:
    lines = map(html_text, _aligned(summary))
    return "".join(map(html_table, tables)) + "<p>" + "<br>".join(lines) + "</p>"


def _aligned(summary: Summary) -> list[str]:
    return [f"{label + ':':13}{text}" for label, text in summary]


def elements(values: Mapping[str, Any], kept_axes: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield each element of each variable, with a name such as power[0].

    The last `kept_axes` axes are not split up.
    """
    for name, array in values.items():
        shape = np.shape(array)[: np.ndim(array) - kept_axes]
        for place in np.ndindex(shape):
            label = f"{name}{list(place)}" if place else name
            yield label, array[place]


def values_table(values: Mapping[str, Any]) -> TextRows:
    return [["variable", "value"], *([name, f"{value:.7g}"] for name, value in elements(values))]


def constraint_table(rules: Sequence[Any], second_title: str) -> TextRows:
    """Return a row for each relation. The second column holds its users or its element."""
    rows = [
        [
            name,
            second if len(second) <= 40 else second[:37] + "...",
            f"{slack:.4g}",
            "yes" if binds else "no",
            "not given" if math.isnan(price) else f"{price:.4g}",
        ]
        for name, second, slack, binds, price in rules
    ]
    return [["constraint", second_title, "slack", "binds", "shadow price"], *rows]


def shortened(table: TextRows) -> TextRows:
    """Return a long table's first rows, followed by a count of those that are left out."""
    if len(table) <= _MOST_ROWS + 2:
        return table
    shown = table[: _MOST_ROWS + 1]
    blanks = [""] * (len(table[0]) - 1)
    return [*shown, [f"({len(table) - len(shown):,} more)", *blanks]]


def status_text(result: AnyResult, sense: int) -> str:
    """Return the status, with the bound and the gap to it if there is a bound."""
    if result.bound is None:
        return str(result.status)
    side = "upper" if sense > 0 else "lower"
    gap = abs(result.bound - result.objective)
    return f"{result.status} ({side} bound {objective_text(result.bound)}, absolute gap {gap:.1e})"


def closing_lines(checks: Sequence[Check], notes: Sequence[str]) -> Summary:
    """Return the lines that end a summary: the cross-checks, and then the notes."""
    return [
        *(("cross-check", line) for line in _check_lines(checks)),
        *(("note", n) for n in notes),
    ]


def _tables(result: AnyResult, rules: ConstraintRows, dbm: bool, bits: bool) -> list[TextRows]:
    """Return the tables of the users, the variables and the constraints, unless empty."""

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
        **_extra_columns(result, unit, factor),
        "served": ["yes" if served else "no" for served in result.served],
    }
    users = [list(columns), *zip(*columns.values(), strict=True)]
    others = shortened(values_table(result.values)), constraint_table(rules, "users")
    return [users, *(table for table in others if table[1:])]


def _extra_columns(result: AnyResult, unit: str, factor: float) -> dict[str, list[str]]:
    """Return the columns that the paper's problem does not need.

    They are the blocklengths, and the rates and bits as constraints and objectives see them.
    """
    scenario = result.scenario
    lengths = {}
    if not isinstance(scenario.blocklength, int):
        lengths["L"] = list(map(str, result.blocklength))
    if not scenario.constraints and scenario.objective == TRADEOFF:
        return lengths
    return {
        **lengths,
        f"v.rate ({unit})": [f"{rate * factor:.6f}" for rate in result.two_term_rate],
        "v.bits": [f"{bits:.2f}" for bits in result.bits],
    }


def objective_text(value: float) -> str:
    return f"{value:.8f}" if 1e-2 <= abs(value) < 1e2 or value == 0 else f"{value:.8g}"


def _objective_suffix(objective: Any) -> str:
    """Return the words after the objective's value, which name any but the default objective."""
    if objective == TRADEOFF:
        return ""
    if isinstance(objective, str):
        return f" ({objective})"
    direction = "maximised" if getattr(objective, "sense", 1) > 0 else "minimised"
    return f" (your own, {direction})"


def _summary(result: AnyResult, checks: Sequence[Check], dbm: bool, bits: bool) -> Summary:
    unit, factor = rate_unit(bits)
    which = _objective_suffix(result.scenario.objective)
    used = f"{result.power.sum():.6g} of {result.scenario.power_budget:.6g}"
    # Beside the joint step, the two others run only if they are asked for or needed.
    idle = {"error", "power"} - {row.step for row in result._steps}
    ran = [step for step in result.solvers if "joint" not in result.solvers or step not in idle]
    solvers = ", ".join(f"{step}: {result.solvers[step]}" for step in ran)
    return [
        ("objective", objective_text(result.objective) + which),
        ("sum rate", f"{result.sum_rate * factor:.6f} {unit} per channel use"),
        ("throughput", f"{result.throughput * factor:.6f} {unit} per channel use"),
        ("power used", f"{used} W ({to_dbm(result.power.sum()):.2f} dBm used)" if dbm else used),
        ("status", status_text(result, -1 if result.upper_bound is None else 1)),
        ("method", f"{result.method} ({solvers})" if solvers else result.method),
        *closing_lines(checks, result.notes),
    ]


def _check_lines(checks: Sequence[Check]) -> list[str]:
    """Return one line for each kind of check and outcome, with its worst case."""
    groups: dict[tuple[str, str], list[Check]] = {}
    for check in checks:
        groups.setdefault((check.check, check.outcome), []).append(check)
    lines = []
    for (name, outcome), group in groups.items():
        worst = max(group, key=lambda check: check.disagreement)
        count = f"{len(group)} {plural('step', len(group))}"
        measured = f"{count}, worst disagreement {worst.disagreement:.1e}"
        lines.append(f"{name}: {outcome} ({worst.detail or measured})")
    return lines
