"""Classify the name of a column, a sheet or a variable by the keywords in it.

A label such as "SNR UE1 (dB)" goes in. It is split into words, which are looked up in the
vocabularies below. A `Meaning` comes out, with the quantity, the unit and the user.
"""

import re
import unicodedata
from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """A kind says what a column holds. Its value is the word that messages use for it."""

    UNSTATED = "number"
    GAIN = "gain"
    LOSS = "loss"
    AMPLITUDE = "amplitude"
    REAL = "real part"
    IMAGINARY = "imaginary part"
    RECEIVED = "received power"
    USER = "user's name"
    INDEX = "index"
    ANTENNA = "antenna"
    SUMMARY = "summary"
    REMARK = "remark"
    OTHER = "other quantity"


class Meaning(NamedTuple):
    """A meaning holds all that one label states."""

    kind: Kind
    unit: str = ""  # "db", "linear", another as it was written, or "" if none is stated
    user: str = ""  # the name without its quantity and its unit
    bare: str = ""  # the name without its unit
    counts: Kind = Kind.UNSTATED  # what "UE 3" or "slot 3" is one of


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


PARTS = (Kind.REAL, Kind.IMAGINARY)
CHANNEL = (Kind.GAIN, Kind.LOSS, Kind.AMPLITUDE, *PARTS)
RECEIVED_HELP = (
    "a received power is not a gain. Subtract the transmit power: gain_db = received dBm − "
    "transmitted dBm, under a header that says gain (dB)."
)
# One such word anywhere in a name settles its kind. The first kind outranks the later ones.
_QUANTITIES = {
    Kind.RECEIVED: _words("rsrp rssi rss prx rxpower"),
    Kind.REAL: _words("re real inphase"),
    Kind.IMAGINARY: _words("im imag imaginary quadrature"),
    Kind.AMPLITUDE: _words("amplitude amp ampl magnitude mag abs envelope modulus sqrt"),
    Kind.GAIN: _words("gain snr sinr cnr pathgain channelgain"),
    Kind.LOSS: _words("loss losses pathloss pl attenuation atten att mcl couplingloss fspl"),
}
# These settle it only if the name has no other words, as "speed sensor" may be a user.
_ROLES = {
    Kind.SUMMARY: _words(
        "mean average avg total subtotal grandtotal sum median std stdev stddev sd deviation "
        "variance var min max minimum maximum count"
    ),
    Kind.OTHER: _words(
        "pos position location loc coord coordinate x y z xy xyz lat latitude lon longitude "
        "distance dist height speed velocity fc bandwidth noise seed phase angle arg azimuth "
        "elevation delay doppler temperature"
    ),
    Kind.ANTENNA: _words("antenna ant"),
    Kind.INDEX: _words(
        "draw sample trial realisation realization snapshot drop run iteration iter step time t "
        "timestamp timestep date datetime slot timeslot subframe frame sfn tti symbol epoch row "
        "point seq sequence subcarrier prb rb frequency freq second sec ms elapsed mc utc "
        "packet measurement"
    ),
    Kind.USER: _words(
        "user ue name device terminal node link beam receiver userid ueid username imsi imei "
        "rnti crnti"
    ),
    Kind.REMARK: _words("note comment remark description"),
}
_COUNTERS = _words("id index idx no nr num number unnamed")
_FILLERS = _words(
    "path channel coupling power part of in the stamp grand standard dev sim simulation carrier"
)
_COEFFICIENTS = _words("h g")
_SQUARES = _words("squared square sq")
_RECEIVING = _words("rx received receive")
_RATIOS = {"db": "db", "decibel": "db", "linear": "linear", "lin": "linear"}
_LEVELS = _words("dbm dbw dbi mw watt")
# Short units count only in brackets.
_BRACKETED = {
    **dict.fromkeys(_words("s ms us μs ns sec min utc hz khz mhz ghz"), Kind.INDEX),
    **dict.fromkeys(_words("m km m/s km/h deg rad °"), Kind.OTHER),
    "w": Kind.RECEIVED,
}
_KNOWN = _COUNTERS.union(_RATIOS, _LEVELS, *_QUANTITIES.values(), *_ROLES.values())
# A word is a spelling of dB, a number, a run of capitals, or letters up to the next capital or dB.
_WORD = re.compile(
    r"(?:dB[mWi]?|DB[MW]?|[dD]b[mwi]?)(?![a-z])|\d+"
    r"|[A-Z]+?(?=dB|DB|[A-Z][a-z]{2}|Re|Im|[^A-Za-z]|$)"
    r"|[^\W\d_](?:(?!dB(?![a-hj-ln-z])|db[mw]?(?![a-z]))[^\W\d_A-Z])*"
)
# This finds the square in |h|^2, h**2, abs2(h) and mag2_1.
_SQUARED = re.compile(
    r"(?<=[|)])\s*(?:\.?\^|\*\*)?\s*2(?!\d)|(?:\.?\^|\*\*)2|(?<=abs)2(?=[(_])"
    r"|(?<=[Mm]ag)2(?=[(_].*\d)"
)
_BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*$")
_LOGARITHM = re.compile(r"(?<!\d)[12]0\W*(?:log(?:10)?|lg)", re.IGNORECASE)
# Words that are often run together without a capital, as in Hre or snrue1.
_FUSED = re.compile(
    r"(?<![a-z])(?:([hg])(re|im|real|imag|abs|mag|amp)|(re|im|real|imag|abs|mag)(h)"
    r"|(snr|sinr|gain|pathloss|loss|pl|amp)(ue|user|lin|linear)|(db|ue|user)(snr|sinr|gain|pl))"
    r"(?![a-z])",
    re.IGNORECASE,
)


