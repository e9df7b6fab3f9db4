"""Large arrays of expressions compute what NumPy computes, with the slopes of a difference."""

import pickle
import runpy

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.expansion import expand, is_scalar
from fblmodel.expressions.nodes import walk
from fblmodel.expressions.simplify import simplify
from fblmodel.model.instance import Instance
from fblmodel.model.script import script_of

RNG = np.random.default_rng(0)
NUMBERS = {
    "x": RNG.uniform(0.5, 1.5, (9, 9)),
    "z": RNG.normal(size=(2, 6, 6)) + 1j * RNG.normal(size=(2, 6, 6)),
}
DATA = RNG.normal(size=(9, 12)) + 1j * RNG.normal(size=(9, 12))
WEIGHTS = RNG.uniform(1, 2, (9, 9))
X, Z = fbl.Variable("x", (9, 9), low=0.1), fbl.Variable("z", (2, 6, 6), kind="complex")
P = fbl.Parameter("p", DATA)


def assigned(x):
    copy = 2 * x
    copy[1:3, ::2] = x[0, 0] ** 2
    copy[4][1] = 7
    copy.T[5] = x[0]
    np.fill_diagonal(copy, 0)
    copy.flatten()[1] = 9
    return copy


FORMULAS = {
    "broadcast": lambda x, z, p: np.log1p(x[:, None] * WEIGHTS) / x.sum(axis=0),
    "moves": lambda x, z, p: np.roll(np.flip(x.T, 0), 3).reshape(3, -1)[::-1].ravel("F"),
    "joins": lambda x, z, p: np.vstack([np.hstack([x, p]), np.ones(21), np.append(x[0], p[1])]),
    "zeros": lambda x, z, p: np.triu(x) + np.diag(np.diag(x)) + np.where(WEIGHTS > 1.5, x, 2),
    "extremes": lambda x, z, p: (
        np.max(3 - x**2, axis=0) * np.min(np.exp(-x), axis=1, keepdims=True)
    ),
    "moments": lambda x, z, p: x.var(axis=1, ddof=1) + z.std() + x.prod(axis=0) + np.trace(x),
    "differences": lambda x, z, p: np.diff(x**2, 2, axis=0),
    "own term": lambda x, z, p: np.diag(x**2) / ((x**2).sum(axis=1) - np.diag(x**2)),
    "all but one": lambda x, z, p: x / (x.sum() - x),
    "matmul": lambda x, z, p: (x @ p).conj().T @ x[0],
    "stacked matmul": lambda x, z, p: z @ z[0].T,
    "einsum": lambda x, z, p: np.einsum("ii,ij,jk->ki", x, x, p),
    "implicit einsum": lambda x, z, p: np.einsum("...ba,...bc", z, z.conj()),
    "tensordot": lambda x, z, p: np.tensordot(z, z, axes=([0, 2], [0, 1])),
    "outer": lambda x, z, p: np.outer(x, p[0]) + np.vdot(z, z) + np.inner(x, x)[0, 1],
    "norms": lambda x, z, p: np.linalg.norm(z, axis=1) + np.linalg.norm(x.ravel(), 3),
    "by element": lambda x, z, p: np.cumsum(x, axis=0) + x**WEIGHTS + sum(row[1] for row in x),
    "assignment": lambda x, z, p: assigned(x),
    "errors": lambda x, z, p: 1 - (1 - fbl.error_probability(x, 100 * WEIGHTS, 200)).prod(axis=0),
    "solve": lambda x, z, p: np.linalg.solve(x + 3 * np.eye(9), p),
    "solve for a vector": lambda x, z, p: np.linalg.solve(z, x[0, :6]),
    "inv": lambda x, z, p: np.linalg.inv(z) + np.linalg.inv(x[:2, :2])[0, 1],
    "det": lambda x, z, p: np.linalg.det(z) + np.linalg.det(x),
    "slogdet": lambda x, z, p: np.linalg.slogdet(z)[1] * np.linalg.slogdet(x).sign,
    "norm of data": lambda x, z, p: x * np.linalg.norm(p, 2),
    "data": lambda x, z, p: np.linalg.pinv(p) @ x + np.linalg.eigh(p @ p.conj().T)[0],
}


