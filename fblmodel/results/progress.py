"""Show a progress bar on standard error while a sequence is iterated."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Sequence[Item], label: str, shown: bool) -> Iterable[Item]:
    """Return the items, which advance a progress bar as they are taken if `shown` is true."""
    if not shown:
        return items
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    return track(items, escape(label), console=Console(stderr=True))
