"""The advice in a refusal, chosen by what is being written and by who asked.

A Scenario's rule can be told about `v`, and a Model about `fbl.function`. Where SciPy's code has
asked, the user needs to hear of that function, and not of the comparison that it made.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from fblmodel.errors import InputError

_on_a_cell = ContextVar("on_a_cell", default=False)
_WRAP = "fbl.function(f)(x), or fbl.function(f, elementwise=False)(x) if it combines the elements"


@contextmanager
def on_a_cell() -> Iterator[None]:
    """Trace a Scenario's rule within this block. Its stored text needs each element by itself."""
    token = _on_a_cell.set(True)
    try:
        yield
    finally:
        _on_a_cell.reset(token)


def is_on_a_cell() -> bool:
    return _on_a_cell.get()


def fitting(reason: str, for_a_cell: str = "", for_a_model: str = "") -> str:
    """Return the reason with the advice that fits, or else what SciPy's function needs."""
    if name := scipy_caller():
        return (
            f"SciPy's {name} computes on numbers, and cannot take expressions. {_for_scipy(name)}"
        )
    return reason + (for_a_cell if is_on_a_cell() else for_a_model)


def for_numbers() -> str:
    """Return a sentence on how to use a function that has no form on expressions."""
    if is_on_a_cell():
        return (
            "For Q and its inverse use fbl.q and fbl.q_inverse; v.rate and v.bits already follow "
            "v.error"
        )
    return f"A smooth function f of numbers works as {_WRAP}"


def refuse_on_a_cell(label: str) -> None:
    """Raise in a Scenario's rule, whose methods need a formula for everything."""
    if is_on_a_cell():
        raise InputError(
            f"{label} cannot be used in a Scenario, since it is known only by its "
            f"values; write the problem as a Model. {for_numbers()}"
        )


def scipy_caller() -> str:
    """Return the name of the function of SciPy that the user called, if that is what is running."""
    name, frame = "", sys._getframe(1)
    while (package := _package(frame)) in ("fblmodel", "numpy", "scipy") and frame.f_back:
        if package == "scipy":
            owner = frame.f_locals.get("self")
            owner_name = getattr(owner, "name", None) or type(owner).__name__
            name = frame.f_code.co_name if owner is None else f"{owner_name}.{frame.f_code.co_name}"
        frame = frame.f_back
    return name.removesuffix(".__call__")


def _for_scipy(name: str) -> str:
    if name.startswith("norm.") or is_on_a_cell():
        more = "" if not is_on_a_cell() else "; any other needs a Model, and fbl.function"
        return f"For the normal distribution use fbl.q and fbl.q_inverse{more}"
    if name == "logsumexp":
        return "Write np.log(np.exp(x).sum()), which does not overflow here"
    return f"Wrap it, as in {_WRAP}"


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]
