"""A log that may give a wrong number is refused, or read with a warning."""

import warnings

import pytest

import fblmodel as fbl

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

# The longer lead puts the odd row among those that pandas reads.
LEADS = pytest.mark.parametrize("lead", [2, 2000])
SNR = {"value_column": "SNR(dB)"}


@pytest.fixture
def load(tmp_path):
    def load(text, scenario=None, **how):
        path = tmp_path / "log.csv"
        path.write_text(text, encoding="utf-8")
        return fbl.load_draws(path, scenario, **how)

    return load


def log_with(row, lead, delimiter):
    rows = ["time,RSRP,SNR(dB),CQI", *["1,-95,10,9"] * lead, row, "3,-90,10,5"]
    return "\n".join(rows).replace(",", delimiter)


@LEADS
def test_a_short_row_between_spaces_is_refused_or_dropped(load, lead):
    text = log_with("2,-99,,7", lead, "  ")
    with pytest.raises(fbl.InputError, match=f"row {lead + 2}: the row has 3 cells.*missing="):
        load(text, **SNR)
    with pytest.warns(fbl.Caution, match=f"left out 1 of {lead + 2:,} draws"):
        assert load(text, missing="drop", **SNR).tolist() == [[10]] * (lead + 1)


@pytest.mark.parametrize("missing", ["refuse", "drop"])
def test_a_title_with_a_space_makes_no_row_short(load, missing):
    assert load("user 1 user 2\n1 2\n3 4", columns=[0, 1], missing=missing).tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_chosen_columns_before_an_optional_note_load_with_a_warning(load):
    with pytest.warns(fbl.Caution, match="row 3: the row has 3 cells"):
        assert load("a b note\n1 2\n3 4 x\n5 6", columns=["a", "b"])[:, 1].tolist() == [2, 4, 6]


def test_a_short_row_of_a_trace_belongs_to_no_draw(load):
    with pytest.raises(fbl.InputError, match="row 3: the row has 2 cells"):
        load(
            "ue snr cqi\n1 3 9\n  2 7\n1 4 9\n2 5 7", user_column=0, value_column=1, missing="drop"
        )


@LEADS
@pytest.mark.parametrize(("row", "cells"), [("2,3,7", 3), ("2,30,5,20,", 5)])
def test_a_ragged_row_is_warned_of(load, lead, row, cells):
    with pytest.warns(fbl.Caution, match=f"row {lead + 2}: the row has {cells} cells.* in 1 of"):
        load(log_with(row, lead, ","), **SNR)


@LEADS
def test_an_empty_row_among_the_data_is_counted(load, lead):
    with pytest.warns(fbl.Caution, match=f"skipped 1 row .* at row {lead + 2}"):
        load(log_with(",,,", lead, ",") + "\n,,,\n,,,", **SNR)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("ue1,ue2\n-,-\n3,7\n,\n1,5", "2 rows .* row 2"),
        ('snr\n10\n""\n3', "1 row .* row 3"),
        ("snr\n10\n\n3", "1 row .* row 3"),
    ],
)
def test_rows_of_gaps_are_counted(load, text, note):
    with pytest.warns(fbl.Caution, match=f"skipped {note}"):
        assert len(load(text)) == 2


def test_a_gap_of_a_spreadsheet_is_no_comment(load):
    with pytest.raises(fbl.InputError, match=r"row 3.*missing="):
        load("ue1,ue2\n3,7\n#N/A,#N/A\n1,5")


@pytest.mark.parametrize("gap", ["-", "NA"])
def test_a_gap_is_no_user(load, gap):
    with pytest.raises(fbl.InputError, match=r"row 3.*has no user"):
        load(f"ue,SNR(dB)\n1,10\n{gap},5\n2,0", user_column="ue", missing="drop", **SNR)


@pytest.mark.parametrize("value", [-999, -32768, 127, 255])
def test_a_placeholder_is_kept_with_a_warning(load, value):
    with pytest.warns(fbl.Caution, match=f"row 3, column 1.*: {value} dB is beyond"):
        assert len(load(f"SNR(dB)\n10\n{value}\n3")) == 3


def test_an_overflow_quotes_its_cell(load):
    with pytest.raises(fbl.InputError, match=r"row 3.*2147483647 dB"):
        load("SNR(dB)\n10\n2147483647")


@pytest.mark.parametrize("text", ["gain (dB)\n-160\n-inf\n-280", "path loss (dB)\n127\n160"])
def test_real_levels_are_no_placeholders(load, text):
    with warnings.catch_warnings(record=True, action="always") as notes:
        load(text)
    assert not any("beyond" in str(note.message) for note in notes)


def test_advice_on_a_trace_names_the_draw_column(load):
    with pytest.raises(fbl.InputError, match="draw_column="):
        load("time,rnti,snr,mcs\n1,71,8,12\n1,72,3,7\n2,71,9,12\n2,72,9,12", missing="drop")


@pytest.mark.parametrize("unit", [None, "db"])
@pytest.mark.parametrize("title", ["SNR (0.1 dB)", "SNR [1/2 dB]", "RSSNR_dBx10"])
def test_fractions_of_a_db_are_refused(load, title, unit):
    with pytest.raises(fbl.InputError, match="fraction of a dB"):
        load(f"time,{title}\n1,100\n2,30", value_column=1, unit=unit)


@pytest.mark.parametrize("title", ["RSSNR", "CINR"])
def test_any_value_column_may_be_in_db(load, title):
    with pytest.warns(fbl.Caution, match="states no unit"):
        load(f"time,{title}\n1,10\n2,3", value_column=title)


@pytest.mark.parametrize("title", ["C-RNTI", "IMEI"])
def test_more_ids_name_users(load, title):
    with pytest.raises(fbl.InputError, match="several users"):
        load(f"time,{title},SNR(dB)\n1,7,10\n1,8,0", **SNR)
