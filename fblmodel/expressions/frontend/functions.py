"""The functions of short-packet theory, on numbers and on expressions alike."""

from functools import partial
from typing import Any

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.frontend.arrays import elementwise, holds_symbols
from fblmodel.expressions.frontend.symbols import Symbol, applied
from fblmodel.theory import rates
from fblmodel.theory.dispersions import DISPERSIONS


def evaluated(atom: atoms.Atom, argument: Any) -> Any:
    """Apply the atom to each element, which is a number or an expression."""
    if not holds_symbols(argument):
        with np.errstate(all="ignore"):
            return atom.value(np.asarray(argument, dtype=float)[None])[()]
    if isinstance(argument, Symbol):
        return applied(atom, argument)
    return elementwise(partial(evaluated, atom), argument)


def root_dispersion(snr: Any, dispersion: str, has_power: Any = 1.0) -> Any:
    """Return s(x). No expression can jump, so the dispersion "unit" is `has_power`."""
    atom = atoms.ROOT_DISPERSION.get(dispersion)
    return evaluated(atom, snr) if atom else has_power


def two_term(snr: Any, error: Any, length: Any, dispersion: str, has_power: Any = 1.0) -> Any:
    """Return f = log(1 + x) − s(x) Q⁻¹(ε) / sqrt(L), in nats per channel use."""
    if not holds_symbols([snr, error, length]):
        return rates.two_term(snr, rates.backoff(error, length), DISPERSIONS[dispersion])
    spread = root_dispersion(snr, dispersion, has_power) * length**-0.5
    return np.log1p(snr) - spread * evaluated(atoms.QUANTILE, error)
