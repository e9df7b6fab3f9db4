"""`fblmodel sweep` and `fblmodel reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fblmodel.cli import options
from fblmodel.cli.options import Text, option
from fblmodel.cli.output import chatter_to_stderr, print_json, tell
from fblmodel.errors import InputError

_AXES = "weight, power-budget, power-db, power-dbm, blocklength or users."
_OUT = "The study's folder. The same command resumes it."


@options.with_scenario_options(**options.DRAWS_OPTIONS)
def sweep(
    given: dict[str, str],
    vary: Annotated[str, option(_AXES, "WHAT")],
    values: Annotated[str, option("The values that it takes.", "LIST")],
    method: Annotated[list[str] | None, option("Methods beside the optimum.", "LIST")] = None,
    error_solver: options.ErrorSolver = None,
    power_solver: options.PowerSolver = None,
    draws: Annotated[
        str, typer.Option(help="How many draws to fade the gains by, or a file.", metavar="N|FILE")
    ] = "1000",
    seed: options.Seed = 0,
    shadowing_db: Annotated[float, typer.Option(help="Standard deviation of shadowing.")] = 0.0,
    rician_k: Annotated[float, typer.Option(help="Linear Rician factor; 0 is Rayleigh.")] = 0.0,
    out: Annotated[Text, option(_OUT, "DIR")] = None,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Average methods over fading draws while one quantity varies."""
    import fblmodel as fbl
    from fblmodel import inputs
    from fblmodel.cli.request import read_request, split_list
    from fblmodel.files.numerals import NumberReader
    from fblmodel.results.tables import plain

    with chatter_to_stderr():
        request = read_request(given, None if draws.lstrip("-").isdecimal() else draws)
        numbers = NumberReader()
        points = [numbers.read(text, lambda: "--values") for text in split_list(values)]
        numbers.finish()
        vary = vary.replace("-", "_")
        if request.in_watts and vary in ("power_db", "power_budget"):
            tell("note: the budgets are read in dBW or watts; for dBm, use --vary power-dbm.")
        names = [name for text in method or () for name in split_list(text)]
        solvers = {"error_solver": error_solver, "power_solver": power_solver}
        if any(solvers.values()) and "alternating" not in names:
            raise InputError(
                "The solver options apply to --method alternating, which is not listed."
            )
        chosen: dict[str, Any] = {key: options.solver(text) for key, text in solvers.items()}
        table = fbl.sweep(
            request.scenario,
            vary,
            inputs.numbers("--values", points, inputs.FINITE),
            [fbl.Scheme(name, **chosen) if name == "alternating" else name for name in names],
            draws=request.draws.gains if request.draws else int(draws),
            seed=seed,
            shadowing_db=shadowing_db,
            rician_k=rician_k,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
        )
    request.introduce(as_json)
    if as_json:
        print_json(plain(table.to_dict("records")))
    else:
        print(_overview(table))
    if out:
        tell(f"The full table, the plots and the settings are in {out}.")
    if table.failed.any() or not table.solved.any():
        raise typer.Exit(1 if table.failed.any() else 3)


def _overview(table: Any) -> str:
    from fblmodel.results.tables import text_table

    vary = table.columns[0]
    shown = {
        "objective": "objective",
        "throughput": "throughput (nats)",
        "max_error": "largest error",
    }
    counts = ["solved", "infeasible", "failed", "at_limit"]
    lines = [[vary, "scheme", *shown.values(), *counts]]
    for (value, scheme), rows in table.groupby([vary, "scheme"], sort=False):
        rows = rows.set_index("metric").loc[list(shown)]
        means = (f"{row.mean:.5g} +/- {row.high - row.mean:.2g}" for row in rows.itertuples())
        lines.append([f"{value:g}", scheme, *means, *map(str, rows[counts].iloc[0])])
    return text_table(lines)


def reproduce(
    out: Annotated[Path, option(_OUT, "DIR")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer draws and points.")] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's figures, and test each of its conclusions."""
    import fblmodel as fbl

    with chatter_to_stderr():
        claims = fbl.reproduce(out, quick=quick, seed=seed, jobs=jobs, scheduler=scheduler)
    if as_json:
        print_json(claims.to_dict("records"))
    else:
        for claim in claims.itertuples():
            verdict = "holds" if claim.holds == "yes" else "fails"
            print(f"{verdict}  {claim.claim}\n       test: {claim.test}\n       {claim.measured}")
    tell(f"The figures, their tables and claims.csv are in {out}.")
