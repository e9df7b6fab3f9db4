"""Convert a file's numbers to linear power gains, by what each column means.

`RawDraws` go in, which may be gains, losses, amplitudes or complex coefficients, linear or in dB.
The gains come out, with a description of what the numbers were.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.draws.choice import channel_columns, one_user_advice
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.keywords import keyword, keywords
from fblmodel.helpers import validation
from fblmodel.helpers.escaping import listed
from fblmodel.helpers.validation import Array
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import PARTS, RECEIVED_HELP, Kind, Meaning, meaning
from fblmodel.units import from_db

UNITS = {
    "linear": Meaning(Kind.UNSTATED, "linear"),
    "db": Meaning(Kind.UNSTATED, "db"),
    "amplitude": Meaning(Kind.AMPLITUDE, "linear"),
    "loss-db": Meaning(Kind.LOSS, "db"),
}
# This finds the letter and the user in titles such as I1, ue_q and ue1r.
_LETTERED = r"([iqr])[\W_]*(\d+)|(.+?)[\W_]+([iqr])|(.*\d)([iqr])"
# Gains that are all above this look like losses. A lower level would also query real SNRs.
_LEAST_LOSS_DB = 40
# No gain or SNR lies beyond these, not even in deep space. Narrower limits would catch more
# placeholders, but would also warn of real links.
_LOWEST_GAIN_DB = -320
_HIGHEST_GAIN_DB = 120
# This finds a unit that is a fraction of a dB, as in "(0.5 dB)", "1/10 dB" and "dBx10".
_SCALED_DB = re.compile(
    r"(?:^|[(\[]|\bin\b)[\sx×*]*(?:0?[.,]\d+|1/\d+)[\s_]*db"
    r"|(?<!\d)(?:0[.,]0*1|1/10+|10+\s*[x×*])[\s_]*db"
    r"|db[\s_)\]]*[x×*/][\s_]*10+(?!\d)",
    re.IGNORECASE,
)
_QUANTITIES = (Kind.LOSS, Kind.AMPLITUDE, Kind.GAIN)


def column_meanings(query: DrawsQuery, source: RawDraws) -> list[Meaning]:
    """Return what each column's title means. A title that is a user's name means nothing else."""
    if not source.header:
        return [Meaning(Kind.UNSTATED)] * source.values.shape[1]
    known = set(map(normalised, query.names))
    meanings = []
    has_q = any(re.search(r"(?<![a-z])q(?![a-z])", title.lower()) for title in source.header)
    imaginary = "q" if has_q else "i"
    for title in source.header:
        stated = meaning(title)
        if title in query.names:
            stated = Meaning(Kind.UNSTATED, "", title, title)
        elif normalised(stated.bare) in known:
            stated = Meaning(Kind.UNSTATED, stated.unit, stated.bare, stated.bare)
        elif re.fullmatch(r"(?:DB|Db|db)[ _-]?\d+", title):
            stated = Meaning(Kind.UNSTATED, "", title, title)
        elif query.users != len(source.header) and (iq := re.fullmatch(_LETTERED, title, re.I)):
            letter, user = iq[1] or iq[4] or iq[6], iq[2] or iq[3] or iq[5]
            stated = stated._replace(user=user, counts=PARTS[letter.lower() == imaginary])
        meanings.append(stated)
    # I and Q, or r and i, are parts only where they come in pairs; alone, they are letters.
    sides = [sorted(m.user for m in meanings if m.counts is part) for part in PARTS]
    if sides[0] == sides[1]:
        return [m._replace(kind=m.counts) if m.counts in PARTS else m for m in meanings]
    return [m._replace(user=m.bare) if m.counts in PARTS else m for m in meanings]


def paired(
    query: DrawsQuery, source: RawDraws, meanings: list[Meaning]
) -> tuple[RawDraws, list[Meaning]]:
    """Join the columns of real and imaginary parts into one complex column for each user."""
    if not any(m.kind in PARTS for m in meanings):
        return source, meanings
    real, imaginary = (
        {normalised(m.user): column for column, m in enumerate(meanings) if m.kind is part}
        for part in PARTS
    )
    if set(real) != set(imaginary) or 2 * len(real) != len(meanings):
        raise InputError(
            f"{query.path}: some columns are real or imaginary parts, but they do not pair up; "
            "give each user one of each, as in h1_re,h1_im, and no other column."
        )
    columns = list(real.values())
    values = source.values[:, columns] + 1j * source.values[:, [imaginary[user] for user in real]]
    joined = replace(source, values=values, where=lambda row, c: source.where(row, columns[c]))
    return joined, [
        meanings[column]._replace(kind=Kind.GAIN, bare=meanings[column].user) for column in columns
    ]


def linear_gains(query: DrawsQuery, source: RawDraws, meanings: list[Meaning]) -> tuple[Array, str]:
    """Return the gains, and what they were in the file. Real values are converted in place."""
    try:
        return _linear_gains(query, source, meanings)
    except InputError:
        title = _lone_channel_title(query, source)
        if not title:
            raise
    # Advice on a unit would make users of the log's other columns.
    raise InputError(
        f"{query.path}: its columns {listed(source.header or ())} may hold different quantities. "
        f"If they are users, list them in {keyword('columns')}. {one_user_advice(title)}"
    )


def _lone_channel_title(query: DrawsQuery, source: RawDraws) -> str:
    """Return the title of the only gain or loss among columns that nobody chose, or else ""."""
    titles = source.header or []
    if query.columns or query.axes or source.value_title or len(titles) < 2:
        return ""
    found = [titles[column] for column in channel_columns(titles, range(len(titles)))]
    if len(found) != 1 or found[0] in query.names:
        return ""
    stated = meaning(found[0])
    is_numbered = any(map(str.isdecimal, stated.user))
    return found[0] if stated.kind in (Kind.GAIN, Kind.LOSS) and not is_numbered else ""


def _linear_gains(
    query: DrawsQuery, source: RawDraws, meanings: list[Meaning]
) -> tuple[Array, str]:
    values = source.values
    forms = _quantities_and_units(query, source, meanings)
    if np.iscomplexobj(values):
        if any(unit == "db" or kind is Kind.LOSS for kind, unit in forms):
            raise InputError(
                f"{query.path}: the values are complex coefficients, so they cannot be dB."
            )
        query.remarks.append("the gains are |h|²")
        with np.errstate(over="ignore"):
            gains = np.abs(values.astype(complex, copy=False)) ** 2
        description = ["complex coefficients h"]
    else:
        gains = np.require(values, float, "W")
        description = []
        for form in dict.fromkeys(forms):
            columns = np.array([of_column == form for of_column in forms])
            description.append(_convert(query, source, gains, columns, *form))
    if not (valid := validation.GAIN.test(gains)).all():
        place = np.unravel_index(np.argmin(valid), valid.shape)
        where = source.where(int(place[0]), int(place[1]))
        hint = (
            f" If so, give {keywords(unit='db')}; for real coefficients h, "
            f"{keywords(unit='amplitude')}."
        )
        refusal = validation.GAIN.refusal(f"{where}: the gain", gains[place])
        raise InputError(f"{refusal}{hint}") if gains[place] < 0 else refusal
    return gains, " and ".join(description)


def _quantities_and_units(
    query: DrawsQuery, source: RawDraws, meanings: list[Meaning]
) -> list[tuple[Kind, str]]:
    """Return each column's quantity and unit, and refuse those that are ambiguous.

    They come from the column's title, the variable's name, the option, or the table's title.
    """
    asked = UNITS[query.unit] if query.unit else Meaning(Kind.UNSTATED)
    title = meaning(source.title)
    is_complex = np.iscomplexobj(source.values)
    forms: list[tuple[Kind, str]] = []
    for column, of_column in enumerate(meanings):
        name = _title_of(source, column)
        where = f"{query.path}, column {name!r}" if name else query.path
        statements = (of_column, source.stated, asked)
        kinds: list[Kind] = [m.kind for m in statements if m.kind in _QUANTITIES]
        units = [m.unit for m in statements if m.unit]
        if Kind.RECEIVED in (of_column.kind, source.stated.kind) or {"dbm", "dbw", "mw"} & {*units}:
            raise InputError(f"{where}: {RECEIVED_HELP}")
        if _SCALED_DB.search(name) and name not in query.names:
            raise InputError(
                f"{where}: its unit is a multiple or a fraction of a dB. Convert the values to "
                "whole dB, under a title that says (dB)."
            )
        if len(set(units)) > 1 or not set(units) <= {"db", "linear"}:
            raise InputError(
                f"{where}: its unit is {units[0].replace('db', 'dB')}, but gains are expected in "
                f"{query.unit or 'dB or linear'}."
            )
        unit = units[0] if units else ""
        if asked.kind is not Kind.UNSTATED:
            kinds = [asked.kind]
        elif not kinds:
            kinds = [Kind.GAIN if is_complex else _by_title(query, title, unit)]
        forms.append((kinds[0], unit))
    # A unit that the caller gives applies to all columns, so it must not hide that they differ.
    titled = {m.kind for m in meanings}
    if titled & set(_QUANTITIES):
        _check_one_quantity(query, titled & {*_QUANTITIES, Kind.OTHER})
    all_units = {unit for _, unit in forms}
    if "" in all_units and ("db" in all_units or title.unit.startswith("db")):
        raise InputError(
            f"{query.path}: it mentions dB, but not in every column's header, so the unit is "
            f"ambiguous; {_unit_advice()} Leave out columns that hold no gains with "
            f"{keyword('columns')}."
        )
    if (Kind.LOSS, "") in forms:
        raise InputError(f"{query.path}: it holds losses, but states no unit; {_unit_advice()}")
    _check_one_quantity(query, {kind for kind, _ in forms})
    if set(forms) == {(Kind.GAIN, "")} and not is_complex:
        _note_possible_db(query, source, meanings)
    return forms


def _title_of(source: RawDraws, column: int) -> str:
    """Return the title under which a column's values stand in the file, or else ""."""
    return source.value_title or (source.header[column] if source.header else "")


