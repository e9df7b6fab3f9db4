"""The calculus of trees, against plain arithmetic on the same random expressions."""

import mpmath
import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.language import objectives, tree
from fblmodel.language.intervals import directions, interval
from fblmodel.language.quantiles import relation_in_quantiles
from fblmodel.language.simplify import peel_objective, simplify, unpeel
from fblmodel.language.vectors import Variables
from fblmodel.problem.scenario import traced
from fblmodel.theory.rates import q_inverse
from support import constrained

RANGES = {"power": (0.1, 3.0), "error": (0.01, 0.4), "rate": (-0.5, 2.0)}
STEPS = [
    *(lambda a, b: a + b, lambda a, b: a - 2 * b, lambda a, b: a * b, lambda a, b: a / (1 + b * b)),
    *(np.maximum, np.minimum, lambda a, _: abs(a), lambda a, _: 1 - a, lambda a, _: np.exp(-a * a)),
    *(lambda a, _: np.log(1 + abs(a)), lambda a, _: np.sqrt(abs(a) + 0.5), lambda a, _: a**3),
    lambda a, b: (1 - a) * (1 - b),
]


def random_formula(seed):
    def formula(v):
        rng = np.random.default_rng(seed)
        kinds = ["error"] if seed % 3 == 0 else list(RANGES)
        pool = [getattr(v, kind)[user] for kind in kinds for user in range(2)]
        for _ in range(4):
            pool.append(STEPS[rng.integers(len(STEPS))](pool[-1], pool[rng.integers(len(pool))]))
        return pool[-1]

    return formula


@pytest.mark.parametrize("seed", range(150))
def test_a_tree_keeps_its_value_slope_range_and_directions(seed):
    formula, rng = random_formula(seed), np.random.default_rng(seed)
    values = {kind: rng.uniform(*ends, 2) for kind, ends in RANGES.items()}

    def plainly(values):
        return formula(type("V", (), values))

    raw = objectives.trace(formula, ("a", "b"))
    form, right = simplify(raw), plainly(values)
    assert tree.evaluate(form.node, values) == pytest.approx(right, abs=1e-12)
    assert eval(tree.render(raw), {"np": np, "v": type("V", (), values)}) == pytest.approx(right)
    peeled = tree.evaluate(peel_objective(form).node, values)
    assert unpeel(form, peeled) == pytest.approx(right, abs=1e-12)
    low, high = interval(form.node, lambda leaf: RANGES[leaf[0]])
    assert low - 1e-12 <= right <= high + 1e-12
    in_t = tree.evaluate(relation_in_quantiles(form), values | {"t": q_inverse(values["error"])})
    assert abs(right) < 1e-12 or np.sign(in_t) == np.sign(right)
    ways = directions(form.node, lambda leaf: RANGES[leaf[0]])
    for (kind, user), slope in tree.linearise(form.node, values)[1].items():
        moved = values | {kind: values[kind] + 1e-7 * (np.arange(2) == user)}
        assert slope == pytest.approx((plainly(moved) - right) / 1e-7, rel=1e-4, abs=1e-5)
        assert abs(slope) < 1e-12 or np.sign(slope) in ways[kind, user]


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        (lambda v: 1 - np.prod(1 - v.error), lambda e: 1 - mpmath.fprod(1 - x for x in e)),
        (lambda v: np.log(1 - v.error).sum(), lambda e: sum(mpmath.log(1 - x) for x in e)),
        (lambda v: 1 - (1 - v.error[0]) ** 7, lambda e: 1 - (1 - e[0]) ** 7),
        (lambda v: 1 - np.min(1 - v.error), max),
        (lambda v: np.exp(-v.error[1]) - 1, lambda e: mpmath.exp(-e[1]) - 1),
    ],
)
def test_small_errors_keep_their_digits(formula, exact):
    errors = [1e-35, 3e-33, 2e-34]
    node = simplify(objectives.trace(formula, ("a", "b", "c"))).node
    with mpmath.workdps(80):
        right = float(exact(list(map(mpmath.mpf, errors))))
    assert tree.evaluate(node, {"error": errors}) == pytest.approx(right, rel=1e-12, abs=0)


def helper(a, b):
    return np.max([a, b])


@pytest.mark.parametrize(
    "formula",
    [
        lambda v: np.max([v.rate[0], 0.2, v.power[1]]) + np.min((v.rate[0], v.rate[1])),
        lambda v: np.array([v.rate[0], v.rate[1]]).max() + helper(v.power[0], v.power[1]),
        lambda v: np.maximum([v.rate[0], v.rate[1]], 0.5).sum() + np.minimum(1, v.power).sum(),
        lambda v: v.rate.max() - v.rate.min() + np.ptp(v.power) + np.abs(v.rate - 1).sum(),
        lambda v: np.var(v.rate) + v.power.var() + np.std(v.rate) + np.var([v.rate[0], v.power[1]]),
        lambda v: np.mean(v.rate) * np.prod(v.power) + np.average(v.rate, weights=[1, 2, 3]),
        lambda v: np.clip(v.power, 0.5, 1).sum() + np.linalg.norm(v.rate) + np.dot(v.rate, v.power),
        lambda v: np.max(np.outer(v.rate, v.power), axis=0).sum() + np.cumsum(v.rate)[1],
        lambda v: np.min(np.concatenate([v.rate, v.power, [0.7]])) + np.max(np.diff(v.rate)),
        lambda v: (
            np.max(np.abs(v.rate[:, None] - v.rate[None, :])) + (2 ** v.rate[np.arange(2)]).sum()
        ),
        lambda v: (
            np.log2(np.hstack([v.power, 2.0])).sum() + v.rate[np.array([True, False, True])].sum()
        ),
    ],
)
def test_numpy_means_on_symbols_what_it_means_on_numbers(formula):
    values = {"rate": np.array([0.3, 1.4, 0.9]), "power": np.array([2.0, 0.4, 0.8])}
    node = simplify(objectives.trace(formula, ("a", "b", "c"))).node
    assert tree.evaluate(node, values) == pytest.approx(formula(type("V", (), values)))


def test_a_product_of_many_users_makes_no_deep_tree():
    node = simplify(np.prod(1 - Variables(tuple(map(str, range(2000)))).error).node).node
    assert tree.evaluate(node, {"error": np.full(2000, 1e-4)}) == pytest.approx(0.9999**2000)


def test_the_text_that_identifies_a_stored_rule_is_that_of_format_1():
    rule = fbl.Constraint(
        "r", lambda v: 2 * np.prod(v.power[:3]) / v.rate[0] <= np.mean(v.error[:2])
    )
    assert traced(constrained(rule))[0].code == (
        "(((2.0 * (v.power[2] * (v.power[1] * v.power[0]))) * (v.rate[0] ** (-1.0))) "
        "+ ((-1.0) * ((v.error[0] + v.error[1]) * 0.5))) <= 0"
    )
