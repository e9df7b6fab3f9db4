"""Infer what each column of a table of draws holds, by rules on its title and its first cells.

The top of the table goes in, and the positions of the values and of the labels come out. The
caller's options outrank the rules. A table that stays ambiguous is refused, with the options that
would settle it.

A wide table has a row for each draw and a column for each user, and a transposed one the reverse.
A long table has a row for each user in each draw. Labels are the cells that name a user or a draw.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from fblmodel.errors import InputError
from fblmodel.files.draws.body import LabelColumn
from fblmodel.files.draws.choice import (
    channel_columns,
    column_keys,
    columns_advice,
    describe_columns,
    find_columns,
    one_user_advice,
)
from fblmodel.files.draws.gaps import is_gap
from fblmodel.files.draws.source import ColumnKey, DrawsQuery
from fblmodel.files.keywords import keyword, keywords
from fblmodel.files.tables.numerals import is_number
from fblmodel.files.tables.rows import TableFile, TableRow
from fblmodel.helpers.escaping import listed
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import CHANNEL, Kind, Meaning, meaning

_LABELS = (Kind.INDEX, Kind.USER, Kind.REMARK)
_OTHER_QUANTITIES = (Kind.SUMMARY, Kind.OTHER)


@dataclass(frozen=True)
class TableHead:
    """This holds the top of a table, from which its layout is inferred."""

    query: DrawsQuery
    table: TableFile
    header: TableRow | None
    titles: list[str]
    data: list[TableRow]
    width: int

    @property
    def first(self) -> list[object]:
        """Return the first row of data, with a cell for every column."""
        return (self.data[0].cells + [""] * self.width)[: self.width]

    def cells(self, column: int) -> list[str]:
        return [str(row.cells[column]) for row in self.data if column < len(row.cells)]

    def repeats(self, column: int) -> bool:
        """Say whether any cell of the column occurs twice."""
        return len(set(self.cells(column))) < len(self.cells(column))

    def is_text(self, column: int) -> bool:
        """Say whether the column holds words, and not only marks of missing values."""
        cells = self.cells(column)
        has_no_number = all(cell != "" and not is_number(cell) for cell in cells)
        return has_no_number and not all(map(is_gap, cells))

    def refusal(self, cause: str, advice: str) -> InputError:
        """Return an error that gives the cause, lists the columns, and ends with the advice."""
        return InputError(
            f"{self.query.path}: {cause}. {describe_columns(self.titles, self.first)} {advice}"
        )


def layout(head: TableHead) -> tuple[list[int], list[int]]:
    """Return the columns of values and those of labels. The users' labels precede the draws'."""
    query, is_transposed = head.query, head.query.axes == ("user", "draw")
    if query.is_long:
        if query.user_column is None or query.value_column is None:
            raise _long_form_refusal(head, "it needs both a user column and a value column")
        named = (query.value_column, query.user_column, query.draw_column)
        found = find_columns(query, [c for c in named if c is not None], head.titles, head.first)
        return found[:1], found[1:]
    if query.columns and not is_transposed:
        found = find_columns(query, query.columns, head.titles, head.first)
        ids = [column for column in _id_columns(head) if column not in found]
        return found, ids if query.is_one_user else []
    kinds = _column_kinds(head)
    columns = _value_columns(kinds)
    if not columns:
        raise _wide_form_refusal(head, "no column holds gains", [])
    user_column = kinds.index(Kind.USER) if Kind.USER in kinds else None
    if is_transposed:
        if user_column is not None and head.repeats(user_column):
            raise _long_form_refusal(
                head, "a user has several rows, so the table is not transposed"
            )
        has_names = user_column == 0 or str(head.first[0])[:1].isalpha()
        return columns, [0] if columns[0] and has_names else []
    if user_column is not None and _is_one_value([kinds[column] for column in columns]):
        return columns, [user_column, *(c for c, kind in enumerate(kinds) if kind is Kind.INDEX)]
    _check_wide(head, kinds, columns)
    return columns, []


def check_one_user(head: TableHead, ids: list[LabelColumn]) -> None:
    """Refuse to read a table as the log of one user if its columns of `ids` name several."""
    if any(sum(not is_gap(text) for text in column.texts) > 1 for column in ids):
        raise _long_form_refusal(
            head,
            "it names several users, so it needs both a user column and a value column; to take "
            f"all its rows for one user, give {keywords(columns=head.query.columns)} instead",
        )


def _id_columns(head: TableHead) -> list[int]:
    """Return the columns that say who the user is, going by their titles."""
    titled = [c for c, title in enumerate(head.titles) if meaning(title).kind is Kind.USER]
    return [column for column in titled if _are_labels(head.cells(column))]


def _wide_form_refusal(head: TableHead, cause: str, likely: list[int]) -> InputError:
    """Return an error that asks for the users' columns, and suggests some `likely` ones."""
    return head.refusal(cause, columns_advice(head.titles, likely))


