"""The same problem in other words. None of them may change the answer."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .problem import Point, Problem


class Variant(NamedTuple):
    problem: Problem
    back: Callable = lambda point: point  # from a point of the variant to one of the original


def variants(problem):
    found = {"order": other_order, "unit": other_unit, "redundant rule": redundant_rule}
    if takes_slack(problem):
        found["slack budget"] = slack_budget
    return {name: make(problem) for name, make in found.items()}


def reworded(problem, pattern, replacement):
    """Built-in constraints give way to their text, since that can be rewritten."""
    return replace(
        problem,
        objective=re.sub(pattern, replacement, problem.objective),
        rules=tuple(re.sub(pattern, replacement, rule) for rule in problem.rules),
        built_in={},
    )


def other_order(problem):
    order = np.roll(np.arange(problem.users), 1)
    undo = np.argsort(order).tolist()

    def moved(values):
        return [values[user] for user in order]

    cross = problem.interference
    other = replace(
        reworded(problem, r"v\.\w+", rf"\g<0>[{undo}]"),
        gains=moved(problem.gains),
        max_error=moved(problem.max_error),
        lengths=moved(problem.lengths),
        interference=[moved(row) for row in moved(cross)] if isinstance(cross, list) else cross,
        named={k: moved(x) if k == "priorities" else x for k, x in problem.named.items()},
        planted=Point(*(part[order] for part in problem.planted)),
    )
    return Variant(other, lambda point: Point(*(part[undo] for part in point)))


def other_unit(problem):
    factor = 1e-6 if problem.planted.power.sum() > 1 else 1e6
    other = replace(
        reworded(problem, r"v\.power", f"(v.power / {factor})"),
        power_budget=problem.power_budget * factor,
        noise_power=problem.noise_power * factor,
        named={k: x * factor if k == "circuit_power" else x for k, x in problem.named.items()},
        planted=problem.planted._replace(power=problem.planted.power * factor),
    )
    return Variant(other, lambda point: point._replace(power=point.power / factor))


def redundant_rule(problem):
    rule = f"v.power[0] + v.power[1] <= {2 * problem.power_budget}"
    return Variant(replace(problem, rules=(*problem.rules, rule)))


def takes_slack(problem):
    """The trade-off does not, as its SR∞ depends on the budget."""
    return problem.named.get("objective") != "tradeoff"


def slack_budget(problem):
    rules = (*problem.rules, f"v.power.sum() <= {problem.power_budget}")
    return Variant(replace(problem, power_budget=problem.power_budget * 1e6, rules=rules))