def meaning(label: object) -> Meaning:
    """Return the quantity, the unit and the user that a label states."""
    text, squared = _standard_spelling(label)
    matches = list(_WORD.finditer(text))
    words = [_singular(match[0].casefold()) for match in matches]
    present = set(words)
    brackets = _BRACKETS.search(text)
    by_unit = _BRACKETED.get(brackets[1].casefold()) if brackets else None
    units = [word for word in words if word in _RATIOS or word in _LEVELS]
    unit = min((_RATIOS.get(word, word) for word in units), default="")  # dB outranks the others

    # Find the channel's quantities that the label names. The first of them counts.
    stated = [kind for kind, names in _QUANTITIES.items() if present & names]
    if text.count("|") == 2:
        stated.insert(0, Kind.AMPLITUDE)
    if "power" in present and present & _RECEIVING:
        stated.insert(0, Kind.RECEIVED)
    kind = stated[0] if stated else Kind.UNSTATED
    if kind is Kind.AMPLITUDE and (squared or present & _SQUARES):
        kind = Kind.GAIN

    # The other words may overrule that quantity, as in "mean SNR", or give a role, as in "slot".
    of_quantity = _COEFFICIENTS.union(
        *(_QUANTITIES[k] for k in stated), _SQUARES, _FILLERS, _RECEIVING
    )
    of_unit = {*units, "in"} if units else set()
    significant = {word for word in present - of_unit - _FILLERS if not word.isdecimal()}
    numbered = any(word.isdecimal() for word in words) and "unnamed" not in present
    role = _role(significant - of_quantity if stated else significant)
    if stated and role is Kind.SUMMARY and numbered:  # "mean SNR UE1" is still that user's
        role = Kind.UNSTATED
    if by_unit and not stated:
        kind = by_unit
    elif role is Kind.OTHER or (role is Kind.SUMMARY and not numbered):
        kind = role
    elif unit in _LEVELS and unit != "dbi":
        kind = Kind.RECEIVED
    elif not stated and not numbered and not unit:
        is_blank = not words and text.strip() in ("", "#")
        kind = Kind.INDEX if is_blank else role
    if kind is Kind.UNSTATED and significant and significant <= _COEFFICIENTS:
        stated = [kind]  # h1 and g1 only number their users

    def without(dropped: frozenset[str] | set[str]) -> str:
        """Return the label without these words, and without the brackets that they leave empty."""
        pieces, start = [], 0
        for match, word in zip(matches, words, strict=True):
            if word in dropped:
                pieces.append(text[start : match.start()].rstrip(" _"))
                start = match.end()
        kept = "".join(pieces) + text[start:]
        return re.sub(r"[(\[][\s,]*[)\]]", "", kept).strip(" _/-,:.")

    bare = without(of_unit) if units else str(label)
    user = re.sub(r"[|()\[\]]", "", without(of_quantity | of_unit)).strip(" _") if stated else bare
    return Meaning(kind, unit, user, bare, role if numbered else Kind.UNSTATED)


def _standard_spelling(label: object) -> tuple[str, bool]:
    """Return the label ready to be split into words, and whether a square was taken out of it."""
    text = unicodedata.normalize("NFKC", str(label).replace("²", "^2"))
    text, squares = _SQUARED.subn("", text)
    text = _FUSED.sub(lambda match: "_".join(filter(None, match.groups())), text)
    text = re.sub(r"(?i)\bin\Wphase", "inphase", text)
    text = re.sub(r"(?i)\bc[\W_]rnti", "crnti", text)
    return _LOGARITHM.sub("dB ", text), squares > 0


def _singular(word: str) -> str:
    """Return the singular of a known word, and any other word as it is."""
    plural = word not in _KNOWN and word.endswith("s") and word[:-1] in _KNOWN
    return word[:-1] if plural and word not in ("res", "ims", "ts") else word


def _role(words: set[str]) -> Kind:
    """Return the kind that the words name together, if none of them is foreign to `_ROLES`."""
    allowed = _COUNTERS.union(*_ROLES.values(), _COEFFICIENTS, ("bs", "tx", "rx", "s", "us", "n"))
    if words and words <= allowed:
        for kind, names in _ROLES.items():
            if words & names:
                return kind
        if words <= _COUNTERS:
            return Kind.INDEX
    return Kind.UNSTATED


def is_unit(label: str) -> bool:
    return label.casefold() in (*_RATIOS, *_LEVELS, *_BRACKETED)


def is_summary(label: object, among_names: bool) -> bool:
    """Say whether a label such as "mean" marks a summary. Among names, Max and Min are people."""
    is_name = among_names and str(label).casefold() in ("max", "min")
    return not is_name and meaning(label).kind is Kind.SUMMARY


def variable_meaning(name: str) -> Meaning:
    """Return the meaning of a variable's name, such as `pathloss.ue1`.

    What the last part leaves open is inherited from the structs or groups around it.
    """
    result, *parents = (meaning(part) for part in reversed(re.split(r"[./]", name)))
    for parent in parents:
        inherits = result.kind is Kind.UNSTATED and parent.kind in (*CHANNEL, Kind.RECEIVED)
        result = result._replace(
            kind=parent.kind if inherits else result.kind, unit=result.unit or parent.unit
        )
    return result
