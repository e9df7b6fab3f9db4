"""`fblmodel verify` and `fblmodel solvers`."""

from typing import Annotated, Any

import typer

from fblmodel.cli import options
from fblmodel.cli.options import option
from fblmodel.cli.output import chatter_to_stderr, print_json

_CANDIDATE = "The closed form to check: closed-form, closed-form-printed or module:function."
_Solvers = Annotated[list[str] | None, option("Compare only these; may be repeated.", "S")]


@options.with_scenario_options()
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
    as_json: options.Json = False,
) -> None:
    """Check a closed form, the solvers and the methods against each other."""
    import fblmodel as fbl
    from fblmodel.cli.request import read_request

    with chatter_to_stderr():
        request = read_request(given) if given or not random else None
        scenario = request.scenario if request else None
        chosen = {"error_solvers": error_solver, "power_solvers": power_solver}
        solvers: dict[str, Any] = {
            key: list(map(options.solver, names)) for key, names in chosen.items() if names
        }
        function = options.solver(candidate)
        report = fbl.verify(
            scenario, function, random=random, seed=seed, thorough=thorough, **solvers
        )
    if request:
        request.introduce(as_json)
    if as_json:
        print_json(report.to_dict())
    else:
        print(report)
    if not report.passed:
        raise typer.Exit(1)


def solvers(as_json: options.Json = False) -> None:
    """List the solvers: what is installed, and how to install the rest."""
    from fblmodel.results.tables import text_table
    from fblmodel.steps.registry import solver_rows

    rows = solver_rows()
    if as_json:
        print_json([row._asdict() for row in rows])
        return
    table = [[r.step, r.solver, r.scope, r.version or f"missing: {r.install}"] for r in rows]
    print(text_table([["step", "solver", "scope", "installed"], *table]))
    print(
        "\nAlso pyomo:NAME for any power solver that Pyomo knows, and module:function for your own."
    )
