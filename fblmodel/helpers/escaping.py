"""Users' text made safe for each output, so that it shows as typed and is never obeyed."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

_BIDI_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")  # a spreadsheet shows a longer one as 1E+11


def printable(text: str) -> str:
    """`text` with control characters spelt out, so it cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(character) in _BIDI_CONTROLS
        else character
        for character in text
    )


def spreadsheet_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from reading text as a formula or a date."""
    if isinstance(value, str) and value and not value[0].isalpha():
        return value if _WHOLE_NUMBER.fullmatch(value) else "'" + value
    return value


def from_spreadsheet_text(text: str) -> str:
    return text.removeprefix("'")


def plot_text(text: str) -> str:
    """`text` with Matplotlib's mathematics switched off."""
    shown = printable(text).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f" {shown}" if text.startswith("_") else shown


def listed(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"
