"""Define what all readers of draws share: a `DrawsQuery` goes in, and `RawDraws` come out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fblmodel.files.keywords import keyword
from fblmodel.helpers import validation
from fblmodel.labels.meanings import Kind, Meaning

ColumnKey = str | int  # a title, or a position from 0


@dataclass(frozen=True)
class DrawsQuery:
    """A query holds the options of `load_draws`, and collects the readers' remarks."""

    path: Path
    names: Sequence[str]  # of the scenario's users
    users: int | None
    unit: str | None = None
    variable: str | None = None
    sheet: str | None = None
    axes: tuple[str, ...] = ()
    index: str | None = None
    encoding: str | None = None
    columns: Sequence[ColumnKey] = ()
    user_column: ColumnKey | None = None
    value_column: ColumnKey | None = None
    draw_column: ColumnKey | None = None
    missing: str = "refuse"
    is_one_user: bool = False  # whether `columns` stands for a lone `value_column`
    remarks: list[str] = field(default_factory=list)  # what was converted or left out

    @property
    def is_long(self) -> bool:
        """Say whether the user states that each row holds one user in one draw."""
        return (self.user_column, self.value_column, self.draw_column) != (None, None, None)

    @property
    def drops_gaps(self) -> bool:
        return self.missing == "drop"

    def check_size(self, rows: int, columns: int) -> None:
        """Refuse a table of this size if it has too many draws, users or gains."""
        if self.axes[:1] == ("user",):
            rows, columns = columns, rows
        hint = f" (is it transposed? See {keyword('axes')})" if columns > rows else ""
        validation.check_size(f"{self.path}{hint}", rows, columns)


@dataclass(frozen=True)
class RawDraws:
    """These are the numbers found in a file, before they are converted to linear gains."""

    values: Any  # real or complex; draws × columns, then any transmitters and antennas
    where: Callable[[int, int], str]  # a value's place in the file
    header: list[str] | None = None
    part: str = ""  # the sheet or the variable
    stated: Meaning = field(default=Meaning(Kind.UNSTATED))  # of all its values
    title: str = ""  # free text that might state a quantity or a unit
    value_title: str = ""  # of a long table's column of values