def _long_form_refusal(head: TableHead, cause: str) -> InputError:
    """Return an error that asks for the value column of a log, and for any user column."""

    def example(columns: list[int]) -> ColumnKey:
        varying = [column for column in columns if len(set(head.cells(column))) > 1]
        return column_keys(head.titles, (varying or columns)[:1])[0] if columns else "COLUMN"

    ids = _id_columns(head)
    values = channel_columns(head.titles, range(len(head.titles)))
    if values and not ids:
        advice = one_user_advice(example(values))
        if any(_may_name_users(head, column) for column in range(head.width)):
            advice = f"If a column names the users, give {keyword('user_column')} too. {advice}"
        return head.refusal(cause, advice)
    named = keywords(user_column=example(ids), value_column=example(values))
    return head.refusal(
        cause, f"If each row holds one user in one draw, name the columns, as in {named}"
    )


def _may_name_users(head: TableHead, column: int) -> bool:
    """Say whether the column holds several labels, of which some repeat."""
    cells = head.cells(column)
    return len(set(cells)) > 1 and head.repeats(column) and _are_labels(cells)


def _transposed_refusal(cause: str) -> InputError:
    return InputError(
        f"{cause}, so the table looks transposed. Give {keywords(axes='user,draw')} if each row "
        f"is a user, or {keywords(axes='draw,user')} if each is a draw."
    )


def _antennas_refusal(cause: str) -> InputError:
    return InputError(
        f"{cause}. Sum |h|² over antennas, or save an array and give "
        f"{keywords(axes='draw,user,antenna')}."
    )


def _value_columns(kinds: list[Kind]) -> list[int]:
    return [
        column for column, kind in enumerate(kinds) if kind not in (*_LABELS, *_OTHER_QUANTITIES)
    ]


def _column_kinds(head: TableHead) -> list[Kind]:
    """Return each column's kind: first by its title, and then in the light of the other columns."""
    query, titles = head.query, head.titles
    known = set(map(normalised, query.names))

    def meaning_of(title: str) -> Meaning:
        stated = meaning(title)
        is_user = title and (normalised(title) in known or normalised(stated.bare) in known)
        return Meaning(Kind.GAIN) if is_user else stated

    meanings = list(map(meaning_of, titles)) or [Meaning(Kind.UNSTATED)] * head.width
    kinds = [stated.kind for stated in meanings]
    for column, kind in enumerate(kinds):
        if kind is Kind.USER and not _are_labels(head.cells(column)):
            kinds[column] = Kind.UNSTATED  # the gains of a user who is called "UE"
        if kind is Kind.ANTENNA:
            raise _antennas_refusal(f"{query.path}: it has a column of antennas")
    if kinds[0] not in _LABELS and (head.is_text(0) or query.index == "first"):
        kinds[0] = Kind.INDEX
    if not titles and set(head.cells(0)) == {""}:
        kinds[0] = Kind.INDEX
    if query.index == "none" and not head.is_text(0):
        kinds[0] = Kind.UNSTATED
    if not titles:
        return kinds
    if (user_column := _implicit_user_column(head, meanings, kinds)) is not None:
        kinds[user_column] = Kind.USER
    if Kind.USER in kinds:
        return kinds
    if not query.names and query.index != "none":
        kinds = _settle_unlike_columns(head, meanings, kinds)
    return _settle_by_count(head, _settle_other_quantities(head, kinds))


