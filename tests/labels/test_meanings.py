"""The titles of a table decide how its numbers become gains."""

import json
import warnings

import numpy as np
import openpyxl
import pytest

import fblmodel as fbl

# Each table below holds these gains, in the words of another user.
GAINS = np.array([[100, 4], [25, 1], [1, 10]], float)
DB = 10 * np.log10(GAINS)
H = np.array([[6 - 8j, 2j], [-3 + 4j, 1], [-1j, 3 + 1j]])
PAIR = fbl.Scenario([10, 10], 1e-5, 4, 200)
CLEAN = "ue1,ue2\n100,4\n25,1\n1,10\n"


def table(header, values, labels=("", "", "")):
    rows = (",".join(map(repr, row)) for row in values.tolist())
    return "\n".join([header, *(f"{a}," * bool(a) + b for a, b in zip(labels, rows, strict=True))])


@pytest.fixture
def load(tmp_path):
    def load(text, scenario=None, **how):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return fbl.load_draws(tmp_path / "t.csv", scenario, **how)

    return load


def headed(values, *patterns):
    return [table(f"{p.format(1)},{p.format(2)}", values) for p in patterns]


CONVERTED = [
    *headed(DB, "snr_db_{}", "SNR (dB) UE{}", "ue{}SNRdB", "GAINDB{}", "|h{}| [dB]", "dB_{}"),
    *headed(DB, "20log10|h{}|", "10*log10(g{})", "path loss gain {} in dB"),
    *headed(GAINS**0.5, "amplitude_{}", "|h{}|", "abs(h{})", "Mag UE{}", "absh{}", "sqrt_gain{}"),
    *(
        table(header, H.view(float))
        for header in (
            "h1_re,h1_im,h2_re,h2_im",
            "Re(h1),Im(h1),Re(h2),Im(h2)",
            "I1,Q1,I2,Q2",
            "In-phase 1,Quadrature 1,In-phase 2,Quadrature 2",
            "h1r,h1i,h2r,h2i",
        )
    ),
    table("Hre1,Hre2,Him1,Him2", np.hstack([H.real, H.imag])),
    table("|h1|,|h2|,phase1,phase2", np.hstack([abs(H), np.angle(H)])),
    *(
        table(f"{title},ue1,ue2", GAINS, ("10", "20", "35"))
        for title in ("time", "slot", "TTI", "t (s)", "Time [ms]", "frame_idx", "id", "#", "No.")
    ),
    table(",ue1,ue2", GAINS, [f"2026-01-05 10:0{minute}" for minute in range(3)]),
    table(",Beam 1,Beam 2", GAINS, ("Point 1", "Point 2", "Point 3")),
    table("t,ue1,ue2\n[s],[dB],[dB]", DB, "125"),
    table("time,1,2", GAINS, "123"),
    table(",ue1,ue2", GAINS, "123") + "\nMean,42,5\nStd. dev.,1,1",
    table("slot,ue1,ue2", GAINS, "123") + "\n95th percentile,92,9\n5%,3,1",
    table("ue1,ue2,mean", np.column_stack([GAINS, GAINS.mean(axis=1)])),
    table("x,y,ue1,ue2", np.hstack([DB, GAINS])),
    "draw,user,gain\n1,1,100\n1,2,4\n2,2,1\n2,1,25\n3,1,1\n3,2,10",
    "t,id,gain\n1,1,100\n1,2,4\n2,1,25\n2,2,1\n3,1,1\n3,2,10",
    "robot,drop,snr\na,1,100\nb,1,4\na,2,25\nb,2,1\na,3,1\nb,3,10",
    "UE,gain\na,100\na,25\na,1\nb,4\nb,1\nb,10",
    ",slot,ue_id,re,im\n0,1,9,6,8\n1,1,10,0,2\n2,2,9,3,4\n3,2,10,1,0\n4,3,9,1,0\n5,3,10,3,1",
]


