"""Adapters to outside solvers: discovery, options and statuses.

`from fblsolvers import CasadiIpopt` also registers the Pyomo solver "casadi_ipopt".
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fblsolvers.ipopt.pyomo_plugin import CasadiIpopt

__all__ = ["CasadiIpopt"]


def __getattr__(name: str) -> Any:
    if name != "CasadiIpopt":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fblsolvers.ipopt.pyomo_plugin import CasadiIpopt

    return CasadiIpopt
