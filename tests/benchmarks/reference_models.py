"""The reference models, solved and then checked by plain NumPy.

python tests/benchmarks/reference_models.py local    # all 39 cases by the default method
python tests/benchmarks/reference_models.py global   # the same, with 10 s for each proof
python tests/benchmarks/reference_models.py large    # two large models, each in its own process
"""

import argparse
import resource
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import fblmodel as fbl

sys.path.append(str(Path(__file__).parent.parent))
from support import reference_models
from support.random_models.plain import Plain, evaluate
from support.random_problems.worker import Worker


def run(name, case, method, settings):
    """What holds for the answer to a case, and the seconds that it took."""
    began = time.perf_counter()
    try:
        result = fbl.solve(case.build(fbl), method, **settings)
    except fbl.Error as error:
        print(f"{name:32}{type(error).__name__}: {error}", flush=True)
        return {"failed": True, "seconds": time.perf_counter() - began}
    seconds = time.perf_counter() - began
    verdict = case.at(result.values)
    gap = case.shortfall(verdict.objective, case.objective)
    known = [case.objective] if verdict.broken(1e-9) else [case.objective, verdict.objective]
    bounds = [] if result.bound is None else [result.bound]
    with np.errstate(all="ignore"):  # a bound on a probability may be 0
        excesses = [case.shortfall(bound, value) for bound in bounds for value in known]
    print(f"{name:32}{result.status:12} short by {gap:8.1e} {seconds:6.2f} s", flush=True)
    return {
        "seconds": seconds,
        "within 1e-5": gap <= 1e-5 and not verdict.broken(),
        "infeasible answers": bool(verdict.broken()),
        "proven": result.status == "optimal",
        "bounds that exclude a known point": any(excess > 1e-7 for excess in excesses),
    }


def all_cases(method, columns, **settings):
    rows = [run(name, case, method, settings) for name, case in reference_models.cases().items()]
    for column in ("within 1e-5", "failed", "infeasible answers", *columns):
        count = sum(row.get(column, False) for row in rows)
        print(f"{column}: {count} of {len(rows)} ({count / len(rows):.0%})")
    print(f"median: {statistics.median(row['seconds'] for row in rows):.2f} s")


def least_beam_power(channel, sinr):
    """The optimum by uplink-downlink duality, as the fixed point of the uplink powers."""
    power = np.zeros(len(channel))
    for _ in range(1000):
        covariance = np.eye(channel.shape[1]) + (channel.T * power) @ channel.conj()
        gain = np.diag(channel.conj() @ np.linalg.solve(covariance, channel.T)).real
        power = sinr / (1 + sinr) / gain
    return power.sum()


def many_antennas():
    real, imaginary = np.random.default_rng(0).normal(size=(2, 8, 32)) / np.sqrt(2)
    link = {"target": 1e-5, "length": 200, "bits": 256}
    sinr = brentq(lambda snr: Plain({}).max_bits(snr, 1e-5, 200, "iid") - 256, 0.1, 100)
    build = partial(reference_models.beamforming, real=real, imaginary=imaginary, **link)
    return build, least_beam_power(real + 1j * imaginary, sinr)


def many_draws():
    build = partial(reference_models.one_rate_for_many_draws, mean_snr=50, length=200, draws=10_000)
    best = minimize_scalar(lambda bits: -evaluate(build, {"bits": bits}).objective, (100, 1000))
    return build, -best.fun


def measure(problem):
    build, expected = problem()
    began = time.perf_counter()
    try:
        result = fbl.solve(build(fbl))
    except fbl.Error as error:
        return f"{type(error).__name__}: {error}"
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    verdict = evaluate(build, result.values)
    gap = abs(verdict.objective / expected - 1)
    broken = "; ".join(verdict.broken()) or "feasible"
    return f"{seconds:.1f} s | {megabytes:.0f} MB | off by {gap:.1e} | {broken}"


def large():
    problems = {"8 users on 32 antennas": many_antennas, "10,000 draws": many_draws}
    for title, problem in problems.items():
        worker = Worker(patience=120)
        print(f"| {title} | {worker.call(measure, problem)} |", flush=True)
        worker.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["local", "global", "large"])
    part = parser.parse_args().part
    if part == "local":
        all_cases("local", [])
    elif part == "global":
        all_cases("global", ["proven", "bounds that exclude a known point"], time_limit=10)
    else:
        large()