@pytest.mark.parametrize("text", CONVERTED, ids=lambda text: text.split("\n")[0])
@pytest.mark.parametrize("scenario", [None, PAIR], ids=["alone", "for two users"])
def test_what_is_converted_or_left_out_is_said(load, text, scenario):
    with pytest.warns(fbl.Caution, match="read 3 draws × 2 users"):
        np.testing.assert_allclose(load(text, scenario), GAINS, rtol=1e-14)


@pytest.mark.parametrize(
    "header",
    [
        "ue1,ue2",
        "|h1|²,|h2|^2",
        "gain_1,gain_2",
        "mag2_1,mag2_2",
        "RedBull,plant",
        "speed sensor,time server",
    ],
)
def test_plain_gains_are_read_in_silence(load, header):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(load(table(header, GAINS)), GAINS)


def test_a_users_name_means_nothing_else(load):
    for names in (("time", "ABS"), ("Max", "path loss")):
        np.testing.assert_array_equal(
            load(table(",".join(names), GAINS), PAIR.replace(names=names[::-1])), GAINS[:, ::-1]
        )


@pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")
def test_columns_find_their_users(load):
    for header in ("SNR (dB) UE2,SNR (dB) UE1", "snr_db_2,snr_db_1"):
        found = load(table(header, DB), PAIR.replace(names=["ue1", "ue2"]))
        np.testing.assert_allclose(found, GAINS[:, ::-1])


@pytest.mark.parametrize(
    "text",
    [
        "path loss 1 (dB),path loss 2 (dB)\n60,70",
        "FSPL1 (dB),FSPL2 (dB)\n60,70",
        "PL1 [dB],PL2 [dB]\n-60,-70",
        "pathLoss_ue1_dB,pathLoss_ue2_dB\n60,70",
        "Path loss\nue1 (dB),ue2 (dB)\n60,70",
        "draw,user,attenuation_db\n1,a,60\n1,b,70",
    ],
)
def test_a_loss_is_no_gain(load, text):
    with pytest.warns(fbl.Caution, match="losses in dB"):
        np.testing.assert_allclose(load(text), [[1e-6, 1e-7]])


@pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")
@pytest.mark.parametrize(
    ("text", "option", "value", "gains"),
    [
        ("0,100,4\n1,25,1\n2,1,10", "index", "first", GAINS),
        ("Zeit,a,b\n0.1,100,4\n0.2,25,1\n0.3,1,10", "index", "first", GAINS),
        ("1,4\n2,1\n3,10", "index", "none", [[1, 4], [2, 1], [3, 10]]),
        ("PL1,PL2\n60,70", "unit", "db", [[1e-6, 1e-7]]),
        ("Path loss of run 3\n60,70\n60,70", "unit", "loss-db", [[1e-6, 1e-7]] * 2),
        ("Measured amplitudes\n3,2\n3,2", "unit", "amplitude", [[9, 4]] * 2),
        ("mag1,mag2\n-10,0", "unit", "db", [[0.1, 1]]),
        ("a,100,25,1\nb,4,1,10", "axes", "user,draw", GAINS),
        ("user,1,2,3\n7,100,25,1\n8,4,1,10", "axes", "user,draw", GAINS),
        (",slot 1,slot 2,slot 3\na,100,25,1\nb,4,1,10", "axes", "user,draw", GAINS),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(load, text, option, value, gains):
    with pytest.raises(fbl.InputError, match=f"{option}="):
        load(text)
    np.testing.assert_allclose(load(text, **{option: value}), gains)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RSRP1,RSRP2\n-80,-90", "Subtract the transmit power"),
        ("ue1 (dBm),ue2 (dBm)\n-80,-90", "Subtract the transmit power"),
        ("PL1 (dB),PL2 (dB)\n60,-70", "row 2, column 2.*negative"),
        ("h1_re,h1_im,h2_re\n1,2,3", "pair up"),
        ("|h1|,gain 2\n1,2", "different quantities"),
        ("bler,snr1,snr2\n0.1,2,3", "'bler' may or may not be a user"),
        (table("Zeit,ue1,ue2", GAINS, "125"), "'Zeit' may or may not be a user"),
        ("Anna,Max\n1,2", "'Max' may or may not be a user"),
        ("draw,user,gain\n1,a,1\n1,b,2\n2,a,3", "row 4.*no row for the user 'b'"),
        ("draw,user,gain\n1,a,1\n1,b,2\n1,a,3", "row 4.*twice"),
        ("draw,user,antenna,gain\n1,1,1,5\n1,1,2,6", "antenna"),
        ("ue1_ant1,ue1_ant2\n1,2", "antennas"),
        (table(",ue1,ue2", GAINS, "123") + "\nMittelwert,42,5", "row 5.*summary"),
    ],
)
def test_what_cannot_be_gains_is_refused(load, text, message):
    with pytest.raises(fbl.InputError, match=message):
        load(text)


