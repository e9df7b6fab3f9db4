"""Labelled data is matched to the users by name."""

import numpy as np
import pandas as pd
import pytest

import fblmodel as fbl

CELL = fbl.Scenario([1, 2], [1e-7, 1e-3], 4, 200, names=["brake", "video"])
SWAPPED = pd.DataFrame({"Video": [2.0, 3.0], "brake": [1.0, 0.5]})


def test_a_dataframe_of_draws_is_matched_by_name():
    right = fbl.solve_many(CELL, [[1, 2], [0.5, 3]], "waterfill")
    np.testing.assert_array_equal(fbl.solve_many(CELL, SWAPPED, "waterfill").power, right.power)
    table = fbl.sweep(CELL, "weight", [0.9], ["waterfill"], draws=SWAPPED, jobs=1, progress=False)
    assert table.query("scheme == 'waterfill'")["mean"].iloc[0] == pytest.approx(
        right.objective.mean()
    )


def test_a_series_is_matched_by_name():
    gains, caps = pd.Series({"video": 2, "brake": 1}), pd.Series({"video": 1e-3, "brake": 1e-7})
    assert fbl.Scenario(gains, caps, 4, 200, names=CELL.names) == CELL
    assert fbl.Scenario(gains[::-1], caps, 4, 200).max_error.tolist() == [1e-7, 1e-3]
    cross = pd.DataFrame([[0.3, 0], [0, 0.1]], index=["video", "brake"], columns=CELL.names)
    assert CELL.replace(interference=cross).interference.tolist() == [[0, 0.1], [0.3, 0]]
    floors = CELL.replace(constraints=[fbl.MinBits(pd.Series({"video": 90, "brake": 30}))])
    assert floors == CELL.replace(constraints=[fbl.MinBits([30, 90])])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["brake", "lidar"], "each of"),
        (["brake", "brake"], "once"),
        (["t (s)", "b"], "no gain"),
    ],
)
def test_names_that_do_not_fit_are_refused(columns, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve_many(CELL, SWAPPED.set_axis(columns, axis=1), "waterfill")


def test_other_names_altogether_go_by_position_with_a_warning():
    with pytest.warns(fbl.Caution, match="in the order"):
        batch = fbl.solve_many(CELL, SWAPPED.set_axis(["a", "b"], axis=1), "equal-power")
    assert batch.snr[0].tolist() == [4, 2]


def test_a_label_in_decibels_is_doubted_and_still_matched():
    with pytest.warns(fbl.Caution, match="linear"):
        found = fbl.solve_many(CELL, SWAPPED.add_suffix(" (dB)"), "waterfill")
    np.testing.assert_array_equal(found.power, fbl.solve_many(CELL, SWAPPED, "waterfill").power)
    with pytest.warns(fbl.Caution, match="path_loss"):
        fbl.Scenario(pd.Series([3.0, 9], name="path_loss"), 1e-5, 10, 200)


@pytest.mark.parametrize(
    ("rows", "message"), [(CELL.names, "transposed"), ([0, "mean"], "summary")]
)
def test_rows_that_are_no_draws_are_refused(rows, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve_many(CELL, pd.DataFrame(np.ones((2, 2)), index=list(rows)), "waterfill")


def test_the_snr_matches_a_series_of_powers_by_name():
    assert CELL.snr(pd.Series({"video": 3, "brake": 1})) == pytest.approx([1, 6])


@pytest.mark.parametrize(
    "call", [lambda: CELL.snr([1, 2, 3]), lambda: fbl.path_gain([1, 2], [1, 2, 3])]
)
def test_shapes_that_do_not_fit_are_refused(call):
    with pytest.raises(fbl.InputError, match="shapes"):
        call()
