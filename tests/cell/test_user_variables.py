"""A scenario may have a user's variables, no budget, or a noise for each user."""

import numpy as np
import pytest

import fblmodel as fbl

CELL = fbl.Scenario([0.5, 1, 2], 1e-5, 10, 200)
PAYLOADS = CELL.replace(objective="min-power", constraints=[fbl.MinBits(256)])


def with_least(kind="real"):
    least = fbl.Variable("least", kind=kind)
    floor = fbl.Constraint("floor", lambda v: v.bits >= least)
    return CELL.replace(objective=fbl.Maximize(lambda v: least), constraints=[floor])


@pytest.mark.parametrize("method", ["alternating", "global"])
@pytest.mark.parametrize("kind", ["real", "integer"])
def test_an_epigraph_variable_gives_the_max_min(method, kind):
    right = fbl.solve(CELL.replace(objective="max-min-rate")).bits.min()
    result = fbl.solve(with_least(kind), method)
    assert result.values["least"] == pytest.approx(np.floor(right) if kind == "integer" else right)
    assert result.status == ("optimal" if method == "global" else "converged")
    assert "least" in repr(result)


def test_a_batch_has_each_draws_values():
    batch = fbl.solve_many(with_least(), [[1, 1, 1], [2, 1, 3]], "alternating", jobs=2)
    np.testing.assert_allclose(batch.values["least"], batch.bits.min(axis=1), rtol=1e-7)


@pytest.mark.parametrize(
    "use",
    [
        lambda cell: fbl.solve(cell, "waterfill"),
        lambda cell: fbl.solve(cell, lambda _: ([1, 1, 1], 1e-5)),
        lambda cell: fbl.solve_power(cell, 1e-5),
        fbl.verify,
    ],
)
def test_what_cannot_choose_a_variable_refuses_it(use):
    with pytest.raises(fbl.InputError, match="the variable 'least'"):
        use(with_least())


@pytest.mark.parametrize("method", ["alternating", "global"])
def test_no_budget_is_a_slack_one(method):
    result = fbl.solve(PAYLOADS.replace(power_budget=np.inf), method)
    np.testing.assert_allclose(result.power, fbl.required_snr(256, 1e-5, 200) / CELL.gains, 1e-7)
    assert result.status == ("optimal" if method == "global" else "converged")


@pytest.mark.parametrize(
    ("objective", "message"), [("tradeoff", "must be finite"), ("sum-rate", "keeps improving")]
)
def test_an_objective_that_needs_a_budget_says_so(objective, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve(CELL.replace(power_budget=np.inf, objective=objective))


@pytest.mark.parametrize("interference", [None, "noma-downlink", 0.05 * (1 - np.eye(3))])
def test_a_users_own_noise_divides_all_that_it_hears(interference):
    noise = np.array([0.1, 1.0, 4.0])
    cross = interference / noise[:, None] if isinstance(interference, np.ndarray) else interference
    own = CELL.replace(noise_power=noise, interference=interference, objective="max-min-rate")
    right = own.replace(noise_power=1, gains=CELL.gains / noise, interference=cross)
    np.testing.assert_allclose(fbl.solve(own).snr, fbl.solve(right).snr, rtol=1e-7)


def test_files_give_each_user_a_noise_and_take_no_budget(tmp_path):
    text = 'max_error = 1e-5\npower_budget = inf\nblocklength = 200\nobjective = "min-power"\n'
    (tmp_path / "cell.toml").write_text(text + "gains = [1, 2]\nnoise_power = [1, 4]\n")
    (tmp_path / "bare.toml").write_text(text)
    (tmp_path / "users.csv").write_text("gain,noise power\n1,1\n2,4\n")
    right = fbl.Scenario([1, 2], 1e-5, np.inf, 200, noise_power=[1, 4], objective="min-power")
    assert fbl.load_scenario(tmp_path / "cell.toml") == right
    assert fbl.load_scenario(tmp_path / "bare.toml", users=tmp_path / "users.csv") == right
    np.testing.assert_allclose(right.snr([1, 1]), [1, 0.5])
