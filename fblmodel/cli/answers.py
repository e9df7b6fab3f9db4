"""Print the result of `fblmodel solve`, or the results of many draws, as text or as JSON."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from fblmodel.cli.output import print_json
from fblmodel.cli.request import Request
from fblmodel.results import display
from fblmodel.results.batch import BatchResult, status_counts
from fblmodel.results.result import FIGURES, Result, as_text
from fblmodel.results.tables import plain, text_table
from fblmodel.units import to_dbm

_RATES = ("rate", "two_term_rate", "sum_rate", "throughput", "paper_throughput")
_ROWS_SHOWN = 20
_COEFFICIENTS = "The draws are complex coefficients h; the gains are |h|²."


def in_other_units(answer: Result | BatchResult, request: Request, bits: bool) -> dict[str, Any]:
    """Return powers in dBm and rates in bits under new keys, so that no key changes its unit."""
    extra = {"power_dbm": to_dbm(answer.power)} if request.in_watts else {}
    if bits:
        factor = display.rate_unit(bits)[1]
        extra |= {f"{name}_bits": getattr(answer, name) * factor for name in _RATES}
    return extra


def show_result(result: Result, request: Request, bits: bool, as_json: bool, certify: bool) -> None:
    certificate = {"certificate": result.certify().to_dict("records")} if certify else {}
    if as_json:
        print_json(result.to_dict() | plain(in_other_units(result, request, bits) | certificate))
        return
    print(as_text(result, dbm=request.in_watts, bits=bits))
    if rows := certificate.get("certificate"):
        cells = (
            [v if isinstance(v, str) else f"{v:.6g}".replace("nan", "") for v in row.values()]
            for row in rows
        )
        print("\n" + text_table([list(rows[0]), *cells]))
    if result.method != "global":
        print("\nThis is not proven optimal. For the optimum with a proof, use --method global.")


def show_batch(batch: BatchResult, request: Request, bits: bool, as_json: bool) -> None:
    if as_json:  # a draw at a time, so that memory does not grow with the output
        notes = [_COEFFICIENTS] if request.draws and request.draws.from_coefficients else []
        for draw, record in enumerate(_records(batch, request, bits, notes)):
            print("," if draw else "[", json.dumps(record, allow_nan=False), sep="")
        print("]")
        return
    unit, factor = display.rate_unit(bits)
    power = to_dbm(batch.power[:_ROWS_SHOWN]) if request.in_watts else batch.power
    power_unit = " (dBm)" if request.in_watts else ""
    users = batch.scenario.labels[:8]
    table = [["draw", *(f"power{power_unit} {user}" for user in users)]]
    table[0] += ["largest error", f"sum rate ({unit})", "objective", "status"]
    for draw in range(min(len(batch), _ROWS_SHOWN)):
        figures = batch.error[draw].max(), batch.sum_rate[draw] * factor, batch.objective[draw]
        numbers = (f"{value:.6g}" for value in (*power[draw, : len(users)], *figures))
        table.append([str(draw), *numbers, batch.status[draw]])
    counts = status_counts(batch)
    print(text_table(table), end="\n\n")
    print(f"{len(batch):,} draws of {len(batch.scenario.gains)} users by {batch.method}: {counts}.")
    if len(batch.messages) < len(batch):
        print(
            "Over those with an answer, the mean objective is "
            f"{display.objective_text(float(np.nanmean(batch.objective)))} "
            f"and the mean throughput {np.nanmean(batch.throughput) * factor:.6f} {unit} per "
            "channel use."
        )
    print("--out FILE or --json gives every draw and every user.")


def _records(
    batch: BatchResult, request: Request, bits: bool, notes: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield the JSON record of each draw."""
    columns = {name: getattr(batch, name) for name in FIGURES}
    columns |= in_other_units(batch, request, bits)
    common = {"names": batch.scenario.labels, "method": batch.method}
    for draw in range(len(batch)):
        record = {
            name: None if column is None else column[draw] for name, column in columns.items()
        }
        reason = [batch.messages[draw]] if draw in batch.messages else []
        yield common | plain(record) | {"notes": notes + reason}
