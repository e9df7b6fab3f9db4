"""What each column of a table of draws holds, by its title and its first cells."""

from collections import Counter
from itertools import pairwise

from fblmodel.errors import InputError
from fblmodel.files.numerals import is_number
from fblmodel.files.source import Query, listed
from fblmodel.files.tables import Row, Table
from fblmodel.meanings import CHANNEL, Kind, Meaning, meaning
from fblmodel.naming import squeezed

_LABELS = (Kind.INDEX, Kind.USER, Kind.REMARK)
_ASIDES = (Kind.SUMMARY, Kind.OTHER)
_TRANSPOSED = (
    "so the table looks transposed. Give --draws-axes user,draw if each row is a user, or "
    "draw,user if each is a draw."
)


def value_columns(kinds: list[Kind]) -> list[int]:
    return [column for column, kind in enumerate(kinds) if kind not in (*_LABELS, *_ASIDES)]


def column_kinds(
    query: Query, table: Table, titles: list[str], data: list[Row], width: int
) -> list[Kind]:
    known = set(map(squeezed, query.names))
    meanings = [
        Meaning(Kind.GAIN)
        if title and (squeezed(title) in known or squeezed(found.bare) in known)
        else found
        for title, found in zip(titles, map(meaning, titles), strict=True)
    ] or [Meaning(Kind.UNSTATED)] * width
    kinds = [found.kind for found in meanings]
    for column, kind in enumerate(kinds):
        if kind is Kind.USER and not _are_labels(_cells(data, column)):
            kinds[column] = Kind.UNSTATED  # the gains of a user who is called "UE"
        if kind is Kind.ANTENNA:
            raise InputError(
                f"{table.path}: it has an antenna column. Sum |h|² over the antennas, or save an "
                "array and give --draws-axes draw,user,antenna."
            )
    labels = [row.cells[0] for row in data]
    is_text = all(label != "" and not is_number(label) for label in labels)
    if kinds[0] not in _LABELS and (is_text or query.index == "first"):
        kinds[0] = Kind.INDEX
    if not titles and set(labels) == {""}:
        kinds[0] = Kind.INDEX
    if query.index == "none" and not is_text:
        kinds[0] = Kind.UNSTATED
    if not titles:
        return kinds
    if (of_users := _unnamed_users(titles, meanings, kinds, data)) is not None:
        kinds[of_users] = Kind.USER
    if Kind.USER in kinds:
        return kinds
    if not query.names and query.index != "none":
        kinds = _settle_strays(query, titles, meanings, kinds, data)
    return _settle_asides(query, titles, kinds)


def _cells(data: list[Row], column: int) -> list[str]:
    return [str(row.cells[column]) for row in data if column < len(row.cells)]


def _are_labels(cells: list[str]) -> bool:
    return all(cell.removesuffix(".0").isdecimal() or not is_number(cell) for cell in cells)


def _unnamed_users(
    titles: list[str], meanings: list[Meaning], kinds: list[Kind], data: list[Row]
) -> int | None:
    """Beside a lone `gain`, a column of labels that repeat holds users, whatever its title."""
    stated = [column for column, kind in enumerate(kinds) if kind in CHANNEL]
    is_lone = is_one_value([kinds[c] for c in stated]) and not any(meanings[c].user for c in stated)
    if Kind.USER in kinds or not is_lone:
        return None
    for column, title in enumerate(titles):
        if title and (meanings[column].kind is Kind.UNSTATED or squeezed(title) == "id"):
            cells = _cells(data, column)
            if _are_labels(cells) and len(set(cells)) < len(cells):
                return column
    return None


