"""A least-recently-used cache of built solver models, for each thread.

A model holds its data while it is solved, so threads share none.
"""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

Built = TypeVar("Built")
_local = threading.local()


def cached(build: Callable[..., Built], *structure: Hashable) -> Built:
    """Return `build(*structure)`, made once for this thread while it stays in recent use."""
    if not hasattr(_local, "lookup"):
        _local.lookup = lru_cache(maxsize=32)(lambda build, *structure: build(*structure))
    model: Built = _local.lookup(build, *structure)
    return model
