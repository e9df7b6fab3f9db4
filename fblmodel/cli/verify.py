"""Define `fblmodel verify`, which runs the checks, and `fblmodel solvers`, which lists solvers."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fblmodel.cli import options
from fblmodel.cli.options import Text, option
from fblmodel.cli.output import chatter_to_stderr, print_json
from fblmodel.errors import InputError

_CANDIDATE = "The closed form to check: closed-form, closed-form-printed or module:function."
_Solvers = Annotated[list[str] | None, option("Compare only these; may be repeated.", "S")]


@options.with_scenario_options(**options.DRAWS_OPTIONS)
def verify(
    given: dict[str, str],
    candidate: Annotated[str, typer.Option(help=_CANDIDATE, metavar="S")] = "closed-form",
    random: Annotated[int, typer.Option(help="Number of random scenarios.")] = 0,
    seed: options.Seed = 0,
    thorough: Annotated[
        int, typer.Option(help="Scenarios that also check the power solvers and the methods.")
    ] = 20,
    error_solver: _Solvers = None,
    power_solver: _Solvers = None,
    allocation: Annotated[
        Text, option("Check this whole allocation instead.", "module:function")
    ] = None,
    draws: Annotated[Text, option("For --allocation: how many (200), or a file.", "N|FILE")] = None,
    tolerance: Annotated[
        float | None, option("For --allocation: the gap allowed (1e-5).", "X")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each proof or solver.")] = 10.0,
    plot: Annotated[Path | None, option("For --allocation: save the gaps' plot.", "FILE")] = None,
    jobs: options.Jobs = 1,
    as_json: options.Json = False,
) -> None:
    """Check a closed form, the solvers and the methods against each other."""
    import fblmodel as fbl
    from fblmodel.cli.request import read_request

    counted = draws is not None and draws.lstrip("-").isdecimal()
    if plot and not allocation:
        raise InputError("--plot goes with --allocation.")
    with chatter_to_stderr():
        request = read_request(given, None if counted else draws) if given or not random else None
        scenario = request.scenario if request else None
        chosen = {"error_solvers": error_solver, "power_solvers": power_solver}
        solvers: dict[str, Any] = {
            key: list(map(options.solver, names)) for key, names in chosen.items() if names
        }
        function = options.solver(candidate)
        gains_or_count: Any = draws
        if request and request.draws:
            gains_or_count = request.draws.gains
        elif draws:
            gains_or_count = int(draws)
        report: Any = fbl.verify(
            scenario,
            function,
            random=random,
            seed=seed,
            thorough=thorough,
            time_limit=time_limit,
            allocation=options.solver(allocation),
            draws=gains_or_count,
            tolerance=tolerance,
            jobs=jobs,
            **solvers,
        )
    if request:
        request.introduce(as_json)
    if as_json:
        print_json(report.to_dict())
    else:
        print(report)
    if plot:
        from fblmodel.results.plotting import off_screen, save

        with off_screen():
            save(report.plot().figure, plot)
    if not report.passed:
        raise typer.Exit(1)


def solvers(as_json: options.Json = False) -> None:
    """List the solvers: what is installed, and how to install the rest."""
    from fblmodel.methods.registry import solver_rows
    from fblmodel.results.tables import text_table

    rows = solver_rows()
    if as_json:
        print_json([row._asdict() for row in rows])
        return
    table = [[r.step, r.solver, r.scope, r.version or f"missing: {r.install}"] for r in rows]
    print(text_table([["step", "solver", "scope", "installed"], *table]))
    print(
        "\nAlso pyomo:NAME for any power solver that Pyomo knows, and module:function for your own."
    )
