"""The lifted formulation of a cell, for spatial branch and bound.

A problem and its ranges go in. A model comes out in which each quantity is a bounded variable, tied
to its definition. It leaves out only dominated allocations, for which another one is as good.
"The relaxation" in docs/architecture.md lists them.
"""

from typing import Any

import numpy as np

from fblmodel.cell.formulation import HelpfulMoves, is_monotone, quantity_monotonicities
from fblmodel.cell.presolve.bound_propagation import MARGIN, QuantityRanges, floor_power
from fblmodel.cell.presolve.floors_and_limits import ANY_RATE
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import QUANTITIES, RATES, bits_of, is_quantity, quantity, rates_at
from fblmodel.expressions.atoms import MAX, QUANTILE
from fblmodel.expressions.frontend.arrays import vector_of
from fblmodel.expressions.frontend.functions import evaluated, root_dispersion
from fblmodel.expressions.nodes import Leaf, Node, call, substitute, walk
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.ranges import bounded
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.model.statement import relations_in


def lifted_model(problem: Problem, ranges: QuantityRanges) -> tuple[StandardForm, Box]:
    """Return the model and its bounds. A quantity that the bounds fix is a number in the model."""
    servable, need = ranges.can_be_served & ~ranges.barred, ranges.need
    box = ranges.box(ranges.required & servable, servable)
    if _may_silence_negative_rates(problem, box):
        # A served user then needs at least the power that gives it a positive rate.
        any_rate = np.full(problem.users, ANY_RATE)
        need = np.maximum(need, floor_power(problem, any_rate, problem.caps) * (1 - MARGIN))
        servable = servable & ((need <= ranges.limit) | ranges.required)
        box = _without_negative_rates(ranges.box(ranges.required & servable, servable))
    monotonicities = quantity_monotonicities(_model_in_box(problem, box))
    helpful_moves = HelpfulMoves.of(monotonicities, problem.users)
    # An error stays at its cap if nothing gains by a smaller one.
    at_cap = ~helpful_moves.smaller_error & ~helpful_moves.lower_rate
    served_leaves = [part.index for part in problem.model.leaves if part.name == "served"]
    model_reads_served = np.isin(range(problem.users), served_leaves)
    # `served` needs a binary variable only where it switches something. Elsewhere it is fixed.
    is_switch = (need > 0) | problem.dispersion.jumps | model_reads_served
    lower_bounds = {
        "error": np.where(at_cap, box.high["error"], box.low["error"]),
        "served": np.where(is_switch, box.low["served"], box.high["served"]),
    }
    box = Box({**box.low, **lower_bounds}, box.high)
    model = _model_in_box(problem, box)
    v = {
        name: vector_of(bounded(quantity(name, i), box) for i in range(problem.users))
        for name in QUANTITIES
    }
    rows = _definitions(problem, v, np.where(servable, need, 0.0), box.high["power"])
    rows += _errors_tied_to_z(problem, v["error"], ~at_cap & ~helpful_moves.lower_rate)
    relations = [*model.relations, *relations_in("the channel", rows)]
    return StandardForm(model.sense, model.objective, relations), box


def _model_in_box(problem: Problem, box: Box) -> StandardForm:
    """Return the stated model, with its data as numbers and bits as a multiple of the rate."""

    def replacement(leaf: Leaf) -> Node:
        if not is_quantity(leaf, "bits"):
            return bounded(leaf, box)
        parts = (bounded(quantity(name, leaf.index), box) for name in ("rate", "blocklength"))
        return bits_of(*parts)  # type: ignore[no-any-return]

    return problem.model.rewritten(lambda nodes: substitute(nodes, replacement))


def _without_negative_rates(box: Box) -> Box:
    return Box(*({**end, "rate": np.maximum(end["rate"], 0.0)} for end in box))


def _may_silence_negative_rates(problem: Problem, box: Box) -> bool:
    """Say whether it never hurts to raise negative rates to 0, and then to take the power away."""
    if not is_monotone(quantity_monotonicities(_model_in_box(problem, box)), RATES):
        return False
    monotonicities = quantity_monotonicities(_model_in_box(problem, _without_negative_rates(box)))
    raises_snr = problem.coupling is not None and any(is_quantity(x, "snr") for x in monotonicities)
    return is_monotone(monotonicities, {*RATES, "power", "snr"}) and not raises_snr


def _definitions(problem: Problem, v: dict[str, Any], need: Array, limit: Array) -> list[Any]:
    """Return the rows that tie each user's SNR, rate and `served` to its power and error.

    `need` and `limit` are the least and the most power of a served user. In the rows, x is the SNR
    divided by the code's gap, and `spread` is s(x), the root of the dispersion.
    """
    least_snr = problem.snr_alone(need)  # a floor is on the SNR, with any interference in it
    noise_rise: Any = 1.0
    if problem.coupling is not None:
        noise_rise = 1 + (problem.coupling / problem.budget) @ v["power"]
    dispersion, served, x = problem.scenario.dispersion, v["served"], v["snr"] / problem.gap
    spread = root_dispersion(x, dispersion, served)
    return [
        x * noise_rise == problem.snr_per_power * v["power"],
        v["rate"] == rates_at(x, v, dispersion)["rate"],
        v["power"] <= limit * served,
        x >= least_snr * served,
        spread >= problem.dispersion.root(least_snr) * served,
    ]


def _errors_tied_to_z(problem: Problem, error: Any, candidates: Mask) -> list[Any]:
    """Return rows that set ε_i = min(z, ε̄_i) where an error counts only through z = max ε.

    One branch on z then moves all those errors. The rows are in t = Q⁻¹(ε), which falls with ε.
    """
    model = problem.model
    z = call(MAX, *(quantity("error", user) for user in range(problem.users)))
    written = [model.goal.node, *(relation.node for relation in model.relations)]
    used_outside_z = set(walk(written, lambda node: () if node is z else node.operands))
    if z not in used_outside_z or problem.formulation.helpful_moves.larger_error.any():
        return []
    t, least_t = evaluated(QUANTILE, error), evaluated(QUANTILE, problem.caps)
    users = [
        i for i in np.flatnonzero(candidates).tolist() if quantity("error", i) not in used_outside_z
    ]
    return [t[i] <= np.maximum(np.min(t), least_t[i]) for i in users]
