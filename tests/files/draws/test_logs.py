"""Logs of drive tests and of base stations are read, or refused with advice that works."""

import json
import re
import warnings

import numpy as np
import pytest

import fblmodel as fbl
from support.paths import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

DRIVE_TEST = """Timestamp,Speed,CellID,RSRP,SNR,CQI
2021.03.02_09.00.01,31,4,-95,6.0,9
2021.03.02_09.00.02,33,4,-99,-,-
2021.03.02_09.00.03,30,4,-101,-2.0,5
"""
ONE_USER = """time,cc,rsrp,pl,dl_mcs,dl_snr,dl_bler
0,0,-81,81,7,14.5,0
250,0,-83,83,6,12,2
500,0,-80,80,9,15.5,0
"""
CONSOLE = """ pci rnti  cqi  mcs  brate  (%) | pusch  mcs  brate
   2 17a1   12   20    35k   0% |  18.5   22    90k
   2 17a2    9   13    12k   4% |   9.0   11    41k
   2 17a1   13   21    37k   0% |  19.5   22    95k
   2 17a2    8   12    11k   0% |   8.5   10    40k
"""
RSRP_TRACE = "time,rnti,RSRP,mcs\n1,71,-88,12\n1,72,-97,7\n2,71,-87,12\n2,72,-99,6\n"
EMPTY_USER = "time,ue,SINR (dB)\n1,a,3\n1,,4\n2,a,5\n2,b,6\n"
BY_RNTI = {"user_column": "rnti", "value_column": "pusch", "unit": "db"}
FLAGS = "--max-error", "1e-5", "--method", "waterfill", "--json"


def with_decimal_commas(text):
    return re.sub(r"(?<![\d.])(\d+)\.(\d)(?!\d)", r"\1,\2", text)


FORMS = {
    "clean": str.encode,
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "bars": lambda text: text.replace(",", "|").encode(),
    "decimal commas": lambda text: with_decimal_commas(text.replace(",", ";")).encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Unicode minus": lambda text: text.replace("-", "−").encode(),
    "Windows dashes": lambda text: text.replace("-", "–").encode("cp1252"),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


@pytest.fixture
def load(path):
    def load(text, scenario=None, **how):
        path.write_text(text, encoding="utf-8")
        return fbl.load_draws(path, scenario, **how)

    return load


@pytest.fixture(params=FORMS)
def load_in_any_form(request, path):
    def load(text, **how):
        path.write_bytes(FORMS[request.param](text))
        return fbl.load_draws(path, **how)

    return load


def assert_db(gains, expected):
    np.testing.assert_allclose(gains, 10 ** (np.array(expected) / 10), strict=True)


@pytest.mark.parametrize("how", [{"columns": ["SNR"]}, {"value_column": "SNR"}])
def test_a_gap_is_refused_or_dropped_with_a_note(load_in_any_form, how):
    with pytest.raises(fbl.InputError, match=r'row 3, column 5.*not a number.*missing="drop"'):
        load_in_any_form(DRIVE_TEST, unit="db", **how)
    with pytest.warns(fbl.Caution, match="left out 1 of 3 draws for a gap, the first at row 3"):
        assert_db(load_in_any_form(DRIVE_TEST, unit="db", missing="drop", **how), [[6], [-2]])


@pytest.mark.parametrize(("text", "title"), [(DRIVE_TEST, "SNR"), (ONE_USER, "dl_snr")])
def test_the_log_of_one_user_is_advised_one_column(load_in_any_form, text, title):
    with pytest.raises(fbl.InputError, match=f'(?i)as in value_column="{title}"$') as refused:
        load_in_any_form(text)
    assert "user_column" not in str(refused.value)


@pytest.mark.parametrize("unit", [None, "linear", "db", "amplitude", "loss-db"])
def test_different_quantities_are_refused_in_every_unit(load, unit):
    with pytest.raises(fbl.InputError, match="different quantities, gain and loss"):
        load(ONE_USER, columns=["pl", "dl_snr"], unit=unit)
    with pytest.raises(fbl.InputError, match="different quantities"):
        load(ONE_USER, fbl.Scenario([1, 1], 1e-5, 10, 200), unit=unit)
    with pytest.raises(fbl.InputError, match="different quantities"):
        load(DRIVE_TEST, columns=["Speed", "SNR"], unit=unit, missing="drop")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("mode,SNR,tech,CQI\n1,6.5,LTE,9\n2,3.5,NR,7", 'value_column="SNR"'),
        ("time,RSRP,SNR,CQI\n1,-95,6,9\n2,-99,3,7", 'value_column="SNR"'),
        ("time,SNR (dB),CQI\n1,6,9\n2,3,7", 'value_column="SNR (dB)"'),
        ("time,SNR,CQI\n1,-6,9\n2,3,7", 'value_column="SNR"'),
        ("bler,dl_snr,ul_snr\n9,6,4\n7,3,5", 'value_column="dl_snr"'),
        ("bler,pl1,snr1,pl2,snr2\n9,80,6,81,4", 'columns=["snr1", "snr2"]'),
    ],
)
def test_advice_makes_no_users_of_different_quantities(load, text, advice):
    with pytest.raises(fbl.InputError, match=f"as in {re.escape(advice)}$"):
        load(text)