def _are_labels(cells: list[str]) -> bool:
    """Say whether every cell could name a user, as text or a whole number can."""
    return all(cell.removesuffix(".0").isdecimal() or not is_number(cell) for cell in cells)


def _implicit_user_column(
    head: TableHead, meanings: list[Meaning], kinds: list[Kind]
) -> int | None:
    """Return the column of users that no title announces, or None.

    Beside a lone `gain`, a column of labels that repeat holds users, whatever its title.
    """
    stated = [column for column, kind in enumerate(kinds) if kind in CHANNEL]
    is_one = _is_one_value([kinds[column] for column in stated])
    if Kind.USER in kinds or not is_one or any(meanings[column].user for column in stated):
        return None
    for column, title in enumerate(head.titles):
        may_hold_users = title and (
            meanings[column].kind is Kind.UNSTATED or normalised(title) == "id"
        )
        if may_hold_users and _are_labels(head.cells(column)) and head.repeats(column):
            return column
    return None


def _settle_unlike_columns(
    head: TableHead, meanings: list[Meaning], kinds: list[Kind]
) -> list[Kind]:
    """Decide whether the columns that are titled unlike the others are users.

    Beside snr1 and snr2, any other column is ambiguous. Beside ue1 and ue2, only one whose values
    rise is ambiguous, since it may be a time.
    """
    rest, titles, users = _value_columns(kinds), head.titles, head.query.users
    alike = [c for c in rest if kinds[c] in CHANNEL or meanings[c].counts is Kind.USER]
    unlike = [column for column in sorted(set(rest) - set(alike)) if titles[column]]
    has_bare_quantity = any(kinds[c] is Kind.GAIN and not meanings[c].user for c in alike)  # "SINR"
    if not unlike or (len(alike) < 2 and not has_bare_quantity):
        return kinds
    if users == len(alike):
        return [Kind.OTHER if column in unlike else kind for column, kind in enumerate(kinds)]
    for column in unlike:
        is_ambiguous = kinds[alike[0]] in CHANNEL or _rises(head.cells(column))
        if is_ambiguous and len(alike) > 1 and users != len(rest):
            raise _wide_form_refusal(
                head, f"the column {titles[column]!r} may or may not be a user", alike
            )
    return _as_users(head, kinds, unlike)


def _rises(cells: list[str]) -> bool:
    """Say whether the cells are three or more numbers that never fall, as times do."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return len(values) > 2 and all(low <= high for low, high in pairwise(values))


def _are_numbered(head: TableHead, kinds: list[Kind], columns: list[int]) -> bool:
    """Say whether each of these columns has a number or a channel's quantity in its title."""
    return bool(columns) and all(
        kinds[c] in CHANNEL or any(map(str.isdecimal, head.titles[c])) for c in columns
    )


def _settle_other_quantities(head: TableHead, kinds: list[Kind]) -> list[Kind]:
    """Decide whether the columns that are titled like summaries or other quantities are users.

    Beside ue1 and ue2, "Max" or "speed" is no user. Beside "Anna" or "brake", it may be.
    """
    others = [column for column, kind in enumerate(kinds) if kind in _OTHER_QUANTITIES]
    rest, titles, users = _value_columns(kinds), head.titles, head.query.users
    if not others or users == len(rest) or _are_numbered(head, kinds, rest):
        return kinds
    are_letters = all(len(titles[column].rstrip("0123456789")) == 1 for column in others + rest)
    if are_letters or (rest and users == len(rest) + len(others)):
        return _as_users(head, kinds, others)
    if rest and (users or 0) <= len(rest):
        raise _wide_form_refusal(
            head, f"the column {titles[others[0]]!r} may or may not be a user", rest
        )
    return kinds


