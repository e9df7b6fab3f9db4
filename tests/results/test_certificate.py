"""The coding bounds certify the payloads of a result or a batch."""

import pandas as pd

import fblmodel as fbl


def test_a_payload_is_certified_as_a_payload():
    cell = fbl.Scenario([1], 1e-2, 10, 200, objective="min-power", constraints=[fbl.MinBits(256)])
    [row] = fbl.solve(cell).certify().itertuples()
    assert (row.verdict, row.payload_bits, row.safe_bits) == ("achievable", 256, 261)
    deep = cell.replace(gains=[1, 2], max_error=1e-5, power_budget=30, objective="min-max-error")
    table = fbl.solve(deep).certify()
    assert (table.safe_bits > 256).all()
    assert table.assumes.str.contains("1e-15").all()


def test_a_batch_is_certified_draw_by_draw():
    cell = fbl.Scenario(
        [1, 2], 1e-5, 10, 200, interference="noma-downlink", objective="max-min-rate"
    )
    table = fbl.solve_many(cell, [[1, 2], [2, 1]], "alternating").certify()
    assert table.draw.tolist() == [0, 0, 1, 1]
    second = table.query("draw == 1").drop(columns="draw").reset_index(drop=True)
    pd.testing.assert_frame_equal(second, fbl.solve(cell.replace(gains=[2, 1])).certify())
