"""`fblmodel link`."""

from typing import Annotated, Any

from fblmodel.cli import options
from fblmodel.cli.options import option
from fblmodel.cli.output import print_json
from fblmodel.errors import InputError

_MEANINGS = {
    "normal": "the two-term approximation",
    "random-coding": "some code does this well",
    "sphere-packing": "no code does better",
    "meta-converse": "no code does better (looser)",
}
_MOST_DB = 300
_FORMATS = {"snr_db": ".3f", "bits": ".2f", "error": ".3e", "blocklength": ".0f"}


def link(
    snr_db: Annotated[float | None, option("SNR of each complex channel use, in dB.", "X")] = None,
    bits: Annotated[float | None, option("Payload of a packet.", "K")] = None,
    error: Annotated[float | None, option("Average error probability.", "E")] = None,
    blocklength: Annotated[float | None, option("Complex channel uses.", "L")] = None,
    as_json: options.Json = False,
) -> None:
    """From three of SNR, payload, error and blocklength, the fourth: approximate, and bounded."""
    from fblmodel.results.tables import text_table

    given = {"snr_db": snr_db, "bits": bits, "error": error, "blocklength": blocklength}
    missing = [name for name, value in given.items() if value is None]
    if len(missing) != 1:
        raise InputError("Give exactly three of --snr-db, --bits, --error and --blocklength.")
    if bits is not None and not bits >= 1:
        raise InputError(
            f"--bits is {bits:g}; a code has two words or more, and so 1 bit at least."
        )
    if snr_db is not None and not abs(snr_db) <= _MOST_DB:
        raise InputError(f"--snr-db is {snr_db:g}; it must be from −{_MOST_DB} to {_MOST_DB}.")
    [wanted] = missing
    found: dict[str, Any] = {"normal": _fourth("normal", **given)}  # bad input ends here
    notes = {}
    for kind in list(_MEANINGS)[1:]:
        try:
            found[kind] = _fourth(kind, **given)
        except InputError as refusal:
            found[kind], notes[kind] = None, str(refusal)
    if wanted == "bits":
        notes |= {k: "under 1 bit: no payload" for k, n in found.items() if n is not None and n < 1}
    if as_json:
        print_json(given | {wanted: found, "notes": notes})
        return
    rows = [
        [
            kind,
            "" if value is None else format(value, _FORMATS[wanted]),
            notes.get(kind, _MEANINGS[kind]),
        ]
        for kind, value in found.items()
    ]
    print(text_table([["by", wanted, "meaning"], *rows]))


def _fourth(kind: str, snr_db: Any, bits: Any, error: Any, blocklength: Any) -> float:
    import numpy as np

    from fblmodel.link import error_probability
    from fblmodel.theory.coding import link
    from fblmodel.units import from_db, to_db

    if snr_db is None:
        return float(to_db(link.required_snr(bits, error, blocklength, kind)))
    snr = from_db(snr_db)
    if bits is None:
        return float(blocklength * link.rate_bound(snr, error, blocklength, kind) / np.log(2))
    if error is None:
        return float(error_probability(snr, bits, blocklength, kind))
    return link.least_blocklength(snr, bits, error, kind)