def _settle_by_count(head: TableHead, kinds: list[Kind]) -> list[Kind]:
    """Count the left-out columns as users, if that gives the scenario's number of users.

    So a column such as T may be a user, unless it stands beside ue1.
    """
    query, rest = head.query, _value_columns(kinds)
    if not query.users or query.users <= len(rest) or _are_numbered(head, kinds, rest):
        return kinds
    others = [
        column
        for column in sorted(set(range(head.width)) - set(rest))
        if head.titles[column] and is_number(head.first[column])
        if column or query.index != "first"
        # A letter may rise by chance, but a word or a first column that rises is a time.
        if not _rises(head.cells(column)) or (column and len(head.titles[column]) == 1)
    ]
    fits = len(rest) + len(others) == query.users and not query.names
    return _as_users(head, kinds, others) if fits else kinds


def _as_users(head: TableHead, kinds: list[Kind], columns: list[int]) -> list[Kind]:
    """Return the kinds with these columns taken for users, and remark on it."""
    head.query.remarks.append(f"{listed([repr(head.titles[c]) for c in columns])} taken for users")
    reclassified = set(columns) - set(_value_columns(kinds))
    return [Kind.UNSTATED if column in reclassified else kind for column, kind in enumerate(kinds)]


def _is_one_value(kinds: list[Kind]) -> bool:
    """Say whether the columns hold one value: one column, or a real and an imaginary part."""
    return len(kinds) == 1 or Counter(kinds) == Counter((Kind.REAL, Kind.IMAGINARY))


def _check_wide(head: TableHead, kinds: list[Kind], columns: list[int]) -> None:
    """Refuse a table whose columns may not be users."""
    query, table, titles = head.query, head.table, head.titles
    for column, title in enumerate(titles):
        if column and not title and head.header and any(map(is_number, head.cells(column))):
            raise InputError(f"{table.where(head.header, column)}: the name is empty.")
    known = set(map(normalised, query.names))
    meanings = [meaning(titles[column]) for column in columns if titles]
    if query.axes or any(normalised(name) in known for m in meanings for name in (m.user, m.bare)):
        return
    if Kind.USER in kinds:
        user_column = kinds.index(Kind.USER)
        stems = {re.sub(r"\d", "", titles[column]) for column in columns}
        if len(stems) == 1 and not head.repeats(user_column):
            raise _transposed_refusal(f"{table.path}: column {user_column + 1} holds users")
        raise _long_form_refusal(head, "several columns may hold the gains")
    if len(head.data) > 1 and (texts := [column for column in columns if head.is_text(column)]):
        cause = f"the column that starts with {str(head.first[texts[0]])[:40]!r} holds no numbers"
        if not titles:
            raise _long_form_refusal(head, cause)
        raise _wide_form_refusal(head, cause, sorted(set(columns) - set(texts)))
    # Titles such as "slot 1" count draws. A bare t, as in T1, may stand for a user.
    if meanings and all(
        m.counts is Kind.INDEX and not re.fullmatch(r"t[\W_]*\d*", m.bare.lower()) for m in meanings
    ):
        raise _transposed_refusal(f"{table.path}: the header counts draws")
    if any(m.counts is Kind.ANTENNA and "ant" not in m.user.lower()[:3] for m in meanings):
        raise _antennas_refusal(f"{table.path}: its columns are antennas")
    label = str(head.first[0])
    if kinds[0] is Kind.INDEX and label[:1].isalpha():
        names_user = normalised(label) in known or meaning(label).counts is Kind.USER
        names_draw = meaning(label).counts is Kind.INDEX or any(
            m.counts is Kind.USER or m.kind in CHANNEL for m in meanings
        )
        has_index_title = titles and titles[0] and meaning(titles[0]).kind is Kind.INDEX
        if names_user or not (names_draw or has_index_title):
            if head.repeats(0):
                raise _long_form_refusal(head, "the first column holds names that repeat")
            raise _transposed_refusal(
                f"{table.where(head.data[0], 0)}: the first column holds names"
            )
