"""Define `fblmodel sweep` and `fblmodel reproduce`, which run studies and print their summaries."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fblmodel.cli import options
from fblmodel.cli.options import Text, option
from fblmodel.cli.output import chatter_to_stderr, print_json, tell
from fblmodel.errors import InputError

_AXES = (
    "weight, power-budget, power-db, power-dbm, noise-power, noise-db, noise-dbm, circuit-power, "
    "max-error, blocklength, users, min-bits, min-rate, max-power, distance, rician-k or "
    "shadowing-db. Repeat it, each with its --values, for a grid."
)
_ALIASES = {"power": "power_budget", "noise": "noise_power", "distance_m": "distance"}
_OUT = "The study's folder. The same command resumes it."


@options.with_scenario_options(**options.DRAWS_OPTIONS)
def sweep(
    given: dict[str, str],
    vary: Annotated[list[str], option(_AXES, "WHAT")],
    values: Annotated[list[str], option("A list, or a range such as 0:2:20.", "LIST")],
    method: Annotated[
        list[str] | None, option("Methods, or module:function, beside the optimum.", "LIST")
    ] = None,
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
    bits: Annotated[bool, typer.Option("--bits", help="Give rates in bits.")] = False,
    as_json: options.Json = False,
) -> None:
    """Average methods over fading draws while quantities vary."""
    import fblmodel as fbl
    from fblmodel.cli import study_answers
    from fblmodel.cli.request import read_request, split_list

    with chatter_to_stderr():
        grid = _grid(vary, values)
        file = None if draws.lstrip("-").isdecimal() else draws

        def at(distance: float) -> Any:
            return read_request(given | {"distance": repr(distance)}, file)

        def build(distance: float) -> Any:
            return at(distance).scenario

        request = at(grid["distance"][0]) if "distance" in grid else read_request(given, file)
        if request.in_watts and grid.keys() & {"power_db", "power_budget"}:
            tell("note: the budgets are read in dBW or watts; for dBm, use --vary power-dbm.")
        if request.in_watts and grid.keys() & {"noise_db", "noise_power"}:
            tell("note: the noise is read in dBW or watts; for dBm, use --vary noise-dbm.")
        if "distance" in grid:
            tell("note: at each point, every user is at that distance.")
        names = [name for text in method or () for name in split_list(text)]
        solvers = {"error_solver": error_solver, "power_solver": power_solver}
        if any(solvers.values()) and "alternating" not in names:
            raise InputError(
                "The solver options apply to --method alternating, which is not listed."
            )
        chosen: dict[str, Any] = {key: options.solver(text) for key, text in solvers.items()}
        table = fbl.sweep(
            build if "distance" in grid else request.scenario,
            grid,
            methods=[
                fbl.Scheme(n, **chosen) if n == "alternating" else options.solver(n) for n in names
            ],
            draws=request.draws.gains if request.draws else int(draws),
            seed=seed,
            shadowing_db=shadowing_db,
            rician_k=rician_k,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            bits=bits,
        )
    request.introduce(as_json)
    if as_json:
        print_json(study_answers.records(table, bits))
    else:
        print(study_answers.overview(table, bits))
    if out:
        tell(f"The full table, the plots and the settings are in {out}.")
    if table.failed.any() or not table.solved.any():
        raise typer.Exit(1 if table.failed.any() else 3)


def _grid(vary: list[str], values: list[str]) -> dict[str, list[float]]:
    """Return the values of each quantity that is varied, with their ranges expanded."""
    from fblmodel.cli.request import split_list
    from fblmodel.files.tables.numerals import NumberReader
    from fblmodel.helpers import validation
    from fblmodel.studies.axes import expand_range

    names = [_ALIASES.get(name, name) for name in (text.replace("-", "_") for text in vary)]
    if len(set(names)) < len(names) or len(names) != len(values):
        raise InputError("Each --vary must name another quantity, and have one --values.")
    grid, numbers = {}, NumberReader()
    for name, text in zip(names, values, strict=True):
        items = [
            expand_range(item) if ":" in item else [numbers.read(item, lambda: "--values")]
            for item in split_list(text)
        ]
        points = [point for item in items for point in item]
        grid[name] = validation.numbers("--values", points, validation.FINITE).tolist()
    numbers.finish()
    return grid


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
            outcome = "holds" if claim.holds == "yes" else "fails"
            print(f"{outcome}  {claim.claim}\n       test: {claim.test}\n       {claim.measured}")
    tell(f"The figures, their tables and claims.csv are in {out}.")
