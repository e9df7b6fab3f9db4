"""Blocklengths by user or to be chosen, interference, and the dispersions."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

import fblmodel as fbl
from support.scenarios import EXAMPLE, METHODS, constrained, residual

CELL = EXAMPLE.replace(power_budget=20)
CROSS = np.array([[0, 3, 1, 2], [1, 0, 4, 1], [2, 2, 0, 5], [1, 3, 2, 0]]) / 100
LOUD = CELL.replace(interference=CROSS)
SHARED = CELL.replace(blocklength=fbl.Between(100, 400))


def frame(limit):
    return fbl.Constraint("frame", lambda v: v.blocklength.sum() <= limit)


def snr_for(bits, error, length, dispersion="awgn"):
    def missing(x):
        return fbl.rate(x, error, length, "none", dispersion) * length / np.log(2) - bits

    return brentq(missing, 1e-3, 1e9, xtol=1e-15, rtol=1e-14)


@pytest.mark.parametrize(
    ("dispersion", "variance"), [("awgn", 1 - 1 / 9), ("iid", 4 / 3), ("unit", 1)]
)
def test_each_dispersion_is_its_formula(dispersion, variance):
    right = np.log(3) - np.sqrt(variance / 200) * 3.090232306167813
    assert fbl.rate([2, 0], 1e-3, 200, "none", dispersion) == pytest.approx([right, 0])


@pytest.mark.parametrize("method", METHODS)
def test_no_interference_and_equal_lengths_change_no_number(method):
    spelt_out = EXAMPLE.replace(interference=np.zeros((4, 4)), blocklength=[200] * 4)
    result, plain = fbl.solve(spelt_out, method), fbl.solve(EXAMPLE, method)
    assert (result.power.tolist(), result.objective) == (plain.power.tolist(), plain.objective)


@pytest.mark.parametrize("dispersion", ["awgn", "iid", "unit"])
@pytest.mark.parametrize("power_solver", ["ipopt", "slsqp"])
def test_theorem_1_carries_over(dispersion, power_solver):
    scenario = LOUD.replace(dispersion=dispersion, blocklength=[100, 200, 300, 150], weight=0.6)
    result = fbl.solve(scenario, power_solver=power_solver)
    assert set(result.checks.query("check == 'Theorem 1 (completed)'").outcome) == {"passed"}
    assert residual(scenario, "power", result.power, result.error) < 1e-5
    assert residual(scenario, "power", result.power * [1, 1, 0.9, 1], result.error) > 1e-3
    snr = CELL.gains * result.power / (1 + CROSS @ result.power)
    right = fbl.rate(snr, result.error, scenario.blocklength, "none", dispersion)
    np.testing.assert_allclose(result.two_term_rate, right)
    assert any("Gaussian noise" in note for note in result.notes) == (dispersion == "awgn")


@pytest.mark.parametrize("dispersion", ["awgn", "iid", "unit"])
def test_least_power_solves_its_linear_system(dispersion):
    scenario = constrained(fbl.MinBits(250), scenario=LOUD.replace(dispersion=dispersion))
    targets = np.array([snr_for(250, cap, 200, dispersion) for cap in CELL.max_error])
    right = np.linalg.solve(np.diag(CELL.gains / targets) - CROSS, np.ones(4))
    np.testing.assert_allclose(
        fbl.solve(scenario.replace(objective="min-power")).power, right, 1e-7
    )


def test_noma_follows_each_draw_and_ties_go_by_order():
    cell = fbl.Scenario([1, 1, 1], 1e-5, 3, 200)
    for link, gains, snr in [
        ("noma-downlink", [1, 4, 2], [1 / 3, 4, 2 / 3]),
        ("noma-uplink", [1, 4, 2], [1, 1, 1]),
        ("noma-downlink", [2, 2, 2], [2, 2 / 3, 2 / 5]),
        ("noma-uplink", [2, 2, 2], [2 / 5, 2 / 3, 2]),
    ]:
        batch = fbl.solve_many(cell.replace(interference=link), [gains], "equal-power")
        np.testing.assert_allclose(batch.snr[0], snr)


@pytest.mark.parametrize("method", ["alternating", "equal-power"])
def test_draws_may_hold_their_cross_gains(method):
    draws = fbl.draw_gains(np.diag(CELL.gains) + CROSS, 2, seed=3)
    np.testing.assert_array_equal(draws.diagonal(0, 1, 2), fbl.draw_gains(CELL.gains, 2, seed=3))
    last = CELL.replace(gains=draws[1].diagonal(), interference=draws[1] * (1 - np.eye(4)))
    batch = fbl.solve_many(CELL, draws, method)
    assert batch.objective[1] == pytest.approx(fbl.solve(last, method).objective, abs=1e-12)
    table = fbl.sweep(LOUD, "weight", [0.9], [method], draws=2, seed=3, jobs=1, progress=False)
    [mean] = table.query("scheme == @method and metric == 'objective'")["mean"]
    assert mean == pytest.approx(batch.objective.mean())


def test_cross_links_fade_independently():
    links = fbl.draw_gains(np.ones((3, 3)), 20_000).reshape(-1, 9)
    np.testing.assert_allclose(np.cov(links.T), np.eye(9), atol=0.07)


def test_chosen_lengths_are_the_best_whole_numbers():
    gains, bits, lengths = [0.7, 1.9, 1.1], [310, 420, 150], range(100, 221)
    scenario = fbl.Scenario(gains, 1e-5, 50, fbl.Between(100, 220), objective="min-energy")
    result = fbl.solve(constrained(fbl.MinBits(bits), frame(470), scenario=scenario))
    energy = [
        {length: length * snr_for(k, 1e-5, length) / gain for length in lengths}
        for k, gain in zip(bits, gains, strict=True)
    ]
    fitting = [(a, b, 470 - a - b) for a, b in product(lengths, lengths) if 470 - a - b in lengths]
    totals = {key: sum(energy[i][length] for i, length in enumerate(key)) for key in fitting}
    assert tuple(result.blocklength) == min(totals, key=totals.get)
    assert result.objective == pytest.approx(min(totals.values()), rel=1e-8)


def test_some_lengths_may_be_fixed_and_others_chosen():
    scenario = CELL.replace(blocklength=[150, fbl.Between(100, 400), 120, fbl.Between(100, 130)])
    assert fbl.solve(scenario).blocklength.tolist() == [150, 400, 120, 130]
    assert eval(repr(scenario), {"Scenario": fbl.Scenario, "Between": fbl.Between}) == scenario


def test_a_short_chosen_length_warns_once(recwarn):
    scenario = CELL.replace(blocklength=fbl.Between(20, 400), objective="min-latency")
    scenario = constrained(fbl.MinBits(64), scenario=scenario)
    assert not recwarn
    fbl.solve_many(scenario, [CELL.gains] * 2, "alternating")
    assert [str(warning.message)[:20] for warning in recwarn] == ["A chosen blocklength"]


@pytest.mark.parametrize(
    ("scenario", "message", "users"),
    [
        (constrained(fbl.MinBits([9, 2000, 9, 9]), scenario=CELL), "user 1 needs.*power is", "1"),
        (constrained(fbl.MinBits(600), scenario=CELL), "together.*power is the cause", "0123"),
        (constrained(fbl.MinBits(420), scenario=LOUD), "without interference, which is", "0123"),
        (
            constrained(fbl.MinBits(300), scenario=CELL.replace(interference=20 * CROSS)),
            "radius",
            "0123",
        ),
        (constrained(fbl.MinBits(500), frame(500), scenario=SHARED), "frame is the cause", "0123"),
    ],
)
def test_infeasibility_names_the_payload_and_the_cause(scenario, message, users):
    with pytest.raises(fbl.InfeasibleError, match=message) as caught:
        fbl.solve(scenario)
    assert (caught.value.proven, caught.value.users) == (True, tuple(users))


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_the_spectral_radius_decides_fixed_snr_targets(factor):
    target = factor / np.abs(np.linalg.eigvals(CROSS / CELL.gains[:, None])).max()
    rule = fbl.Constraint("targets", lambda v: v.snr >= target)
    scenario = constrained(rule, scenario=LOUD.replace(power_budget=1e7, objective="min-power"))
    if factor < 1:
        np.testing.assert_allclose(fbl.solve(scenario).snr, target, rtol=1e-7)
    else:
        with pytest.raises(fbl.InfeasibleError, match=r"radius is 1\.001"):
            fbl.solve(scenario)


@pytest.mark.parametrize(
    ("method", "change", "named"),
    [
        ("paper", {"interference": "noma-uplink"}, "interference"),
        ("paper", {"dispersion": "iid"}, "dispersion 'iid'"),
        ("exhaustive", {"interference": CROSS}, "interference"),
        ("optimal-power-minmax", {"interference": CROSS}, "interference"),
        ("optimal-power-minmax", {"dispersion": "unit"}, "dispersion"),
        *(
            (m, {"blocklength": fbl.Between(100, 200)}, "chosen")
            for m in ("waterfill", "exhaustive")
        ),
    ],
)
def test_a_method_refuses_what_it_cannot_honour(method, change, named):
    with pytest.raises(fbl.InputError, match=f"{method}.*{named}"):
        fbl.solve(CELL.replace(**change), method)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CELL.replace(interference=CROSS[:3]), "4 × 4"),
        (lambda: CELL.replace(interference=CROSS + np.eye(4)), "diagonal"),
        (lambda: CELL.replace(interference=-CROSS), r"interference\[0, 1\]"),
        (lambda: CELL.replace(interference="noma"), "noma-downlink"),
        (lambda: CELL.replace(dispersion="gaussian"), "awgn, iid, unit"),
        (lambda: fbl.Between(500, 100), r"Between\(500, 100\)"),
        (lambda: fbl.Between(50.5, 100), "whole number"),
        (lambda: CELL.replace(blocklength=[100, 200.5, 100, 100]), r"blocklength\[1\]"),
        (lambda: CELL.replace(blocklength=[100, 200]), "2 values for 4 users"),
        (lambda: fbl.solve_power(SHARED, 1e-6), "fix them"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(fbl.InputError, match=message):
        build()


def test_all_of_it_by_file_table_and_flag(cli, tmp_path):
    (tmp_path / "users.csv").write_text(
        "name,gain,Payload (bytes),blocklength,priority\na,1,20,150,2\nb,2,32,,1\n"
    )
    (tmp_path / "cell.toml").write_text(
        'max_error = 1e-5\npower_budget = 9\nobjective = "sum-rate"\ndispersion = "iid"\n'
        "min_blocklength = 100\nmax_blocklength = 400\nframe = 380\n"
        "interference_db = [[-inf, -20], [-10, -inf]]\n"
    )
    right = fbl.Scenario(
        *([1, 2], 1e-5, 9, [150, fbl.Between(100, 400)]),
        names=["a", "b"],
        constraints=[fbl.MinBits([160, 256]), frame(380)],
        objective="sum-rate",
        interference=[[0, 0.01], [0.1, 0]],
        dispersion="iid",
        priorities=[2, 1],
    )
    assert fbl.load_scenario(tmp_path / "cell.toml", users=tmp_path / "users.csv") == right
    options = "--users", tmp_path / "users.csv", "--interference", "0,0.01;0.1,0", "--json"
    answer = json.loads(cli("solve", tmp_path / "cell.toml", *options)[1])
    assert answer["blocklength"] == [150, 230]
    assert answer["objective"] == pytest.approx(fbl.solve(right).objective)


@pytest.mark.filterwarnings("ignore:A chosen blocklength")
@pytest.mark.parametrize("longest", [2000, 10**4, 10**9])
def test_a_range_far_wider_than_needed_changes_nothing(longest):
    cell = fbl.Scenario([1, 2], 1e-5, 10, fbl.Between(1, longest), constraints=[fbl.MinBits(256)])
    assert fbl.solve(cell.replace(objective="min-latency")).objective == 215
    framed = cell.replace(objective="min-power", constraints=[fbl.MinBits(256), frame(400)])
    assert fbl.solve(framed).blocklength.tolist() == [223, 177]
    noma = cell.replace(gains=[0.59, 1.8], power_budget=6.3, interference="noma-downlink")
    noma = noma.replace(objective="max-min-rate", constraints=[frame(377)])
    assert fbl.solve(noma).objective == pytest.approx(0.7778, abs=1e-4)


def test_a_rule_that_no_whole_numbers_meet():
    rule = fbl.Constraint("half", lambda v: v.blocklength.sum() == 900.5)
    with pytest.raises(fbl.InfeasibleError, match=r"Proven.*whole numbers"):
        fbl.solve(constrained(rule, scenario=SHARED))
