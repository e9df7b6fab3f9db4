"""Problems from the short-packet literature, as their authors would first write them.

Each entry maps a case's `levels` (k) to an objective, or None for the paper's, and a rule.
"""

import json

import numpy as np

import fblmodel as fbl
from support.paths import DATA

PROBLEMS = {
    # The paper's objective under a new constraint.
    "rate ratio": lambda k: (None, lambda v: v.rate[0] == k["ratio"] * v.rate[1]),
    "backhaul": lambda k: (None, lambda v: v.rate.sum() <= k["limit"]),
    "goodput floor": lambda k: (None, lambda v: v.rate[0] * (1 - v.error[0]) >= k["floor"]),
    "all delivered": lambda k: (None, lambda v: np.prod(1 - v.error) >= 1 - k["loss"]),
    "efficiency floor": lambda k: (
        None,
        lambda v: v.rate.sum() / (v.power.sum() + k["circuit"]) >= k["floor"],
    ),
    "rate spread": lambda k: (None, lambda v: np.max(v.rate) - np.min(v.rate) <= k["spread"]),
    "snr floor": lambda k: (None, lambda v: v.snr[0] >= k["floor"]),
    "few served": lambda k: (None, lambda v: v.served.sum() <= k["most"]),
    "all or nothing": lambda k: (None, lambda v: v.rate >= k["floor"] * v.served),
    # Other objectives.
    "throughput": lambda k: (("max", lambda v: v.rate @ (1 - v.error)), None),
    "priorities": lambda k: (("max", lambda v: np.array(k["priority"]) @ v.rate), None),
    "max-min rate": lambda k: (("max", lambda v: np.min(v.rate)), None),
    "proportional fair": lambda k: (("max", lambda v: np.log(v.rate).sum()), None),
    "energy efficiency": lambda k: (
        ("max", lambda v: v.rate.sum() / (v.power.sum() + k["circuit"])),
        None,
    ),
    "least power": lambda k: (("min", lambda v: v.power.sum()), lambda v: v.bits >= k["bits"]),
    "min-max error": lambda k: (("min", lambda v: np.max(v.error)), lambda v: v.bits >= k["bits"]),
    "admission": lambda k: (
        ("max", lambda v: np.array(k["priority"]) @ v.served),
        lambda v: v.bits >= np.array(k["bits"]) * v.served,
    ),
    # Each user's blocklength is a whole number, chosen within the case's `blocklength` range.
    "frame: min-max error": lambda k: (
        ("min", lambda v: np.max(v.error)),
        lambda v: [
            v.bits >= k["bits"],
            v.blocklength.sum() <= k["frame"],
            v.power @ v.blocklength <= k["energy"],
        ],
    ),
    "frame: least energy": lambda k: (
        ("min", lambda v: v.power @ v.blocklength),
        lambda v: [v.bits >= k["bits"], v.blocklength.sum() <= k["frame"]],
    ),
    "frame: least latency": lambda k: (
        ("min", lambda v: v.blocklength.sum()),
        lambda v: v.bits >= k["bits"],
    ),
    # These cases have an `interference` matrix and a `dispersion`.
    "interference: trade-off": lambda k: (None, None),
    "interference: max-min rate": lambda k: (("max", lambda v: np.min(v.rate)), None),
    "interference: least power": lambda k: (
        ("min", lambda v: v.power.sum()),
        lambda v: v.bits >= k["bits"],
    ),
    "interference: min-max error": lambda k: (
        ("min", lambda v: np.max(v.error)),
        lambda v: v.bits >= k["bits"],
    ),
}
CASES = json.loads((DATA / "problems.json").read_text())
_SHARED_LEVELS = ("limit", "circuit", "most", "frame", "energy")
_FIELDS = ("gains", "max_error", "power_budget", "weight", "interference", "dispersion")


def scenario_of(case, problems=PROBLEMS):
    objective, rule = problems[case["problem"]](case["levels"])
    fields = {field: case[field] for field in _FIELDS if field in case}
    if objective:
        fields["objective"] = {"max": fbl.Maximize, "min": fbl.Minimize}[objective[0]](objective[1])
    length = case["blocklength"]
    return fbl.Scenario(
        blocklength=fbl.Between(*length) if isinstance(length, list) else length,
        constraints=[fbl.Constraint("rule", rule)] if rule else [],
        **fields,
    )


def shortfall(case, found, best):
    """Relative; for an error, in the logarithm. Negative where `found` is the better."""
    objective = PROBLEMS[case["problem"]](case["levels"])[0]
    if case["problem"].endswith("min-max error"):
        found, best = np.log(found), np.log(best)
    sense = -1 if objective and objective[0] == "min" else 1
    return sense * (best - found) / (abs(best) or 1.0)


def varied(case, seed):
    """Another case of the same kind: the gains, the caps and the budget moved."""
    rng = np.random.default_rng(seed)
    users = len(case["gains"])
    return case | {
        "gains": case["gains"] * np.exp(rng.normal(0.1, 0.35, users)),
        "max_error": np.minimum(case["max_error"] * 10 ** rng.normal(0, 0.7, users), 0.3),
        "power_budget": case["power_budget"] * rng.uniform(0.9, 1.5),
        "weight": rng.choice([0.5, 0.7, 0.9, 0.99]),
    }


def resized(case, users):
    """A case with more users: its own in turn with 10% more or less gain, and all else in step."""
    old, rng = len(case["gains"]), np.random.default_rng(users)
    kept, growth = np.arange(users) % old, users / old
    levels = {
        key: np.array(level)[kept] if isinstance(level, list) else level
        for key, level in case["levels"].items()
    }
    levels |= {key: levels[key] * growth for key in _SHARED_LEVELS if key in levels}
    changes = {
        "gains": np.array(case["gains"])[kept] * rng.uniform(0.9, 1.1, users),
        "max_error": np.array(case["max_error"])[kept],
        "power_budget": case["power_budget"] * growth * 1.1,
        "levels": levels,
    }
    if "interference" in case:  # each receiver hears about as much as before
        cross = np.array(case["interference"])[np.ix_(kept, kept)] / growth
        changes["interference"] = cross
    return case | changes
