"""Draws are read from chosen columns of a trace, and the advice in a refusal works."""

import ast
import gzip
import json
import re
import shlex
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import fblmodel as fbl
from fblmodel.files.draws import body
from support.paths import DATA

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

DB = np.array([[3, -6], [-2, 7], [5, 1]])
G = 10 ** (DB / 10)
UNNAMED = fbl.Scenario([1, 1], 1e-5, 10, 200)
NAMED = UNNAMED.replace(names=["a", "b"])
ALONE = fbl.Scenario([1], 1e-5, 10, 200)
TRACES = {
    "packet_trace.tsv": ({"user_column": "rnti", "value_column": "SINR(dB)"}, G),
    "pathloss_trace.tsv": ({"user_column": "IMSI", "value_column": "pathLoss(dB)"}, G / 1e8),
    "ue_metrics.csv": (
        {"user_column": "ue_id", "value_column": "dl_sinr_db", "draw_column": "time"},
        G,
    ),
}
FORMS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "trailing tabs": lambda text: text.replace(",", "\t").replace("\n", "\t\n").encode(),
    "spaces": lambda text: text.replace(",", "  ").encode(),
    "bars": lambda text: text.replace(",", "|").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "full-width digits": lambda text: text.replace("250", "２５０", 1).encode(),
    "% header": lambda text: ("% " + text.replace(",", "\t")).encode(),
    "# header": lambda text: ("# " + text.replace(",", " ")).encode(),
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t.csv"

    return save


def table(header, values):
    return "\n".join([header, *(",".join(map(repr, row)) for row in values.tolist())])


def advised_keywords(message):
    call = ast.parse(f"f({re.search(r'(?:as in|columns:) ([a-z_]+=.*)', message)[1]})", mode="eval")
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.body.keywords}


def advice(path, scenario=None, **how):
    """The keywords that a refusal ends with."""
    with pytest.raises(fbl.InputError) as refused:
        fbl.load_draws(path, scenario, **how)
    assert "axes=" not in str(refused.value)
    return advised_keywords(str(refused.value))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TRACES)
def test_a_trace_reads_alike_in_every_form_and_by_its_advice(save, name, form):
    path = save(FORMS[form]((DATA / "files" / name).read_text().replace("\t", ",")))
    how, gains = TRACES[name]
    np.testing.assert_allclose(fbl.load_draws(path, **how), gains)
    np.testing.assert_allclose(fbl.load_draws(path, **advice(path)), gains)


@pytest.mark.parametrize("name", TRACES)
def test_the_command_takes_its_advice(cli, name):
    path, flags = DATA / "files" / name, ("--max-error", "1e-5", "--method", "waterfill", "--json")
    refusal = cli("solve", "--draws", path, *flags)[2]
    assert "--draws-axes" not in refusal
    advised = shlex.split(re.search(r"(?:as in|columns:) (--.*)", refusal)[1])
    code, out, err = cli("solve", "--draws", path, *advised, *flags)
    assert (code, len(json.loads(out))) == (0, 3)
    assert "read 3 draws × 2 users" in err
    assert advice(path, axes="user,draw") == advice(path) == advice(path, NAMED)


def test_the_cut_is_noted():
    with pytest.warns(fbl.Caution, match="cut to the 3 draws of the user '2'.*1 of 7 rows"):
        fbl.load_draws(DATA / "files" / "packet_trace.tsv", user_column=6, value_column="sinr")


@pytest.mark.parametrize(
    "text",
    [
        table("bler,snr 1,snr 2", np.column_stack([[0.3, 0.1, 0.2], G])),
        table("Anna,Max,Bo", np.insert(G, 1, 9, axis=1)),
        "ue1,mode,ue2\n" + "\n".join(f"{a},DL,{b}" for a, b in G),
        "t,ue,gain\n" + "\n".join(f"{k // 3},{k % 2},{g}" for k, g in enumerate(G.flat)),
    ],
)
def test_advice_works_when_followed(save, text):
    how = advice(save(text))
    np.testing.assert_allclose(fbl.load_draws(save(text), **how), G)


def test_metrics_of_one_link_are_doubted_as_users(save):
    path = save("sinr,bler\n2.5,0.1\n1.5,0.3")
    with pytest.warns(fbl.Caution, match="'bler' taken for users"):
        fbl.load_draws(path)
    np.testing.assert_array_equal(fbl.load_draws(path, ALONE), [[2.5], [1.5]])


