"""Numba's cache of machine code on disk, made so that its faults cost only a compilation."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """This cache treats what it cannot read as missing, and leaves out what it cannot write."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # saving reads the index too, so it must be replaced
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, compiled)


def cached_on_disk(jitted: Any) -> Any:
    """Return the function from `numba.njit`, which now keeps its code as with ``cache=True``."""
    if hasattr(jitted, "py_func"):  # under NUMBA_DISABLE_JIT it is a plain function
        with suppress(RuntimeError):  # neither the package's folder nor the user's can be written
            jitted._cache = _ForgivingCache(jitted.py_func)
    return jitted
