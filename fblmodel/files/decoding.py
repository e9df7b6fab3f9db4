"""Read a file's bytes within a size limit, and decode them to text.

The encoding comes from a byte-order mark, or else from the user, or else from detection.
"""

import codecs
import warnings
from pathlib import Path

import charset_normalizer

from fblmodel.errors import Caution, InputError
from fblmodel.files.keywords import keyword

MEGABYTE = 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Each further candidate reads another script, but makes a wrong guess likelier.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]

# A longer sample detects UTF-16 more surely, and takes longer to scan.
_SAMPLE_BYTES = 4096
# Text counts as damaged UTF-8 if fewer than one in this many of its non-ASCII characters is bad.
# A smaller number would mistake a code page for UTF-8. A larger one would mistake UTF-8 with a few
# stray bytes for a code page.
_CHARACTERS_PER_STRAY_BYTE = 4


def warn(message: str) -> None:
    """Issue the message as a `Caution`."""
    warnings.warn(message, Caution, stacklevel=3)


def read_bytes(path: Path, megabytes: int) -> bytes:
    """Return the file's bytes. Refuse a file that is empty, unreadable or above the limit."""
    limit = megabytes * MEGABYTE
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            too_large = size > limit
            # A pipe states no size, so it is read to just past the limit.
            count = -1 if path.is_file() and size else limit + 1
            data = b"" if too_large else file.read(count)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB.")
    if not data:
        raise InputError(f"{path}: the file is empty.")
    return data


def decode(path: Path, data: bytes, encoding: str | None) -> str:
    """Return the text with plain newlines. A byte-order mark outranks `encoding`."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _detect(path, data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, row {row}: the byte {data[error.start]:#x} is not {encoding}; mend it, or "
            f"give {keyword('encoding')}."
        ) from None
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as {encoding}: {error}.") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, nor any other kind that can be read.")
    # Drop the byte-order mark, and the end-of-file mark of DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(path: Path, data: bytes, encoding: str | None) -> bytes:
    """Return the decoded text as UTF-8 bytes, without copying a large file of plain ASCII."""
    if encoding or not data.isascii() or b"\0" in data:
        return decode(path, data, encoding).encode(errors="replace")
    data = data.rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _detect(path: Path, data: bytes) -> str:
    """Return the likely encoding of a file that has no byte-order mark."""
    head = data[:_SAMPLE_BYTES]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeError:
        if 0 not in head:
            return _guess_code_page(path, data)
    return "utf-8"


def _guess_code_page(path: Path, data: bytes) -> str:
    """Guess the code page from the lines that are not ASCII, and warn of the guess.

    No file says which code page it is in. Only names depend on it, never numbers.
    """
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:MEGABYTE]
    lenient = sample.decode("utf-8", errors="replace")
    damaged = lenient.count("\ufffd")
    non_ascii = sum(not character.isascii() for character in lenient)
    if damaged and non_ascii > _CHARACTERS_PER_STRAY_BYTE * damaged:
        return "utf-8"  # UTF-8 with a stray byte, which `decode` refuses, naming the row
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES))
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    guess = "cp1252" if western or not matches else matches[0].encoding
    warn(
        f"{path} is not UTF-8, and was read as {guess}. If names look wrong, give "
        f"{keyword('encoding')}."
    )
    return guess
