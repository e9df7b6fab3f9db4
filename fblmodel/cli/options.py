"""Declare the options that several commands share, and parse those that choose solvers.

Numbers arrive as text, so that one reader explains every bad value in one line.
"""

import functools
import importlib
import inspect
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fblmodel.errors import InputError


def option(help_text: str, metavar: str) -> Any:
    """Return a Typer option whose help does not show its default."""
    return typer.Option(help=help_text, metavar=metavar, show_default=False)


Text = str | None
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Seed = Annotated[int, typer.Option(help="Seed of the random draws.")]
Jobs = Annotated[int, typer.Option(help="Workers; -1 for all cores.")]
Scheduler = Annotated[Text, option("Run on the Dask cluster with this scheduler.", "ADDRESS")]
ErrorSolver = Annotated[Text, option("As listed by `solvers`, or module:function.", "S")]
PowerSolver = Annotated[Text, option("As listed by `solvers`, pyomo:NAME or module:function.", "S")]

_OBJECTIVES = (
    "tradeoff (the default), sum-rate, throughput, max-min-rate, proportional-fair, "
    "energy-efficiency, min-power, min-energy, min-max-error or min-latency."
)
# By option: the key that a scenario file has for it, the help, and the placeholder.
QUANTITY_OPTIONS = {
    "gains": ("gains", "Linear power gains, as in 0.5,1,1.5,2.", "LIST"),
    "gains_db": ("gains_db", "Gains in dB.", "LIST"),
    "distance": ("distance", "Distances in metres, for a scenario file with [path_loss].", "LIST"),
    "max_error": ("max_error", "Error caps: one for all, or one a user.", "LIST"),
    "power": ("power_budget", "Power budget, linear.", "X"),
    "power_db": ("power_budget_db", "Power budget in dB.", "X"),
    "power_dbm": ("power_budget_dbm", "Power budget in dBm; needs the noise power.", "X"),
    "noise": ("noise_power", "Noise power, linear; 1 by default. One a user: '1;4'.", "X"),
    "noise_dbm": ("noise_power_dbm", "Noise power in dBm.", "X"),
    "blocklength": ("blocklength", "Channel uses in a packet: one for all, or one a user.", "LIST"),
    "min_blocklength": ("min_blocklength", "Choose each blocklength, from this...", "LIST"),
    "max_blocklength": ("max_blocklength", "...up to this.", "LIST"),
    "frame": ("frame", "The most channel uses that all packets may take together.", "N"),
    "interference": (
        "interference",
        "noma-downlink, noma-uplink, or rows as in '0,0.1;0.2,0'.",
        "ROWS",
    ),
    "dispersion": ("dispersion", "awgn (the default), iid or unit.", "NAME"),
    "gap_db": ("gap_db", "How much more SNR the code needs than the best one, in dB.", "X"),
    "weight": ("weight", "Weight of the sum rate, from 0 to 1; 0.9 by default.", "X"),
    "objective": ("objective", _OBJECTIVES, "NAME"),
    "priorities": ("priorities", "Factors on the rates, for objectives that sum them.", "LIST"),
    "circuit_power": ("circuit_power", "For energy-efficiency and min-energy; linear.", "X"),
    "circuit_power_dbm": ("circuit_power_dbm", "Circuit power in dBm.", "X"),
    "min_bits": ("min_bits", "Payloads in bits a packet; 0 is none.", "LIST"),
    "min_rate": ("min_rate", "Floors on the two-term rate, in nats; 0 is none.", "LIST"),
    "max_power": ("max_power", "Power limits, linear.", "LIST"),
    "max_power_dbm": ("max_power_dbm", "Power limits in dBm.", "LIST"),
}
_SCENARIO_OPTIONS: dict[str, Any] = {
    "file": typer.Argument(help="A scenario file; options override it.", metavar="SCENARIO.toml"),
    **{name: option(*texts) for name, (_, *texts) in QUANTITY_OPTIONS.items()},
    "users": option("A table with a row a user: CSV, TSV or xlsx.", "FILE"),
    "users_sheet": option("The sheet of a workbook that holds the users.", "NAME"),
    "encoding": option("Code page of files that do not state theirs, as in cp1251.", "NAME"),
}
DRAWS_OPTIONS: dict[str, Any] = {
    "draws_unit": option("linear, db, amplitude or loss-db, where the file does not say.", "UNIT"),
    "draws_variable": option("Of a .mat, .npz or HDF5 file, as in H, ch.H or c{2}.", "NAME"),
    "draws_sheet": option("The sheet of a workbook that holds the draws.", "NAME"),
    "draws_axes": option(
        "As in user,draw or draw,user,antenna; for cross gains, draw,receiver,transmitter.", "LIST"
    ),
    "draws_index": option("first, if the first column only counts the draws; or none.", "WHICH"),
    "draws_columns": option("The users' columns: titles, or positions from 0.", "A,B"),
    "draws_user_column": option("With a row a draw and user: the column of users.", "COLUMN"),
    "draws_value_column": option(
        "The column of gains in a log; alone, it reads one user.", "COLUMN"
    ),
    "draws_draw_column": option("The column of draws; else a user's k-th row is draw k.", "COLUMN"),
    "draws_missing": option("refuse (the default), or drop each draw with a gap.", "RULE"),
}


def with_scenario_options(**more: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the scenario's options. Its first argument receives those that were set."""
    shared = _SCENARIO_OPTIONS | more

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in shared}
            command({name: text for name, text in given.items() if text is not None}, **arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        declared = list(inspect.signature(command).parameters.values())[1:]
        parameters = [
            inspect.Parameter(name, keyword, default=None, annotation=Annotated[Text, spec])
            for name, spec in shared.items()
        ] + [parameter.replace(kind=keyword) for parameter in declared]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def solver(text: str | None) -> Any:
    """Return a solver's name as it is, or import the function that `module:function` names."""
    if text is None or ":" not in text or text.startswith("pyomo:"):
        return text
    module, _, name = text.rpartition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        function = getattr(importlib.import_module(module.removesuffix(".py")), name)
    except Exception as error:
        raise InputError(f"Cannot load {text!r}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"{text!r} is not a function.")
    return function


def solver_options(pairs: list[str] | None) -> dict[str, Any] | None:
    """Parse KEY=VALUE pairs. A value is read as JSON if it can be, and otherwise as text."""
    options = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"A solver option is {pair!r}; it must be KEY=VALUE.")
        try:
            options[key] = json.loads(text)
        except ValueError:
            options[key] = text
    return options or None
