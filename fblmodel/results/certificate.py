"""Compare an allocation with the random-coding and sphere-packing bounds.

A problem and an allocation go in, and a row for each served user comes out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fblmodel.cell.evaluation import measure
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.theory.coding.link import CHECKED, LEAST_ERROR, rate_bound


class CertificateRow(NamedTuple):
    """One user's packet is compared with the bounds here, in bits a packet.

    A bound is NaN where it does not hold, or has not been checked numerically.
    """

    user: str
    reported_bits: float  # of `result.rate`
    two_term_bits: float  # `result.bits`, which payloads count
    achievable_bits: float  # by random coding
    converse_bits: float  # by sphere packing
    safe_bits: float  # the whole number that some code carries
    verdict: str  # on the payload if there is one, else on the reported bits
    assumes: str
    payload_bits: float  # what a rule asks for, or NaN


def certificate_rows(problem: Problem, point: Allocation) -> Iterator[CertificateRow]:
    """Yield a row for each served user, with the assumptions on which its bounds rest."""
    # The rates do not depend on the user's variables, so any values will do.
    point = point._replace(user_variables=problem.formulation.user_variables.nearest_to_zero)
    figures = measure(problem, point)
    is_interfered = np.broadcast_to(problem.noise_rise(point.power) > 1, problem.users)
    is_noma = isinstance(problem.scenario.interference, str)
    for user in np.flatnonzero(figures.served).tolist():
        link = {
            "snr": figures.snr[user],
            "error": point.error[user],
            "blocklength": point.blocklength[user],
        }
        per_nat = link["blocklength"] / np.log(2)
        assumptions = []
        if problem.formulation.mentions_fading:
            assumptions.append("a known channel, without your fading")
        if problem.scenario.gap_db:
            assumptions.append("the best codes, without your gap_db")
        if link["error"] < LEAST_ERROR <= problem.caps[user]:
            link["error"] = LEAST_ERROR
            assumptions.append(f"an error of {LEAST_ERROR:g}, which meets the cap")
        outside = [name for name, value in link.items() if not CHECKED[name].test(value)]
        assumptions += [f"no bounds: {name} is outside their checked range" for name in outside]
        achievable = converse = np.nan
        if not outside:
            achievable = per_nat * rate_bound(**link, kind="random-coding")
            assumptions += ["cancellation is perfect"] if is_noma else []
            if is_interfered[user]:  # a receiver may do better than to take it for noise
                assumptions.append("interference is Gaussian noise; no converse holds")
            else:
                converse = per_nat * rate_bound(**link, kind="sphere-packing")
        reported = per_nat * figures.rate[user]
        payload = float(problem.bounds.served_bits[user]) or np.nan
        claimed = reported if np.isnan(payload) else payload
        yield CertificateRow(
            problem.labels[user],
            reported,
            figures.bits[user],
            achievable,
            converse,
            np.floor(achievable),
            _achievability(claimed, achievable, converse),
            "; ".join(assumptions),
            payload,
        )


def _achievability(bits: float, achievable: float, converse: float) -> str:
    """Say whether some code carries these bits, none does, or the bounds leave it open."""
    if bits <= achievable:
        return "achievable"
    return "impossible" if bits > converse else "open"
