"""Escape users' text for each output, so that it shows as typed and is never obeyed."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

_BIDI_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")  # a spreadsheet shows a longer one as 1E+11


def printable(text: str) -> str:
    """Return `text` with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1] if _is_control(character) else character for character in text
    )


def _is_control(character: str) -> bool:
    """Say whether a character is a control, a surrogate, a line break or a change of direction."""
    return (
        unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(character) in _BIDI_CONTROLS
    )


def spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet might read as a formula or a date."""
    if isinstance(value, str) and value and not value[0].isalpha():
        return value if _WHOLE_NUMBER.fullmatch(value) else "'" + value
    return value


def from_spreadsheet_text(text: str) -> str:
    """Remove the apostrophe that `spreadsheet_text` adds."""
    return text.removeprefix("'")


def plot_text(text: str) -> str:
    """Return `text` escaped so that Matplotlib shows it as typed, and not as mathematics."""
    shown = printable(text).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f" {shown}" if text.startswith("_") else shown


def listed(names: Sequence[object], most: int = 8) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"
