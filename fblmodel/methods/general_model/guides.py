"""The search of a model at its own parameters, which then guides the search of each draw.

A draw goes in, and the guide of its model comes out. The guide depends on no draw, so no answer
depends on the order of the draws or on the process that solves them.
"""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

from fblmodel.errors import Error
from fblmodel.methods.settings import Settings
from fblmodel.model.instance import Instance
from fblmodel.search.cache import cached
from fblmodel.search.multistart import Guide, Multistart

Search = Callable[[Instance, Settings], Multistart]


@dataclass(frozen=True)
class _Request:
    """Requests with one key have one answer."""

    key: Hashable
    own: Instance = field(compare=False)
    settings: Settings = field(compare=False)


def guide_for(draw: Instance, settings: Settings, search: Search) -> Guide | None:
    """Return the guide, or None unless the instance is its model with other parameters."""
    if not draw.is_draw:
        return None
    own = Instance(draw.model)
    digest = hashlib.sha256()
    for key, numbers in (*own.data.items(), *own.held.items(), *own.starts.items()):
        digest.update(ascii(key).encode() + numbers.tobytes())
    settings = replace(settings, starts=None, progress=None)
    request = _Request((own.stated, digest.digest(), repr(settings)), own, settings)
    return cached(_guide, request, search)


def _guide(request: _Request, search: Search) -> Guide | None:
    try:
        guide = search(request.own, request.settings).as_guide()
    except Error:  # the model's own numbers may only stand in for those of the draws
        return None
    if guide is None:
        return None
    # A draw's program may keep a variable that this one has eliminated.
    optimum, nominal_point, *starts = map(
        request.own.completed, (guide.optimum, guide.nominal_point, *guide.starts)
    )
    return guide._replace(optimum=optimum, nominal_point=nominal_point, starts=tuple(starts))
