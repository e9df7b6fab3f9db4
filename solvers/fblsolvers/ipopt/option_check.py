"""A check of IPOPT's options, which turns what IPOPT would print about them into an error."""

import io
from functools import lru_cache
from typing import Any

import casadi
from pyomo.common.tee import capture_output

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.arrays import Nlp, column
from fblsolvers.ipopt.build import ConfiguredIpopt
from fblsolvers.ipopt.interruption import BackgroundRunner
from fblsolvers.process_state import PROCESS_STATE


@lru_cache(maxsize=64)
def check_options(*options: tuple[str, Any]) -> None:
    """Raise ValueError if IPOPT refuses one of these pairs of a name and a value."""
    # Other threads wait while the output is captured, so the program is a trivial one.
    x = casadi.SX.sym("x")
    ipopt = ConfiguredIpopt(Nlp(x=x, p=column([]), f=x, g=x), dict(options))
    log = io.StringIO()
    try:
        with PROCESS_STATE, capture_output(log, capture_fd=True):
            BackgroundRunner().run(ipopt.build, Deadline())
    except RuntimeError as error:
        first_line = log.getvalue().strip().partition("\n")[0]
        raise ValueError(first_line or error) from None
