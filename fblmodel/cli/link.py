"""Define `fblmodel link`, which finds one of a link's four quantities from the other three."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from typing import Annotated, Any

from fblmodel.cli import options
from fblmodel.cli.options import option
from fblmodel.cli.output import print_json
from fblmodel.errors import Caution, InputError

_MEANINGS = {
    "normal": "the two-term approximation",
    "random-coding": "some code does this well",
    "sphere-packing": "no code does better",
    "meta-converse": "no code does better (looser)",
    "5g-ldpc": "an estimate for 5G's LDPC codes",
}
_MOST_DB = 300
_FORMATS = {"snr_db": ".3f", "bits": ".2f", "error": ".3e", "blocklength": ".0f"}


def link(
    snr_db: Annotated[float | None, option("SNR of each complex channel use, in dB.", "X")] = None,
    bits: Annotated[float | None, option("Payload of a packet.", "K")] = None,
    error: Annotated[float | None, option("Average error probability.", "E")] = None,
    blocklength: Annotated[float | None, option("Complex channel uses.", "L")] = None,
    as_json: options.Json = False,
    antennas: Annotated[
        int | None, option("Fading, unknown to the sender, on this many.", "M")
    ] = None,
    rician_k: Annotated[
        float | None, option("Its Rician factor, linear; 0 by default.", "K")
    ] = None,
    gap_db: Annotated[float, option("How much more SNR the code needs, in dB.", "X")] = 0.0,
) -> None:
    """From three of SNR, payload, error and blocklength, the fourth: approximate, and bounded."""
    from fblmodel.results.tables import text_table
    from fblmodel.theory.fading import Fading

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
    [unknown] = missing
    fading = None
    if antennas is not None or rician_k is not None:
        fading = Fading(1 if antennas is None else antennas, rician_k or 0.0)
    link = {"fading": fading, "gap_db": gap_db}
    # Bad input ends the command here, whereas a bound's refusal only becomes a note.
    by_kind: dict[str, Any] = {"normal": _missing_quantity("normal", link, **given)}
    notes = {}
    if fading:
        notes["normal"] = f"the mean over {fading}; the SNR is the mean at each antenna"
    if gap_db:
        notes["normal"] = f"{notes.get('normal', _MEANINGS['normal'])}, with a gap of {gap_db:g} dB"
    for kind in [] if fading else list(_MEANINGS)[1:]:
        with warnings.catch_warnings(record=True, action="always", category=Caution) as caught:
            try:
                # A gap would belie the meaning of this kind.
                by_kind[kind] = _missing_quantity(kind, {}, **given)
            except InputError as refusal:
                by_kind[kind], notes[kind] = None, str(refusal)
        if caught and kind not in notes:
            notes[kind] = str(caught[-1].message)
    if unknown == "bits":
        for kind, payload in by_kind.items():
            if payload is not None and payload < 1:
                notes[kind] = "under 1 bit: no payload"
    if as_json:
        print_json(given | {unknown: by_kind, "notes": notes})
        return
    rows = [
        [
            kind,
            "" if value is None else format(value, _FORMATS[unknown]),
            notes.get(kind, _MEANINGS[kind]),
        ]
        for kind, value in by_kind.items()
    ]
    print(text_table([["by", unknown, "meaning"], *rows]))


def _missing_quantity(
    kind: str, link: dict[str, Any], snr_db: Any, bits: Any, error: Any, blocklength: Any
) -> float:
    """Return the one quantity that is None, by the approximation or the bound named `kind`."""
    from fblmodel.helpers import validation
    from fblmodel.link import error_probability, max_bits, required_snr
    from fblmodel.units import from_db, to_db

    if error is not None:
        validation.number("error", error, validation.CAP)
    if snr_db is None:
        return float(to_db(required_snr(bits, error, blocklength, kind, **link)))
    if error is None:
        return float(error_probability(from_db(snr_db), bits, blocklength, kind, **link))
    if bits is None:
        return float(max_bits(from_db(snr_db), error, blocklength, kind, **link))
    return _least_blocklength(
        lambda length: _missing_quantity(kind, link, snr_db, None, error, length) >= bits, kind
    )


def _least_blocklength(carries: Callable[[int], bool], kind: str) -> int:
    """Return the least blocklength that carries the payload, by bisection."""
    from fblmodel.theory.coding.link import BOUNDS, LENGTHS

    low, high = LENGTHS if kind in BOUNDS else (1, 10**9)
    with warnings.catch_warnings(action="ignore", category=Caution):
        if not carries(high):
            raise InputError(
                f"By {kind}, a blocklength of {high:,} is too little, and more is not checked."
            )
        if kind in BOUNDS and carries(low):
            raise InputError(
                f"By {kind}, a blocklength of {low} is enough, and less is not checked."
            )
        least = low + bisect_left(range(low, high), True, key=carries)
    # The search was silenced, so this gives any warning that belongs to the answer.
    carries(least)
    return least
