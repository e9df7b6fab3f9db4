"""The calculus of expressions agrees with plain arithmetic on the same random formulas."""

import pickle
from functools import reduce

import mpmath
import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.cell.quantities import Quantities
from fblmodel.cell.scenario import traced_relations
from fblmodel.cell.tracing import trace_objective
from fblmodel.expressions.atoms import ATOMS, CONVEX
from fblmodel.expressions.evaluation.tape import Tape, value
from fblmodel.expressions.facts import UP, bounds, curvatures, monotonicities_under
from fblmodel.expressions.nodes import call, leaf, substitute
from fblmodel.expressions.simplify import simplify
from fblmodel.expressions.text import render
from fblmodel.model.reductions.change_of_variables import NAME, Coordinates
from fblmodel.model.reductions.log_domain import rewritten_objective, rewritten_relations
from fblmodel.model.reductions.monotone_transforms import PEELED
from support.scenarios import constrained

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


def plain(formula, users=3):
    return simplify(trace_objective(fbl.Maximize(formula), tuple("abc"[:users]))).node


def bounded(part):
    return part.changed(low=RANGES[part.name][0], high=RANGES[part.name][1])


@pytest.mark.parametrize("seed", range(150))
def test_an_expression_keeps_its_value_slope_range_directions_and_curvature(seed):
    formula, rng = random_formula(seed), np.random.default_rng(seed)
    values, other = ({kind: rng.uniform(*ends, 2) for kind, ends in RANGES.items()} for _ in "ab")

    def plainly(values):
        return formula(type("V", (), values))

    raw = trace_objective(fbl.Maximize(formula), ("a", "b"))
    form, right = simplify(substitute([raw], bounded)[0]), plainly(values)
    assert value(form.node, values) == pytest.approx(right, abs=1e-12)
    assert eval(render(raw), {"np": np, "v": type("V", (), values)}) == pytest.approx(right)
    assert pickle.loads(pickle.dumps(raw)) is raw
    low, high = bounds(form.node)
    assert low - 1e-12 <= right <= high + 1e-12
    middle = plainly({kind: (values[kind] + other[kind]) / 2 for kind in RANGES})
    for bend in curvatures(form.node):
        assert bend * ((right + plainly(other)) / 2 - middle) >= -1e-12

    coordinates = Coordinates([form.node], with_roots=False, largest_t=37)
    in_t, at_t = simplify(coordinates.substituted([form.node])[0]), {NAME: coordinates.of(values)}
    objective, restored = rewritten_objective(in_t)
    peeled = {PEELED.name: value(objective, at_t)[None]}
    assert value(restored, peeled) == pytest.approx(right, abs=1e-12)
    [body] = rewritten_relations([(in_t, False)])
    assert abs(right) < 1e-12 or np.sign(value(body, at_t)) == np.sign(right)

    tape, ways = Tape([form.node]), monotonicities_under([(form.node, UP)])
    slopes = tape.slopes(values, np.ones(len(tape.variables.leaves)))
    for column, slope in zip(tape.columns, slopes.entries, strict=True):
        part = tape.variables.leaves[column]
        moved = values | {part.name: values[part.name] + 1e-7 * (np.arange(2) == part.index)}
        assert slope == pytest.approx((plainly(moved) - right) / 1e-7, rel=1e-4, abs=1e-5)
        assert abs(slope) < 1e-12 or np.sign(slope) in ways[part]


@pytest.mark.parametrize("name", sorted(set(ATOMS) - {"**", "raised", "auxiliary", "guard"}))
def test_each_atom_is_true_to_its_own_entry(name):
    atom, rng = ATOMS[name], np.random.default_rng(1)
    count = 3 if name in ("+", "*", "max", "min", "logaddexp") else 1
    least, most = max(atom.domain[0] + 0.01, -7), min(atom.domain[1] - 0.01, 7)
    tape = Tape([call(atom, *(leaf("x", k) for k in range(count)))])
    for low, x, high in np.sort(rng.uniform(least, most, (50, 3, count)), axis=1):
        at, step = {"x": x}, 1e-6 * np.eye(count)
        [own], ([floor], [ceiling]) = tape.values(at), tape.ranges({"x": low}, {"x": high})
        assert floor <= own <= ceiling
        rises = (tape.values({"x": x + step}) - tape.values({"x": x - step}))[:, 0] / 2e-6
        assert tape.slopes(at, np.ones(count)).entries == pytest.approx(rises, rel=1e-5, abs=1e-8)
        assert (atom.directions(low, high) * rises >= -1e-8).all()
        ends, [middle] = (
            tape.values({"x": np.array([low, high])}),
            tape.values({"x": (low + high) / 2}),
        )
        assert atom.curvature * CONVEX * (ends.mean() - middle) >= -1e-12
        assert not atom.inverse or atom.inverse(own) == pytest.approx(x[0], abs=1e-4)


@pytest.mark.parametrize("base", [-2.0, 0.0, 0.5, 3.0])
def test_a_power_of_data_has_the_value_that_python_gives_it(base):
    tape, at = Tape([call(ATOMS["raised"], leaf("x", 0), leaf("x", 1))]), {"x": np.array([base, 3])}
    assert [*tape.values(at), *np.ravel(tape.ranges(at, at))] == [base**3] * 3


def test_a_deep_or_much_reused_expression_is_handled_once():
    power = Quantities(("a",)).power[0]
    deep = reduce(lambda x, _: np.log1p(x), range(5000), power)
    reused = reduce(lambda x, _: x / (1 + x) + x / 2, range(60), power)
    at = {"power": np.array([3.0])}
    right = reduce(lambda x, _: np.log1p(x), range(5000), 3.0)
    assert value(simplify(deep.node).node, at) == pytest.approx(right)
    right = reduce(lambda x, _: x / (1 + x) + x / 2, range(60), 3.0)
    assert value(simplify(reused.node).node, at) == pytest.approx(right)
    assert len(render(reused.node)) < 10**7
    assert pickle.loads(pickle.dumps(deep.node)) is deep.node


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
    node = plain(formula)
    with mpmath.workdps(80):
        right = float(exact(list(map(mpmath.mpf, errors))))
    assert value(node, {"error": np.array(errors)}) == pytest.approx(right, rel=1e-12, abs=0)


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
    node = plain(formula)
    assert value(node, values) == pytest.approx(formula(type("V", (), values)))


def test_a_product_of_many_users_makes_no_deep_tree():
    node = simplify(np.prod(1 - Quantities(tuple(map(str, range(2000)))).error).node).node
    assert value(node, {"error": np.full(2000, 1e-4)}) == pytest.approx(0.9999**2000)


def test_the_text_that_identifies_a_stored_rule_is_that_of_format_1():
    rule = fbl.Constraint(
        "r", lambda v: 2 * np.prod(v.power[:3]) / v.rate[0] <= np.mean(v.error[:2])
    )
    assert traced_relations(constrained(rule))[0].code == (
        "(((2.0 * (v.power[2] * (v.power[1] * v.power[0]))) * (v.rate[0] ** (-1.0))) "
        "+ ((-1.0) * ((v.error[0] + v.error[1]) * 0.5))) <= 0"
    )
