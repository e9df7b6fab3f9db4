"""Estimate the memory that a study's plan needs, and refuse one that this process cannot hold."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fblmodel.errors import InputError
from fblmodel.studies.plan import Plan

# Without a folder, this many bytes of the figures for each draw stay in memory. More would let
# larger studies give their samples, and leave less for the user's other work.
MAX_KEPT_BYTES = 500e6
_FLOAT, _STATUS, _TASK = 8, 10, 120  # bytes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def refuse_if_too_large(plan: Plan, tasks: int, by_user: bool, has_folder: bool) -> None:
    """Raise an InputError if the study cannot fit in memory.

    Points are summarised one after another, so it is the largest that must fit.
    """
    figures, size = max(point.adapter.figure_count(by_user) for point in plan.points)
    per_draw = _STATUS + _FLOAT * figures
    draws = [plan.draw_count(scheme) for scheme in plan.schemes]
    # A scheme's results are held twice while its parts are joined, beside the reference's.
    held = max(2 * draws[0], draws[0] + 2 * max(draws[1:], default=0)) * per_draw
    results = len(plan.points) * sum(draws) * per_draw
    kept = 0 if has_folder else min(results, MAX_KEPT_BYTES)
    need = held + plan.source.made_bytes + kept + tasks * _TASK
    room = available()
    if need > room:
        raise InputError(
            f"This study needs about {need / 1e9:,.1f} GB of memory at once, and the limit here "
            f"leaves {room / 1e9:,.1f} GB. It has {plan.source.count:,} draws of {size}, for "
            f"{len(draws)} schemes at {len(plan.points):,} points: {results / 1e9:,.1f} GB of "
            "results in all. Use fewer draws, or several smaller studies with different seeds."
        )


def available() -> float:
    """Return the bytes that this process may use, by the tightest limit that is known."""
    return max(min(_limits(), default=math.inf), 0)


def _limits() -> Iterator[float]:
    """Yield the limits in bytes of the machine, its container and the process."""
    if sys.platform == "win32":
        return
    import resource

    page, mapped = os.sysconf("SC_PAGE_SIZE"), 0
    yield page * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # it is missing, or says "max"
            yield int(Path(path).read_text())
    with suppress(OSError):
        mapped = page * int(Path("/proc/self/statm").read_text().split()[0])
    # `ulimit -v` also counts the libraries that are loaded.
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, 0)):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield cap - used
