"""Spell the keywords that a reader's message advises, as its caller would type them.

A Python caller reads `unit="db"`. The command line puts its flags in their place.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# A spelling takes keywords with their values, of which None stands for any value.
Spelling = Callable[[dict[str, Any]], str]


def _in_python(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{name}={'' if value is None else _literal(value)}" for name, value in values.items()
    )


def _literal(value: Any) -> str:
    """Return a value in Python's spelling, with the double quotes that the manual uses."""
    return json.dumps(value, ensure_ascii=False, default=int)  # a position may be NumPy's integer


_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=_in_python)


def keyword(name: str) -> str:
    """Return a keyword of `load_draws` or `load_scenario` as the caller types it."""
    return keywords(**{name: None})


def keywords(**values: Any) -> str:
    """Return the keywords with their values, ready for the caller to copy."""
    return _SPELLING.get()(values)


@contextmanager
def keywords_spelt(spelling: Spelling) -> Iterator[None]:
    """Have the messages of the readers that run in this context use another spelling."""
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)