def test_an_unlabelled_mean_is_pointed_out(load):
    with pytest.warns(fbl.Caution, match="last row is the mean"):
        load(CLEAN + "42,5")


def test_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for title, values in (("SNR (dB)", DB), ("Amplitudes", abs(H))):
        sheet = book.create_sheet(title)
        for row in (["ue1", "ue2"], *values.tolist()):
            sheet.append(row)
    book.save(path)
    with (
        pytest.warns(fbl.Caution, match='sheet="Amplitudes"'),
        pytest.raises(fbl.InputError, match="dB"),
    ):
        fbl.load_draws(path)
    for how in ({"sheet": "SNR (dB)", "unit": "db"}, {"sheet": "amplitudes"}):
        with pytest.warns(fbl.Caution, match="sheet '"):
            np.testing.assert_allclose(fbl.load_draws(path, **how), GAINS)
    with pytest.raises(fbl.InputError, match="its sheets are"):
        fbl.load_draws(path, sheet="other")


def test_users_tables(tmp_path):
    cell, users = tmp_path / "cell.toml", tmp_path / "users.csv"
    cell.write_text("blocklength = 200\npower_budget = 1e6\nmax_error = 1e-5")
    for header in ("UE,path loss (dB)", "id,PL [dB]", "UE ID,coupling_loss_db"):
        users.write_text(f"{header}\na,60\nb,70")
        with pytest.warns(fbl.Caution, match="as a loss"):
            scenario = fbl.load_scenario(cell, users=users)
        assert scenario.names == ("a", "b")
        np.testing.assert_allclose(scenario.gains, [1e-6, 1e-7])
    for text, message in {
        "UE,RSRP (dBm)\na,-80": "Subtract the transmit power",
        "UE,rx_power_dbm\na,-80": "Subtract the transmit power",
        "UE,path loss\na,60": "must be in dB",
        "UE,path loss (dB)\na,-60": "negative",
        "UE,gain,path loss (dB)\na,1,60": "keep one",
    }.items():
        users.write_text(text)
        with pytest.raises(fbl.InputError, match=message):
            fbl.load_scenario(cell, users=users)


def test_the_command_says_what_was_read(cli, tmp_path):
    (tmp_path / "t.csv").write_text(table("time,ue1,ue2", GAINS, "123"))
    options = "--draws", tmp_path / "t.csv", "--max-error", "1e-5", "--method", "waterfill"
    code, out, err = cli("solve", *options, "--json")
    assert (code, len(json.loads(out))) == (0, 3)
    assert "read 3 draws × 2 users, as linear power gains; left out the column 'time'" in err


def test_implausible_snrs_are_doubted(cli, load):
    flags = "--gains", "1,1", "--max-error", "1e-5", "--method", "waterfill"
    assert "171 dB" in cli("solve", *flags, "--power-dbm", "67", "--noise-dbm", "-104")[2]
    assert "implausible" not in cli("solve", *flags)[2]
    with pytest.warns(fbl.Caution, match="-96 dB, which is implausible"):
        load("a,b\n1e-11,6e-11", PAIR.replace(gains=[1e-11] * 2))
