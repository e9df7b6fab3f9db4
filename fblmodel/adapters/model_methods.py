"""The table of a Model's methods: a method and keywords go in, and a choice comes out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from fblmodel.adapters.choice import Choice, Method, checked, settings_of
from fblmodel.helpers import validation
from fblmodel.methods.general_model import block_ascent, searches, user_function
from fblmodel.methods.general_model.blocks import blocks_of
from fblmodel.methods.settings import solver_name
from fblmodel.model.instance import Instance
from fblmodel.model.model import Model

_SEARCH = ("solver", "options", "starts", "seed", "time_limit", "cross_check", "progress")
METHODS = {
    "local": Method(one=searches.local, settings=_SEARCH),
    "global": Method(
        one=searches.proven, settings=(*_SEARCH, "tolerance", "node_limit"), proves=True
    ),
    "alternating": Method(one=block_ascent.solve, settings=(*_SEARCH, "blocks", "max_iterations")),
}


def choose(instance: Instance, name: Any, keywords: Mapping[str, Any]) -> Choice:
    """Return the method and its settings. Refuse a bad solver or block before anything runs."""
    settings = settings_of(keywords, METHODS)
    if callable(name) or isinstance(name, Model):
        method = Method(one=partial(user_function.solve, name), settings=_SEARCH)
    else:
        name = validation.choice("For a Model, method", name, METHODS)
        name = "global" if name == "local" and searches.asks_for_proof(settings) else name
        method = METHODS[name]
    choice = checked(Choice(solver_name(name), method, settings), METHODS)
    searches.local_solver(settings)
    for block in blocks_of(instance, settings) if name == "alternating" else ():
        if isinstance(block.solver, str):
            searches.local_solver(replace(settings, solver=block.solver, options=None))
    return choice