def score(array):
    """Return one real number that every element moves differently."""
    weights = np.cos(np.arange(np.size(array))).reshape(np.shape(array))
    return np.sum(weights * (np.real(array) + 2 * np.imag(array)))


def model_of(formula):
    others = X.sum() + Z.real.sum() + Z.imag.sum() + P.real.sum()
    return fbl.Model(fbl.Minimize(score(formula(X, Z, P)) + 0 * others))


@pytest.mark.parametrize("name", FORMULAS)
def test_an_array_has_numpys_values_and_slopes(name):
    formula = FORMULAS[name]
    model, right = model_of(formula), formula(**NUMBERS, p=DATA)
    point = model.evaluate(NUMBERS)
    np.testing.assert_allclose(point.value(formula(X, Z, P)), right, rtol=1e-9, atol=1e-12)
    assert point.objective == pytest.approx(score(right), rel=1e-9)

    node, flat = simplify(model._node).node, point._point
    tape = Tape([node])
    x = tape.variables.gather(flat)
    step = 1e-6 * np.sin(np.arange(len(x)))
    ahead, behind = (tape.values(tape.variables.scatter(x + k * step, flat)) for k in (1, -1))
    assert tape.jacobian(flat, step)[1].sum() == pytest.approx((ahead - behind)[0] / 2, rel=1e-5)
    assert Tape(expand([node])).values(flat) == pytest.approx(tape.values(flat), rel=1e-9)


@pytest.mark.parametrize("name", ["joins", "extremes", "own term", "det", "inv", "data"])
def test_a_pickle_and_a_script_rebuild_the_model(name, tmp_path):
    model = model_of(FORMULAS[name])
    (tmp_path / "model.py").write_text("\n".join(script_of(Instance(model))))
    for copy in (pickle.loads(pickle.dumps(model)), runpy.run_path(tmp_path / "model.py")["model"]):
        assert copy.evaluate(NUMBERS).objective == pytest.approx(model.evaluate(NUMBERS).objective)


def test_a_mean_over_draws_is_a_few_nodes_and_keeps_its_digits():
    snr, power = np.linspace(2, 3, 20_000), fbl.Variable("power", low=0)
    lost = 1 - (1 - fbl.error_probability(fbl.Parameter("snr", snr) * power, 100, 200)).mean()
    assert len(list(walk([lost.node]))) < 50
    right = fbl.error_probability(snr, 100, 200).mean()
    assert right < 1e-25
    found = fbl.Model(fbl.Minimize(lost)).evaluate({"power": 1}).objective
    assert found == pytest.approx(right, rel=1e-9, abs=0)


@pytest.mark.parametrize("size", [3, 9])
def test_a_change_to_a_row_in_a_loop_is_not_lost_without_a_word(size):
    row = next(iter(2 * X[:size, :size]))
    with pytest.warns(fbl.Caution, match="makes a new row"):
        row /= 2


def test_an_element_of_an_array_is_a_plain_scalar():
    assert is_scalar([(np.exp(X) * P.real[:, :9])[2, 3].node])


def test_sizes_that_papers_need_are_taken():
    assert fbl.Variable("x", 60_000).sum().shape == ()
    assert fbl.Parameter("r", np.ones((12, 100, 100), complex)).value.shape == (12, 100, 100)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: np.outer(*[fbl.Variable("x", 40_000)] * 2), "40,000 × 40,000.*10,000,000"),
        (lambda: X >> 0, "W @ W.conj"),
        (lambda: np.linalg.pinv(X), "Parameters alone"),
        (lambda: np.linalg.inv(P), "square matrix"),
        (lambda: np.linalg.solve(X, np.ones(4)), "cannot be solved"),
        (lambda: X @ Z, "do not fit"),
        (lambda: X / np.eye(9), "divides by the number 0"),
        (lambda: X < 1, "write each relation"),
        (lambda: fbl.Minimize(X), "81 values"),
        (lambda: fbl.Variable("y", high=X[0, 0]), "Parameters alone"),
        (lambda: fbl.Variable("y", 2, high=P.real), "must fit"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(fbl.InputError, match=message):
        build()
