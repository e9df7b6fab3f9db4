"""Blocklengths that the solver chooses are the best whole numbers."""

from itertools import product

import pytest

import fblmodel as fbl
from support.link_settings import CELL, SHARED, frame, snr_for
from support.scenarios import constrained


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