@pytest.mark.parametrize("how", [{"columns": ["dl_snr"]}, {"value_column": "dl_snr"}])
def test_a_chosen_snr_without_a_unit_is_warned_of(load_in_any_form, how):
    with pytest.warns(fbl.Caution, match='states no unit.*give unit="db"'):
        assert load_in_any_form(ONE_USER, **how).tolist() == [[14.5], [12], [15.5]]
    with warnings.catch_warnings(record=True, action="always") as notes:
        assert_db(load_in_any_form(ONE_USER, unit="db", **how), [[14.5], [12], [15.5]])
    assert not any("states no unit" in str(note.message) for note in notes)


def test_a_console_with_a_bar_down_its_middle(load_in_any_form):
    assert_db(load_in_any_form(CONSOLE, **BY_RNTI), [[18.5, 9], [19.5, 8.5]])
    commas = re.sub(r"(?<=\S) +", ",", CONSOLE)
    assert_db(load_in_any_form(commas, **BY_RNTI), [[18.5, 9], [19.5, 8.5]])


def test_a_refused_trace_names_the_column_at_fault(load_in_any_form):
    with pytest.raises(fbl.InputError, match=r"(?i)column 'RSRP': a received power"):
        load_in_any_form(RSRP_TRACE, user_column="rnti", value_column="RSRP")
    with pytest.raises(fbl.InputError, match=r"(?i)row 3, column 2 \(ue\): this row has no user"):
        load_in_any_form(EMPTY_USER, user_column="ue", value_column="SINR (dB)")


def test_one_user_may_have_a_name_and_an_id(load):
    phone = fbl.Scenario([1], 1e-5, 10, 200, names=["phone"])
    assert load("rnti,snr\n7,2\n-,3\n7,4", phone, value_column="snr").tolist() == [[2], [3], [4]]


def test_several_users_are_taken_for_one_only_on_request(load):
    text = "rnti,snr\n" + "7,2\n" * 100 + "8,3\n"
    with pytest.raises(fbl.InputError, match=r'several users.*columns=\["snr"\]'):
        load(text, value_column="snr")
    assert load(text, columns=["snr"]).shape == (101, 1)


@pytest.mark.parametrize("gap", ["", "-", "--", "NA", "n/a", "#N/A", "NaN", "null", "None"])
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("row", ["09:02,7,{0}", "09:02,{0},7", "09:02,{0},{0}"])
def test_a_gap_may_stand_anywhere(load, gap, place, row):
    rows = ["09:00,4,2", "09:01,3,5"]
    rows.insert(place, row.format(gap))
    text = "\n".join(["time,a,b", *rows])
    with pytest.raises(fbl.InputError, match=f'row {place + 2}, .*missing="drop"'):
        load(text)
    with pytest.warns(fbl.Caution, match="left out 1 of 3 draws"):
        assert load(text, missing="drop").tolist() == [[4, 2], [3, 5]]


