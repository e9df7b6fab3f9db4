"""Fingerprint the user's functions and settings, so that a stored study can recognise them.

Functions and objects go in. Plain values come out, with hashes of source code and of data.
"""

import dis
import hashlib
import inspect
import pickle
from collections.abc import Iterator
from functools import partial
from types import CodeType
from typing import Any

import joblib

from fblmodel.adapters.factory import adapter_of
from fblmodel.expressions.frontend.symbols import Scalar
from fblmodel.methods.settings import solver_name
from fblmodel.model.model import Model
from fblmodel.results.tables import plain


def identify(value: Any) -> Any:
    """Return a setting as plain values. A function is known by its source and its closure."""
    if isinstance(value, Model):
        return adapter_of(value).description()["sha256"]
    if isinstance(value, Scalar):
        return repr(value)
    if isinstance(value, dict):
        return {str(key): identify(item) for key, item in value.items()}
    if isinstance(value, partial):
        return [identify(value.func), *map(identify, value.args), identify(value.keywords)]
    if inspect.isfunction(value):
        try:
            source = inspect.getsource(value)
        except OSError:
            source = value.__code__.co_code.hex() + repr(value.__code__.co_consts)
        enclosed = [*inspect.getclosurevars(value).nonlocals.values(), value.__defaults__]
        data = [item for item in plain(enclosed) if isinstance(item, int | float | str | list)]
        data += [identify(item) for item in enclosed if isinstance(item, Model)]
        return f"{value.__qualname__} {hashlib.sha256(f'{source}{data}'.encode()).hexdigest()}"
    if isinstance(plain(value), str | int | float | list | None):
        return value
    try:
        return f"{solver_name(value)} {joblib.hash(value)}"
    except (pickle.PicklingError, TypeError, AttributeError):  # such as an object of a local class
        return solver_name(value)


def globals_read(values: list[Any]) -> list[Any]:
    """Return the global data that these functions read, and the functions that they call.

    Calls are followed to any depth, but only within a function's module.
    """
    pending, read = list(values), []
    for value in pending:  # it grows as callees are found
        function = value.func if isinstance(value, partial) else value
        if not inspect.isfunction(function):
            continue
        for name in sorted(set(_global_names(function.__code__)) & function.__globals__.keys()):
            item = function.__globals__[name]
            if inspect.isfunction(item) and item.__module__ == function.__module__:
                read.append((name, identify(item)))
                if not any(item is known for known in pending):
                    pending.append(item)
            elif isinstance(data := plain(item), int | float | str | list | dict | Model):
                read.append((name, identify(data)))
    return read


def _global_names(code: CodeType) -> Iterator[str]:
    """Yield the global names that this code loads, including those in nested functions."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