def _unit_advice() -> str:
    return f"give {keywords(unit='db')}, or else linear, amplitude or loss-db."


def _check_one_quantity(query: DrawsQuery, kinds: set[Kind]) -> None:
    """Refuse columns of several kinds, since they are no users."""
    if len(kinds) > 1:
        raise InputError(
            f"{query.path}: its columns hold different quantities, "
            f"{' and '.join(sorted(kind.value for kind in kinds))}; keep one for each user. "
            f"Choose them with {keyword('columns')}, or, if these are users' names, give those "
            f"names with {keyword('scenario')}."
        )


def _note_possible_db(query: DrawsQuery, source: RawDraws, meanings: list[Meaning]) -> None:
    """Point out any sign that gains without a unit, which are read as linear, may be in dB."""
    name = meaning(query.path.name.split(".")[0])
    # Logs are mostly in dB, and a log is a file whose columns the caller has to choose.
    stated = [source.stated] if query.is_long else meanings if query.columns else []
    logged = [column for column, m in enumerate(stated) if m.kind is Kind.GAIN]
    has_value_column = query.is_long or query.is_one_user
    if has_value_column and _title_of(source, 0) and 1 < source.values.max() <= _HIGHEST_GAIN_DB:
        logged = [0]  # whatever the title, such values may be in dB
    if name.unit == "db" or name.kind in (Kind.LOSS, Kind.AMPLITUDE):
        query.remarks.append(f"if the file's name means otherwise, give {keyword('unit')}")
    elif any(re.match(r"(?i)db\W?_?\d", m.bare) for m in meanings) and not query.names:
        query.remarks.append(f"if DB in the titles means decibels, give {keywords(unit='db')}")
    elif logged:
        warn(
            f"{query.path}: the column {_title_of(source, logged[0])!r} states no unit, and was "
            f"read as linear. If it is in dB, give {keywords(unit='db')}."
        )


