"""Assemble the command line with Typer. Commands import numerical libraries only when they run."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fblmodel.cli import link, solve, studies, verify
from fblmodel.cli.output import tell
from fblmodel.errors import Error, InfeasibleError, InputError
from fblsolvers.catalog import Package

app = typer.Typer(
    help="Power and error-probability allocation for short packets.\n\n"
    "Exit codes: 0 done, 1 a solver or a check failed, 2 bad input, 3 infeasible.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    solve.solve,
    verify.verify,
    link.link,
    verify.solvers,
    studies.sweep,
    studies.reproduce,
):
    app.command()(command)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"fblmodel {Package('fblmodel').version}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Print each warning or error as one line, and exit with the error's code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="fblmodel")
        except Error as error:
            tell(f"error: {error}")
            sys.exit({InputError: 2, InfeasibleError: 3}.get(type(error), 1))