@pytest.mark.parametrize(
    ("header", "columns", "scenario", "order"),
    [
        ("time,x,Max", ["Max", "time"], None, [2, 0]),
        ("time,x,Max", "max, 1", NAMED, [2, 1]),
        ("b,x,a", ["b", "a"], NAMED, [2, 0]),
        ("x,snr_1,snr_2", np.array([2, 1]), UNNAMED.replace(names=["ue1", "ue2"]), [2, 1]),
        ("time,2,1", ["1", 0], None, [2, 0]),
        ("", [0, 2], NAMED, [0, 2]),
    ],
)
def test_a_choice_beats_every_guess(save, header, columns, scenario, order):
    values = np.column_stack([[1.0, 2, 3], G])
    found = fbl.load_draws(save(table(header, values)), scenario, columns=columns)
    np.testing.assert_array_equal(found, values[:, order])


def test_columns_of_arrays_and_users_of_other_layouts(tmp_path, save):
    savemat(tmp_path / "a.mat", {"PL": [[41.5, 77], [18.2, 69], [63.9, 85]]})
    found = fbl.load_draws(tmp_path / "a.mat", unit="loss-db", columns=[1])
    np.testing.assert_allclose(-10 * np.log10(found), [[77], [69], [85]])
    with pytest.warns(fbl.Caution, match="left out the first column;"):
        fbl.load_draws(tmp_path / "a.mat", unit="loss-db", index="first")
    np.save(tmp_path / "a.npy", cross := np.arange(18.0).reshape(2, 3, 3))
    found = fbl.load_draws(tmp_path / "a.npy", axes="draw,user,user", columns=[2, 0])
    np.testing.assert_array_equal(found, cross[:, ::-2, ::-2])
    found = fbl.load_draws(save("a,1,5\nb,3,2"), axes="user,draw", columns=["b"])
    np.testing.assert_array_equal(found, [[3], [2]])
    name = "ue_metrics.csv"
    found = fbl.load_draws(DATA / "files" / name, **TRACES[name][0], columns=["42"])
    np.testing.assert_allclose(found, G[:, 1:])


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"columns": ["snr"]}, r"no column 'snr'.* 0 'time' \(250\), 1 'ue_id' \(41\)"),
        ({"columns": [8]}, "no column 8"),
        ({"columns": [-1]}, "no column -1"),
        ({"columns": [1.5]}, "no column 1.5"),
        ({"columns": []}, "must list"),
        ({"columns": 4}, "must list"),
        ({"columns": [4, "dl_sinr_db"]}, "chosen twice"),
        ({"value_column": 4}, "both a user column and a value column"),
        ({"user_column": 1, "value_column": "rsrp"}, "received power"),
        ({"user_column": 1, "value_column": 4, "draw_column": "cell"}, "row 4.*twice"),
        (
            {"user_column": 1, "value_column": 4, "draw_column": "dl_mcs"},
            "'11' has no row for the user",
        ),
        ({"user_column": 1, "value_column": 4, "axes": "user,draw"}, "leave out axes="),
    ],
)
def test_a_bad_choice_is_explained(how, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.load_draws(DATA / "files" / "ue_metrics.csv", **how)


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("header", ["b a", "b,a", "b\ta", "B, A", "seed 42\nb a", "b a\nrun one"])
def test_the_header_of_savetxt(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "t.txt", G[:, ::-1], delimiter=delimiter, header=header)
    np.testing.assert_array_equal(fbl.load_draws(tmp_path / "t.txt", NAMED), G)


def test_a_comment_is_not_always_a_header(tmp_path):
    np.savetxt(tmp_path / "t.txt", DB, header="ue1 (dB) ue2 (dB)")
    np.testing.assert_allclose(fbl.load_draws(tmp_path / "t.txt"), G)
    np.savetxt(tmp_path / "t.txt", G, header="gains")
    np.testing.assert_array_equal(fbl.load_draws(tmp_path / "t.txt"), G)
    for comment in ("exported today", "snr=10 seed=1", "a test", "ue1 ue2"):
        np.savetxt(tmp_path / "t.txt", G, header=comment)
        with pytest.warns(fbl.Caution, match="taken for a comment"):
            np.testing.assert_array_equal(fbl.load_draws(tmp_path / "t.txt", NAMED), G)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_comment_of_one_word_over_whole_numbers(tmp_path, delimiter):
    gains = [[4, 2], [3, 9], [5, 7]]
    np.savetxt(tmp_path / "t.txt", gains, "%d", delimiter, header="Rayleigh")
    np.testing.assert_array_equal(fbl.load_draws(tmp_path / "t.txt"), gains)


def test_one_id_in_two_cells_is_pointed_out(save):
    path = save("Time,CellId,RNTI,IMSI,sinr\n0,1,1,20,4\n0,2,1,3,9\n1,1,1,20,5\n1,2,1,3,8\n")
    with pytest.warns(fbl.Caution, match="RNTI 1 appears under more than one CellId"):
        fbl.load_draws(path, user_column="RNTI", value_column="sinr")
    with pytest.warns(fbl.Caution, match="the users are 3, 20") as notes:
        gains = fbl.load_draws(path, user_column="IMSI", value_column="sinr")
    assert gains.tolist() == [[9, 4], [8, 5]]
    assert not any("appears under" in str(note.message) for note in notes)


def test_columns_in_the_order_of_text_are_pointed_out(save):
    path = save(table("ue1,ue10,ue11,ue2", np.hstack([G, G])))
    cell = fbl.Scenario([1] * 4, 1e-5, 10, 200)
    with pytest.warns(fbl.Caution, match="not in the order of their numbers"):
        fbl.load_draws(path, cell)
    with warnings.catch_warnings(action="error"):
        found = fbl.load_draws(path, cell, columns=["ue1", "ue2", "ue10", "ue11"])
    np.testing.assert_array_equal(found, G[:, [0, 1, 1, 0]])


@pytest.mark.parametrize("header", ["R,T", "T,R", "Anna,Point", "DB1,DB2", "db_1,db_2", "I1,Q1"])
def test_the_count_of_users_beats_a_guess(save, header):
    np.testing.assert_array_equal(fbl.load_draws(save(table(header, G)), UNNAMED), G)


@pytest.mark.parametrize("text", [table("time,ue1", G), "t,Anna\n1,5\n2,3\n4,1"])
def test_a_time_does_not_stand_in_for_a_missing_user(save, text):
    with pytest.raises(fbl.InputError, match="for 2 users"):
        fbl.load_draws(save(text), UNNAMED)


@pytest.mark.parametrize("separator", [b",", b" ", b"\t", b";"])
@pytest.mark.parametrize("above", [b"", b"1,2\n" * 50_000], ids=["first", "late"])
def test_a_row_that_is_too_wide_is_refused_unsplit(save, separator, above):
    with pytest.raises(fbl.InputError, match="cells; the limit is 10,000 users"):
        fbl.load_draws(save(gzip.compress(above + (b"1.5" + separator) * 10**6 + b"1\n")))


def test_a_transposed_table_may_be_wider(save):
    path = save(("a" + ",1.5" * 60_000 + "\n") + ("b" + ",2.5" * 60_000))
    np.testing.assert_array_equal(fbl.load_draws(path, axes="user,draw"), [[1.5, 2.5]] * 60_000)


def test_a_long_trace_is_read_in_blocks(save, monkeypatch):
    monkeypatch.setattr(body, "_BLOCK_BYTES", 5000)
    gains = np.random.default_rng(0).exponential(size=(1000, 2))
    lines = [f"{k // 2},DL,ue{k % 2},{g!r}" for k, g in enumerate(gains.ravel().tolist())]
    lines[1500:1500] = ["Mean,DL,ue0,1.5"]
    how = {"user_column": 2, "value_column": 3, "draw_column": 0}
    np.testing.assert_array_equal(fbl.load_draws(save("\n".join(lines)), **how), gains)
    for fault in ("7,DL,ue0,True", "7,DL,ue0,1,5", "7,DL,,1.5", "7,DL,ue0"):
        with pytest.raises(fbl.InputError, match="row 901, column"):
            fbl.load_draws(save("\n".join([*lines[:900], fault, *lines[900:]])), **how)


def test_a_trace_without_a_unit_says_that_it_was_read_as_linear(save):
    path = save("slot,rnti,sinr\n0,1,9.4\n0,2,6.3\n1,1,2.8\n1,2,6.6\n")
    how = {"user_column": "rnti", "value_column": "sinr"}
    with pytest.warns(fbl.Caution) as warned:
        assert fbl.load_draws(path, **how)[0, 0] == 9.4
    assert any("states no unit" in str(w.message) for w in warned)
    with pytest.warns(fbl.Caution) as warned:
        assert fbl.load_draws(path, unit="linear", **how)[0, 0] == 9.4
    assert not any("states no unit" in str(w.message) for w in warned)


def test_a_refusal_names_the_keyword_of_load_draws(save):
    with pytest.raises(fbl.InputError, match='give unit="db"'):
        fbl.load_draws(save("ue1,ue2\n-3.5,2\n1,4\n"))
    with pytest.raises(fbl.InputError, match=r"draw_column is .* one title"):
        fbl.load_draws(save("a,b,c\n1,2,3\n"), user_column=0, value_column=1, draw_column=[0, 2])
