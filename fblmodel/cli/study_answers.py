"""Turn the table of `fblmodel sweep` into JSON records, or into a short table of text."""

from typing import Any

from fblmodel.results.display import rate_unit
from fblmodel.results.tables import plain, text_table
from fblmodel.studies.study import axis_names
from fblmodel.studies.summary import PERCENTILES

_RATES = ("sum_rate", "throughput", "paper_throughput", "worst_rate")
_FIGURES = ("mean", "low", "high", "difference", "difference_low", "difference_high", *PERCENTILES)
_COUNTS = ["solved", "infeasible", "failed", "at_limit"]


def records(table: Any, bits: bool) -> Any:
    """Return the rows for JSON. Rates in bits are further rows, so no metric changes its unit."""
    rows, factor = table.to_dict("records"), rate_unit(bits)[1]
    rows += [
        row | {"metric": row["metric"] + "_bits"} | {key: row[key] * factor for key in _FIGURES}
        for row in rows
        if bits and row["metric"] in _RATES
    ]
    return plain(rows)


def overview(table: Any, bits: bool) -> str:
    """Return a table of text with the main means of each scheme at each point."""
    keys, (unit, factor) = [*axis_names(table), "scheme"], rate_unit(bits)
    shown = {"objective": 1.0, "throughput": factor, "max_error": 1.0}
    lines = [
        [*keys, "objective", f"throughput ({unit})", "largest error", "availability", *_COUNTS]
    ]
    for (*point, scheme), rows in table.groupby(keys, sort=False):
        rows = rows.set_index("metric").loc[list(shown)]
        pairs = zip(rows.itertuples(), shown.values(), strict=True)
        means = (f"{row.mean * k:.5g} +/- {(row.high - row.mean) * k:.2g}" for row, k in pairs)
        first = rows.iloc[0]
        share = "{:.1%} ({:.1%} to {:.1%})".format(*first.filter(like="availability"))
        lines.append([*(f"{x:g}" for x in point), scheme, *means, share, *map(str, first[_COUNTS])])
    if (table.solved < table.draws).any():
        return f"{text_table(lines)}\n\nEach mean is over the solved draws alone."
    return text_table(lines)