def _settle_strays(
    query: Query, titles: list[str], meanings: list[Meaning], kinds: list[Kind], data: list[Row]
) -> list[Kind]:
    """Beside snr1 and snr2, any other column is in doubt. Beside ue1 and ue2, one that rises is."""
    rest = value_columns(kinds)
    alike = [c for c in rest if kinds[c] in CHANNEL or meanings[c].counts is Kind.USER]
    strays = [column for column in sorted(set(rest) - set(alike)) if titles[column]]
    if len(alike) < 2 or not strays:
        return kinds
    if query.users == len(alike):
        return [Kind.OTHER if column in strays else kind for column, kind in enumerate(kinds)]
    for column in strays:
        is_odd = kinds[alike[0]] in CHANNEL or _rises(_cells(data, column))
        if is_odd and query.users != len(rest):
            raise _doubt_user(query, titles[column])
    query.remarks.append(f"{listed([repr(titles[column]) for column in strays])} taken for users")
    return kinds


def _rises(cells: list[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return len(values) > 2 and all(low <= high for low, high in pairwise(values))


def _settle_asides(query: Query, titles: list[str], kinds: list[Kind]) -> list[Kind]:
    """Beside ue1 and ue2, "Max" or "speed" is no user. Beside "Anna" or "brake", it may be."""
    asides = [column for column, kind in enumerate(kinds) if kind in _ASIDES]
    rest = value_columns(kinds)
    if not asides or query.users == len(rest):
        return kinds
    if rest and all(kinds[c] in CHANNEL or any(map(str.isdecimal, titles[c])) for c in rest):
        return kinds
    are_letters = all(len(titles[column].rstrip("0123456789")) == 1 for column in asides + rest)
    if are_letters or (rest and query.users == len(rest) + len(asides)):
        doubted = listed([repr(titles[column]) for column in asides])
        query.remarks.append(f"{doubted} taken for users")
        return [Kind.UNSTATED if kind in _ASIDES else kind for kind in kinds]
    if rest:
        raise _doubt_user(query, titles[asides[0]])
    return kinds


def _doubt_user(query: Query, title: str) -> InputError:
    return InputError(
        f"{query.path}: the column {title!r} may or may not be a user. Remove it, or say how many "
        "users there are, with --users or a --max-error for each."
    )


def is_one_value(kinds: list[Kind]) -> bool:
    return len(kinds) == 1 or Counter(kinds) == Counter((Kind.REAL, Kind.IMAGINARY))


def check_wide(
    query: Query,
    table: Table,
    header: Row | None,
    titles: list[str],
    kinds: list[Kind],
    data: list[Row],
) -> None:
    """Refuse a table whose columns may not be users."""
    for column, title in enumerate(header.cells if header else ()):
        if title == "" and any(
            is_number(row.cells[column]) for row in data if 0 < column < len(row.cells)
        ):
            raise InputError(f"{table.where(header or data[0], column)}: the name is empty.")
    known = set(map(squeezed, query.names))
    meanings = [meaning(title) for title in titles]
    if query.axes or any(squeezed(name) in known for m in meanings for name in (m.user, m.bare)):
        return
    if Kind.USER in kinds:
        raise InputError(
            f"{table.path}: column {kinds.index(Kind.USER) + 1} holds users, and several columns "
            f"hold values. Keep one of those, or, if each is a draw, give --draws-axes user,draw."
        )
    if meanings and all(
        m.counts is Kind.INDEX and not m.bare.lower().startswith("t") for m in meanings
    ):
        raise InputError(f"{table.path}: the header counts draws, {_TRANSPOSED}")
    if any(m.counts is Kind.ANTENNA and "ant" not in m.user.lower()[:3] for m in meanings):
        raise InputError(
            f"{table.path}: its columns are antennas. Sum |h|² over each user's, or save an array "
            "and give --draws-axes draw,user,antenna."
        )
    label = str(data[0].cells[0])
    if kinds[0] is Kind.INDEX and label[:1].isalpha():
        names_user = squeezed(label) in known or meaning(label).counts is Kind.USER
        names_draw = meaning(label).counts is Kind.INDEX or any(
            m.counts is Kind.USER or m.kind in CHANNEL for m in meanings
        )
        has_index_title = (
            header and header.cells[0] != "" and meaning(header.cells[0]).kind is Kind.INDEX
        )
        if names_user or not (names_draw or has_index_title):
            raise InputError(
                f"{table.where(data[0], 0)}: the first column holds names, {_TRANSPOSED}"
            )
