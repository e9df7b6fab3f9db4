"""A whole random problem: a cell, an objective and a few rules."""

from dataclasses import replace

import numpy as np

from . import objectives, rules
from .cells import cell
from .variants import slack_budget, takes_slack
from .writer import Writer


def problem(seed, index):
    rng = np.random.default_rng([seed, index])
    bare = cell(rng)
    w = Writer(rng, bare)
    goal = w.pick(*objectives.KINDS)(w)
    kinds = [w.pick(*goal.needs)] if goal.needs else []
    kinds += [w.pick(*rules.KINDS) for _ in range(w.pick(0, 1, 1, 1, 2, 2, 3))]
    if rng.random() < 0.7:
        kinds.append(rules.frame)
    written = [rule for kind in dict.fromkeys(kinds) for rule in kind(w)]
    whole = replace(
        bare,
        sense=goal.sense,
        objective=goal.text,
        named=goal.named or {},
        rules=tuple(dict.fromkeys(written)),
        built_in=w.built_in,
    )
    if rng.random() < 0.06 and takes_slack(whole):
        return slack_budget(whole).problem
    return whole
