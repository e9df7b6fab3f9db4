"""A stored study knows its rules and its objective by their text, which must never change.

Run as a script, this writes the texts.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

import fblmodel as fbl

TEXTS = Path(__file__).parent.parent / "data" / "study_releases" / "texts.json"
WEIGHTS = np.array([1.0, 0.5, 2.0])

RULES = {
    "constant on the right": lambda v: v.power[0] <= 2,
    "constant on the left": lambda v: 0.5 <= v.power[0],  # noqa: SIM300
    "array on the left": lambda v: WEIGHTS >= v.power,  # noqa: SIM300
    "equality": lambda v: v.power[0] == 2 * v.power[1],
    "constant equals": lambda v: 3 == v.power.sum(),  # noqa: SIM300
    "names": lambda v: v.power["a"] + v.power[["b", "c"]].sum() <= 3,
    "Python's sum": lambda v: sum(v.error) <= 1e-5,
    "nested sums": lambda v: (v.power[0] + 1) + (v.power[1] + (v.power[2] - 2)) <= 9,
    "constant minus": lambda v: 5 - v.power[1] >= -v.power[0],
    "nested products": lambda v: 2 * (3 * v.power[0]) * (v.power[1] * v.power[2]) <= 40,
    "zero and one": lambda v: 0 * v.power[0] + 1 * v.power[1] + 0 <= 4,
    "repeated term": lambda v: v.power[0] + v.power[0] - v.power[0] <= 4,
    "over a number": lambda v: v.power[0] / 3 <= 1,
    "reciprocal": lambda v: 2 / v.rate[0] <= 50,
    "ratio": lambda v: v.rate[0] / v.rate.sum() >= 0.25,
    "matmul": lambda v: WEIGHTS @ v.power <= 6,
    "matrix": lambda v: np.array([[1, 0, 2], [0, -1, 1]]) @ v.power <= [6, 3],
    "dot": lambda v: np.dot(v.gain, v.power) <= 30,
    "mean": lambda v: v.rate.mean() >= 0.1,
    "variance": lambda v: np.var(v.power[:2]) <= 1,
    "cumsum": lambda v: np.cumsum(v.power) <= [2, 3, 4],
    "prod": lambda v: np.prod(1 - v.error) >= 0.999,
    "powers": lambda v: v.power[0] ** 2 + np.square(v.power[1]) + v.power[2] ** 1 <= 9,
    "variable exponent": lambda v: 2 ** v.rate[0] + (1 + v.snr[0]) ** v.rate[1] <= 9,
    "sqrt": lambda v: np.sqrt(v.power[:2]).sum() <= 3,
    "log1p and expm1": lambda v: np.log1p(v.snr[0]) <= np.expm1(v.rate[1]),
    "logarithms": lambda v: np.log10(v.error[0]) + np.log2(v.error[1]) <= np.log(v.error[2]),
    "exp": lambda v: np.exp(-v.rate[0]) <= 0.9,
    "abs": lambda v: abs(v.power[0] - v.power[1]) <= 0.5,
    "max": lambda v: np.max(v.power) <= 2,
    "max of a list": lambda v: np.max([v.power[0], 2 * v.power[1], 0.1]) <= 2,
    "nested extremes": lambda v: np.maximum(1, np.minimum(v.power[0], v.power.max())) <= 2,
    "clip": lambda v: np.clip(v.power[:2], 0.5, 2).sum() <= 3,
    "served": lambda v: v.rate >= 0.1 * v.served,
    "count": lambda v: v.served.sum() >= 2,
    "bits and blocklength": lambda v: v.bits[0] >= 0.1 * v.blocklength[0],
    "no limit": lambda v: v.power <= [1, np.inf, 2],
    "list": lambda v: [v.error[0] <= 1e-7, v.error[-1] >= 1e-30 * v.error[1]],
}
BUILT_IN = [
    fbl.MinRate([0.05, 0, 0.1]),
    fbl.MinBits(20, users="c"),
    fbl.MaxPower([2, np.inf, 2.5]),
    fbl.MaxWeightedPower(2, [0.5, 1], users=["b", "c"]),
    fbl.MaxTotalError(1e-4, users=[0, 2]),
]
OBJECTIVES = {
    "one quantity": fbl.Maximize(lambda v: v.rate[0]),
    "least rate": fbl.Maximize(lambda v: np.min(v.rate / WEIGHTS)),
    "efficiency": fbl.Maximize(lambda v: v.bits.sum() / (2 + v.power.sum())),
    "fairness": fbl.Maximize(lambda v: WEIGHTS @ np.log(v.rate)),
    "goodput": fbl.Maximize(lambda v: (v.rate * (1 - v.error)).sum() - 0.1 * v.served.sum()),
    "loss": fbl.Minimize(lambda v: 1 - np.prod(1 - v.error)),
    "peak": fbl.Minimize(lambda v: np.max([v.power[0], v.power[1] / v.gain[1]])),
    "distance": fbl.Minimize(lambda v: np.abs(v.snr - 1).sum()),
}
SPELLINGS = {
    **{name: {"constraints": [fbl.Constraint(name, rule)]} for name, rule in RULES.items()},
    **{rule.name: {"constraints": [rule]} for rule in BUILT_IN},
    **{name: {"objective": objective} for name, objective in OBJECTIVES.items()},
}


def identifying_text(fields, out):
    cell = fbl.Scenario([1, 1.5, 2], 1e-3, 4, 200, names=["a", "b", "c"], **fields)
    hurried = fbl.Scheme("alternating", time_limit=1e-9)  # only the record matters
    fbl.sweep(cell, "power_db", [6], [hurried], draws=1, out=out, jobs=1, progress=False)
    described = json.loads((out / "study.json").read_text())["settings"]["scenario"]
    return {field: described[field] for field in fields}


@pytest.mark.filterwarnings("ignore:.*solves were infeasible")
@pytest.mark.parametrize("name", SPELLINGS)
def test_the_identifying_text_is_that_of_the_release(name, tmp_path, no_plots):
    released = json.loads(TEXTS.read_text())
    assert identifying_text(SPELLINGS[name], tmp_path) == released[name]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        texts = {name: identifying_text(SPELLINGS[name], Path(folder, name)) for name in SPELLINGS}
    TEXTS.write_text(json.dumps(texts, indent=1) + "\n")
