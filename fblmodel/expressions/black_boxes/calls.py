"""Calling a function of numbers that may be slow, may fail, and may not take arrays.

Points go in as columns, and values come out. Where the function fails, the value is NaN, so that a
search treats the point as infeasible. `fault_at` says afterwards what went wrong.
"""

import reprlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from fblmodel.helpers.validation import Array

MUST_RETURN = "must return"  # marks a fault in the form of a result, which no bound can mend
_SAME = 1e-9  # relative; a function that gives an element another value in an array is no ufunc
# Points of one call that are looked up, and points that are kept. The checks of an answer ask for
# the same few many times, but for many points the lookup costs more than a call.
_MOST_REMEMBERED, _MEMORY = 300, 3000


class Slot(Enum):
    """The place of an argument that is an expression."""

    SLOT = 0


@dataclass
class Watch:
    """What one solve knows of its calls. `check` raises once its time is up."""

    check: Callable[[], Any] = lambda: None
    values: dict[Any, dict[bytes, Array]] = field(default_factory=dict)  # by function and point
    latest: dict[Any, Any] = field(default_factory=dict)  # by function: a point, and its expansion
    interrupt: BaseException | None = None  # such as Ctrl-C, which could not pass through a solver

    def go_on(self) -> None:
        """Raise if the search is to end."""
        if self.interrupt:
            raise self.interrupt
        self.check()


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


def current_watch() -> Watch:
    return _watch.get() or Watch()


@contextmanager
def watching(check: Callable[[], Any] = lambda: None) -> Iterator[None]:
    """Call `check` before each call of a function within this block, and remember the values.

    Nothing is remembered beyond the outermost block, since a function's data may change.
    """
    token = _watch.set(watch := Watch(check, current_watch().values))
    try:
        yield
    finally:
        _watch.reset(token)
        if watch.interrupt:
            raise watch.interrupt


@dataclass(frozen=True, eq=False)
class NumericFunction:
    """A function with all but its slots bound. Each slot is a number, unless it has a shape."""

    function: Callable[..., Any]
    label: str  # for messages
    arguments: tuple[Any, ...]
    keywords: tuple[tuple[str, Any], ...] = ()
    part: int | None = None  # of a tuple that it returns
    shapes: tuple[tuple[int, ...], ...] | None = None  # of the slots, if it takes whole arrays
    shape: tuple[int, ...] = ()  # of its result
    code: str = ""  # how a user writes it, with {} for each slot; empty for the user's own
    # Of one of ours, which is smooth: from the slots' values, what a user should know of them.
    caveat: Callable[..., str] | None = None

    @property
    def slot_count(self) -> int:
        return sum(x is Slot.SLOT for x in (*self.arguments, *dict(self.keywords).values()))

    def __call__(self, *slots: Any) -> Any:
        """Return what the function returns, or raise what it raises."""
        values = iter(slots)
        arguments = [next(values) if x is Slot.SLOT else x for x in self.arguments]
        keywords = {name: next(values) if x is Slot.SLOT else x for name, x in self.keywords}
        result = self.function(*arguments, **keywords)
        return result if self.part is None else result[self.part]

    @np.errstate(all="ignore")
    def values(self, points: Array) -> Array:
        """Return a column of the result's elements for each column of numbers."""
        values = np.full((int(np.prod(self.shape)), points.shape[1]), np.nan)
        [usable] = np.nonzero(~np.isnan(points).any(axis=0))
        if isinstance(self.function, np.ufunc) or len(usable) > _MOST_REMEMBERED:
            values[:, usable] = self._computed(points[:, usable])
        elif len(usable):
            values[:, usable] = self._remembered(points[:, usable])
        return values

    @np.errstate(all="ignore")
    def fault_at(self, point: Array) -> str:
        """Return what the function does wrong at one point, as a phrase, or else nothing."""
        return self._one(point)[1]

    def described(self, point: Array) -> str:
        """Return the call at one point, for a message."""
        slots = (
            np.array2string(np.asarray(x), precision=6, threshold=8) for x in self.slots_at(point)
        )
        listed = [next(slots) if x is Slot.SLOT else reprlib.repr(x) for x in self.arguments]
        listed += [
            f"{k}={next(slots) if x is Slot.SLOT else reprlib.repr(x)}" for k, x in self.keywords
        ]
        return f"{self.label}({', '.join(listed)})"

    def reduces(self, points: Array) -> bool:
        """Say whether it returns one number for arrays of these points, as a sum would."""
        try:
            with np.errstate(all="ignore"):
                return self.shapes is None and np.ndim(self(*points.copy())) == 0
        except Exception:
            return False

    def _remembered(self, points: Array) -> Array:
        """Return the values, and compute only those that this solve has not yet asked for."""
        memory = current_watch().values.setdefault(self, {})
        if len(memory) > _MEMORY:
            memory = current_watch().values[self] = {}
        keys = [point.tobytes() for point in points.T]
        if new := {key: place for place, key in enumerate(keys) if key not in memory}:
            memory.update(zip(new, self._computed(points[:, list(new.values())]).T, strict=True))
        return np.transpose([memory[key] for key in keys])

    def _computed(self, points: Array) -> Array:
        found = self._together(points)
        return np.transpose([self._one(x)[0] for x in points.T]) if found is None else found

    def _together(self, points: Array) -> Array | None:
        """Return all values from one call, or None unless it works on each element of arrays."""
        count = points.shape[1]
        if self.shapes is not None or count < 2:
            return None
        current_watch().go_on()
        try:
            values = _real(self(*points.copy()), (count,))
        except Exception:
            return None
        is_trusted = self.code or isinstance(self.function, np.ufunc)
        for place in () if is_trusted else (0, count - 1):
            alone = self._one(points[:, place])[0]
            if not np.isclose(alone, values[place], rtol=_SAME, atol=0, equal_nan=True).all():
                return None
        return values[None]

    def _one(self, point: Array) -> tuple[Array, str]:
        """Return the flat value at one point, and the fault that made it NaN."""
        current_watch().go_on()
        undefined = np.full(int(np.prod(self.shape)), np.nan)
        try:
            result = self._result(point)
        except Exception as error:
            return undefined, f"raised {type(error).__name__}: {error}"
        try:
            values = _real(result, self.shape).ravel()
        except (TypeError, ValueError):
            wanted = f"an array of shape {self.shape}" if self.shape else "one real number"
            return undefined, f"returned {reprlib.repr(result)}, and {MUST_RETURN} {wanted}"
        what = reprlib.repr(result) if np.iscomplexobj(result) else "NaN"
        return values, f"returned {what}" if np.isnan(values).any() else ""

    def _result(self, point: Array) -> Any:
        try:
            return self(*self.slots_at(point))
        except (AttributeError, IndexError, TypeError) as error:
            if self.shapes is not None:
                raise
            try:  # it may take arrays alone
                return self(*point.copy()[:, None])
            except Exception:
                raise error from None

    def slots_at(self, point: Array) -> list[Any]:
        """Return the value of each slot, from the flat numbers of one point."""
        if self.shapes is None:
            return list(point)
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])[:-1]
        parts = zip(np.split(point.copy(), ends), self.shapes, strict=True)
        return [part.reshape(shape)[()] for part, shape in parts]


def _real(result: Any, shape: tuple[int, ...]) -> Array:
    """Return real numbers of this shape, or raise. A complex one is NaN unless it is real."""
    array = np.asarray(result)
    if (
        result is None
        or array.dtype.kind in "SU"
        or (array.shape != shape and (shape or array.size != 1))
    ):
        raise ValueError
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return np.asarray(array, float).reshape(shape)