def _by_title(query: DrawsQuery, title: Meaning, unit: str) -> Kind:
    """Return the quantity that the table's title states, which is a gain by default.

    A title may be any sentence, so it settles the quantity only if it says nothing else.
    """
    if title.kind is Kind.LOSS and (unit == "db" or not title.user):
        return Kind.LOSS
    if title.kind is Kind.AMPLITUDE and not title.user:
        return Kind.AMPLITUDE
    is_received = title.kind is Kind.RECEIVED and not title.user
    if (is_received or title.kind in (Kind.LOSS, Kind.AMPLITUDE, *PARTS)) and not query.unit:
        raise InputError(
            f"{query.path}: its title or sheet says {title.kind.value}, and its columns do not, so "
            f"the quantity is ambiguous; if these are gains, {_unit_advice()}"
        )
    return Kind.GAIN


def _convert(
    query: DrawsQuery, source: RawDraws, gains: Any, columns: Any, kind: Kind, unit: str
) -> str:
    """Convert in place the columns that the mask `columns` selects, and return what they were."""
    if kind is Kind.GAIN and unit != "db":
        return "linear power gains"
    chosen = slice(None) if columns.all() else columns
    values = gains[:, chosen]

    def where(row: int, column: int) -> str:
        return source.where(row, np.flatnonzero(columns)[column])

    with np.errstate(over="ignore", divide="ignore"):
        if kind is Kind.LOSS and unit == "db" and (values < 0).any():
            if (values > 0).any():
                row, column = np.argwhere(values < 0)[0][:2]
                raise InputError(
                    f"{where(row, column)}: this loss is negative, and others are positive."
                )
            description, how = "negative losses in dB", "taken for gains in dB"
            values = _checked_from_db(values, where)
        elif kind is Kind.LOSS and unit == "db":
            description, how = "losses in dB", "the gains are 10^(−loss/10)"
            values = _checked_from_db(values, where, sign=-1)
        elif kind is Kind.LOSS:
            description, how = "linear losses", "the gains are 1/loss"
            values = 1 / values
        elif unit == "db":
            hint = f"; if they are losses, give {keywords(unit='loss-db')}"
            how = f"made linear{hint}" if values.min() > _LEAST_LOSS_DB else "made linear"
            description = "gains in dB"
            values = _checked_from_db(values, where)
        elif (values < 0).any() and not query.unit:
            raise InputError(
                f"{query.path}: it has negative amplitudes; give {keywords(unit='db')} if they are "
                f"in dB, or {keywords(unit='amplitude')} if they are real coefficients."
            )
        else:
            description, how = "amplitudes |h|", "the gains are their squares"
            values = values**2
    gains[:, chosen] = values
    query.remarks.append(how)
    return description


def _checked_from_db(values: Array, where: Callable[[int, int], str], sign: int = 1) -> Any:
    """Return 10^(sign·value/10). Refuse an overflow, and warn of likely placeholders."""

    def first_cell(mask: Any) -> str:
        place = np.unravel_index(mask.argmax(), mask.shape)
        return f"{where(int(place[0]), int(place[1]))}: {values[place]:.12g} dB"

    levels = values if sign > 0 else -values
    implausible = (levels < _LOWEST_GAIN_DB) | (levels > _HIGHEST_GAIN_DB)
    implausible &= levels != -np.inf  # an exact gain of 0
    gains = from_db(levels)
    advice = "If it stands for a missing value, write NA in its place."
    if not implausible.any():
        return gains
    if (overflows := np.isinf(gains)).any():
        raise InputError(f"{first_cell(overflows)} is too large to give a finite gain. {advice}")
    warn(
        f"{first_cell(implausible)} is beyond any real link, but was read as it stands. {advice} "
        f"Such values: {implausible.sum():,} of {values.size:,}."
    )
    return gains
