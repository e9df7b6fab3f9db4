"""Define `fblmodel solve`, which prints the allocation for a scenario or for each of its draws."""

from pathlib import Path
from typing import Annotated

import typer

from fblmodel.cli import options
from fblmodel.cli.options import Text, option
from fblmodel.cli.output import chatter_to_stderr
from fblmodel.errors import InputError
from fblsolvers.outcome import Status

_METHODS = (
    "alternating, global (proven), paper, exhaustive, or a baseline: waterfill, "
    "waterfill-minmax, optimal-power-minmax, equal-power."
)
_Pairs = Annotated[list[str] | None, option("Passed to that solver; may be repeated.", "KEY=VALUE")]


@options.with_scenario_options(**options.DRAWS_OPTIONS)
def solve(
    given: dict[str, str],
    draws: Annotated[
        Text, option("Solve each row of gains in a table or an array file.", "FILE")
    ] = None,
    method: Annotated[str, typer.Option(help=_METHODS, metavar="M")] = "alternating",
    error_solver: options.ErrorSolver = None,
    power_solver: options.PowerSolver = None,
    error_option: _Pairs = None,
    power_option: _Pairs = None,
    time_limit: Annotated[float | None, option("For each solve.", "SECONDS")] = None,
    max_iterations: Annotated[int | None, option("Of the alternation.", "N")] = None,
    tolerance: Annotated[float | None, option("The gap that global must prove.", "X")] = None,
    node_limit: Annotated[int | None, option("Of global's search.", "N")] = None,
    power_steps: Annotated[int | None, option("Exhaustive: steps in the budget.", "N")] = None,
    z_steps: Annotated[int | None, option("Exhaustive: values of z a decade.", "N")] = None,
    no_cross_check: Annotated[
        bool, typer.Option("--no-cross-check", help="Record a failed cross-check and go on.")
    ] = False,
    jobs: options.Jobs = 1,
    bits: Annotated[bool, typer.Option("--bits", help="Give rates in bits.")] = False,
    out: Annotated[
        Path | None, option("Also write the allocation: .csv, .xlsx, .json or .mat.", "FILE")
    ] = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Hold each rate against the coding bounds.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Choose each user's power and error probability. With no arguments, solves an example."""
    import fblmodel as fbl
    from fblmodel.cli import answers
    from fblmodel.cli.request import read_request
    from fblmodel.results.export import check_target, export

    if certify and draws:
        raise InputError("--certify takes one scenario; leave out --draws.")
    with chatter_to_stderr():
        request = read_request(given, draws)
        if out:
            read = [Path(name) for name in (given.get("file"), given.get("users"), draws) if name]
            count = 1 if request.draws is None else len(request.draws.gains)
            check_target(out, read, count * len(request.scenario.gains))
        settings = {
            "error_solver": options.solver(error_solver),
            "power_solver": options.solver(power_solver),
            "error_options": options.solver_options(error_option),
            "power_options": options.solver_options(power_option),
            "time_limit": time_limit,
            "max_iterations": max_iterations,
            "tolerance": tolerance,
            "node_limit": node_limit,
            "power_steps": power_steps,
            "z_steps": z_steps,
            "cross_check": False if no_cross_check else None,
        }
        if request.draws is None:
            result = fbl.solve(request.scenario, method, **settings)
        else:
            batch = fbl.solve_many(
                request.scenario, request.draws.gains, method, jobs, progress=True, **settings
            )
    if out:
        answer = result if request.draws is None else batch
        export(answer, out, answers.in_other_units(answer, request, bits))
    request.introduce(as_json)
    if request.draws is None:
        answers.show_result(result, request, bits, as_json, certify)
        return
    answers.show_batch(batch, request, bits, as_json)
    if batch.messages:
        raise typer.Exit(1 if Status.FAILED in batch.status else 3)
