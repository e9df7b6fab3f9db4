"""The choice of a method: a table of methods and the caller's keywords go in, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solution, Solutions


def _takes_all(_problem: Any) -> str:
    return ""


@dataclass(frozen=True)
class Method:
    """A method's functions, for `one` draw or a `block` of draws, and what it can take."""

    one: Callable[[Any, Settings], Solution] | None = None
    block: Callable[[Any, Settings], Solutions] | None = None
    settings: tuple[str, ...] = ()  # the names of those that it takes
    unsupported_reason: Callable[[Any], str] = _takes_all
    solvers: dict[str, str] = field(default_factory=dict)  # of a block method, for its result
    free: tuple[str, ...] | None = None  # what a block method optimises, if not everything
    proves: bool = False  # whether it gives a bound
    # Where a method has both forms, this says what stops the block form.
    block_unsupported_reason: Callable[[Any], str] = _takes_all

    def takes_blocks(self, problem: Any) -> bool:
        """Say whether the method can solve this problem for many draws at once."""
        return self.block is not None and not self.block_unsupported_reason(problem)


class Choice(NamedTuple):
    """A method under the name that results give it, with its settings."""

    name: str
    method: Method
    settings: Settings


def settings_of(keywords: Mapping[str, Any], table: Mapping[str, Method]) -> Settings:
    """Return the settings. Refuse one that no method in the table takes."""
    known = dict.fromkeys(name for method in table.values() for name in method.settings)
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in keywords:
        if name in given or name not in Settings.__dataclass_fields__:
            validation.choice("A setting", name, known)
    return Settings(**given)


def checked(choice: Choice, table: Mapping[str, Method]) -> Choice:
    """Return the choice, unless it holds a setting that its method would ignore."""
    for setting in choice.settings.given():
        if setting not in choice.method.settings:
            takers = [name for name, method in table.items() if setting in method.settings]
            raise InputError(
                f"method {choice.name!r} has no use for {setting}; leave it out, or use "
                f"{' or '.join(map(repr, takers))}."
            )
    return choice