def test_a_gap_in_a_trace_keeps_the_users_in_step(load):
    text = "t,ue,gain\n1,a,1\n1,b,-\n2,a,3\n2,b,4\n"
    how = {"user_column": "ue", "value_column": "gain", "missing": "drop"}
    assert load(text, **how).tolist() == [[3, 4]]
    assert load(text, columns=["a"], **how).tolist() == [[1], [3]]
    absent = text.replace("1,b,-\n", "")
    with pytest.raises(fbl.InputError, match=r'no row for the user.*missing="drop"'):
        load(absent)
    assert load(absent, draw_column="t", **how).tolist() == [[3, 4]]


def test_gaps_in_arrays(tmp_path):
    np.save(path := tmp_path / "a.npy", [[4, 2], [np.nan, 1], [3, 5]])
    with pytest.raises(fbl.InputError, match=r'row 2, column 1.*missing="drop"'):
        fbl.load_draws(path)
    assert fbl.load_draws(path, missing="drop").tolist() == [[4, 2], [3, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,-\n-,2", "every draw has a gap"),
        ("a,b\n4,2\n3,1.2.3", "'1.2.3' is not a number"),
        ("a,b\n4,-\n3,2\n1,-5", "row 4, column 2"),
        ("0,4\n1,-\n2,3\n3,5", "rises like an index"),
        ("0,4\n-,2\n2,3\n3,5", "rises like an index"),
    ],
)
def test_dropping_hides_no_other_fault(load, text, message):
    with pytest.raises(fbl.InputError, match=message):
        load(text, missing="drop")


def test_an_unknown_rule_for_gaps_is_refused(load):
    with pytest.raises(fbl.InputError, match="one of refuse, drop"):
        load(DRIVE_TEST, missing="fill")


def test_the_command_names_flags_and_python_keywords(cli, path):
    path.write_text(DRIVE_TEST)
    command = ["solve", "--draws", path, *FLAGS]
    for advice in ("--draws-value-column SNR", "--draws-missing drop", "--draws-unit db"):
        code, _, refusal = cli(*command)
        assert code == 2
        assert advice in refusal
        assert not re.search(r"[a-z]=", refusal)
        command += advice.split()
    code, out, notes = cli(*command)
    assert (code, len(json.loads(out))) == (0, 2)
    assert "left out 1 of 3 draws" in notes
    with pytest.raises(fbl.InputError, match='value_column="SNR"'):
        fbl.load_draws(path)


def test_a_scenario_names_its_keyword_or_its_flag(cli, tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text("gains = [1]\nmax_error = 1e-5\nblocklength = 200\npower_budget_dbm = 10")
    with pytest.raises(fbl.InputError, match="give noise_power_dbm="):
        fbl.load_scenario(path)
    assert "give --noise-dbm" in cli("solve", path)[2]


def test_no_reader_spells_a_flag_itself():
    for module in (ROOT / "fblmodel" / "files").rglob("*.py"):
        assert not re.search(r"--[a-z]", module.read_text(encoding="utf-8")), module


def test_dashes_in_a_row_of_units_are_no_gaps(load):
    assert load("time,a,b\n[s],-,-\n09:00,4,2\n09:01,3,5").tolist() == [[4, 2], [3, 5]]


def test_draws_that_a_guessed_column_splits_are_no_gaps(load):
    text = "time,rnti,snr,mcs\n1,71,8,12\n1,72,3,7\n2,71,9,12\n2,72,9,12\n"
    with pytest.raises(fbl.InputError, match="no row for the user") as refused:
        load(text, missing="drop")
    assert "missing=" not in str(refused.value)
