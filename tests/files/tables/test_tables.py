"""Tables of users and of draws read alike in every format and encoding."""

import io
import pickle

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import fblmodel as fbl
from fblmodel.helpers import validation
from support.paths import DATA
from support.scenarios import CAPS, EXAMPLE

USERS = (DATA / "users.csv").read_text()
DRAWS = (DATA / "draws.csv").read_text()
NAMES = ("brake", "steering", "lidar", "video")
GAINS = np.loadtxt(DATA / "draws.csv", delimiter=",", skiprows=1)
NAMED = EXAMPLE.replace(names=NAMES)


def workbook(text):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["A title"])
    for line in text.splitlines():
        book.active.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(buffer)
    return buffer.getvalue()


def save(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def load_users(tmp_path, content, **more):
    cell = save(tmp_path, "blocklength = 200\npower_budget = 4", "cell.toml")
    return fbl.load_scenario(cell, users=save(tmp_path, content), **more)


FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows lines": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) for line in text.split()
    ),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " ,  "),
    "title": lambda text: "Cell 7, run 3\n\n" + text,
    "padded title": lambda text: "Measured in 2026,,,\n,,,\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "comments": lambda text: "# exported\n" + text + "# end\n",
    "remarks": lambda text: text.replace("\n", ",Remarks\n", 1),
    "index": lambda text: "".join(f"{i or ''},{line}\n" for i, line in enumerate(text.split())),
    "header case": lambda text: text.replace("max_error", "Max Error").replace("gain", " GAIN"),
    "exponents": lambda text: text.replace("0.00001", "1E-05").replace("0.52", "5.2e−1"),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table_read_alike(tmp_path, form):
    expected = fbl.Scenario([0.52, 1.05, 1.48, 2.25], CAPS, 4, 200, names=NAMES)
    assert load_users(tmp_path, FORMS[form](USERS)) == expected
    np.testing.assert_array_equal(fbl.load_draws(save(tmp_path, FORMS[form](DRAWS)), NAMED), GAINS)


def test_units_in_headers(tmp_path):
    text = "User;Gain (dB);Max error (%);min_rate_bits\nA;−3,5;0,001;1\nB;10;1;\n"
    scenario = load_users(tmp_path, text)
    np.testing.assert_allclose(scenario.gains, [10**-0.35, 10])
    np.testing.assert_allclose(scenario.max_error, [1e-5, 1e-2])
    np.testing.assert_allclose(scenario.constraints[0].rate, [np.log(2), 0])


def test_a_code_page_is_guessed_aloud_or_stated(tmp_path):
    with pytest.warns(fbl.Caution, match="cp1252"):
        assert (
            load_users(tmp_path, USERS.replace("brake", "Tür").encode("cp1252")).names[0] == "Tür"
        )
    russian = USERS.replace("brake", "тормоз").encode("cp1251")
    assert load_users(tmp_path, russian, encoding="cp1251").names[0] == "тормоз"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (USERS.replace("1.05", "-7"), r"row 3, column 2 \(gain\).*Was it in dB"),
        (USERS.replace("0.00001", "0.99999"), "row 2, column 3.*reliability"),
        (USERS.replace("1.48", ""), "row 4, column 2.*empty"),
        (USERS.replace("1.48", "3 dB"), "row 4, column 2.*unit in the key"),
        (USERS.replace("1.48", "10²"), "row 4, column 2.*not a number"),
        (USERS.replace("video", "brake"), "row 5.*duplicate of.*row 2"),
        ("name,gain,max_error\nZo\u00eb 1,1,1e-5\nZoe\u0308\u00a01,2,1e-5", "duplicate"),
        (USERS.replace("max_error", "max_eror"), "row 1, column 3.*Did you mean 'max_error'"),
        (USERS.replace("gain", "gain (dBm)"), "column 2.*gain_db"),
        (USERS.replace("1.05", "1,05"), "row 3.*semicolons"),
        (USERS + "Total,5.3,0.00066\n", "row 6.*summary"),
        ("name,gain,gain_db,max_error\na,1,0,1e-5", "row 2.*both gain and gain_db"),
        ("name;gain;max_error\na;1,250;1E-05", "row 2, column 2.*ambiguous"),
        ("name;gain;max_error\na;1.250;0,001", "ambiguous"),
        ("name,a,b\ngain,1,2\nmax_error,1e-5,1e-4", "transposed"),
        ("a,1,1e-5\nb,2,1e-5", "no header"),
        ("name,gain,max_error\n", "from 1 to"),
        ("gain,max_error\n" + "1,1e-5\n" * 10_001, "10,000 users"),
        ("name,distance,max_error\na,10,1e-5", "path_loss"),
        (USERS.replace("brake", "öäüéè").encode() + b"\xeb,1,1e-5", "row 6.*0xeb"),
        (b"", "empty"),
        (b"PK\x03\x04junk", "xlsx"),
        (b"\xd0\xcf\x11\xe0junk", "save it as xlsx"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_users_table_is_explained(tmp_path, text, message):
    with pytest.raises(fbl.InputError, match=f"table.csv.*{message}"):
        load_users(tmp_path, text)


def test_draw_columns_are_matched_by_name(tmp_path):
    text = "\n".join(",".join(line.split(",")[::-1]) for line in DRAWS.upper().split())
    np.testing.assert_array_equal(fbl.load_draws(save(tmp_path, text), NAMED), GAINS)


def test_a_plain_matrix_needs_no_header(tmp_path):
    np.savetxt(tmp_path / "spaces.txt", GAINS)
    np.save(tmp_path / "g.npy", GAINS)
    savemat(tmp_path / "g.mat", {"G": GAINS, "seed": 1})
    save(tmp_path, DRAWS.split("\n", 1)[1])
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(fbl.load_draws(path, NAMED), GAINS)


def test_complex_coefficients_become_gains_aloud(tmp_path):
    h = np.array([[3 + 4j, -1, 1j, 0.5 - 0.5j]])
    np.save(tmp_path / "h.npy", h)
    savemat(tmp_path / "h.mat", {"H": h})
    save(tmp_path, "3+4i,-1,(1j),0.5 - 0.5i")
    for path in tmp_path.iterdir():
        with pytest.warns(fbl.Caution, match=r"\|h\|²"):
            np.testing.assert_allclose(fbl.load_draws(path, NAMED), [[25, 1, 1, 0.5]])


def test_draws_in_decibels(tmp_path):
    by_header = save(tmp_path, "brake (dB),steering_db,lidar [dB],video (linear)\n10,0,-10,3")
    np.testing.assert_allclose(fbl.load_draws(by_header, NAMED), [[10, 1, 0.1, 3]])
    by_option = save(tmp_path, "Gains in dB\n10,0,-10,20")
    np.testing.assert_allclose(fbl.load_draws(by_option, NAMED, unit="db"), [[10, 1, 0.1, 100]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DRAWS.replace("0.33", ""), r"row 3, column 2 \(steering\).*empty"),
        (DRAWS.replace(",2.25", ""), "row 2, column 4.*empty"),
        (DRAWS.replace("0.33", "-3"), 'row 3, column 2.*unit="db"'),
        (DRAWS.replace("0.33", "1e999j"), "row 3, column 2.*inf"),
        (DRAWS.replace("0.33", "nan"), "row 3, column 2.*nan"),
        (DRAWS.replace("video", "vidoe"), "'vidoe' is no user. Did you mean 'video'"),
        (DRAWS.replace("video", "lidar"), "duplicate"),
        (DRAWS.replace(",video", ""), "3 names"),
        ("Gain (dB)\n" + DRAWS, "ambiguous"),
        ("0.5,oops,1,2\n1,1,2,2", "row 1, column 2"),
        ("oops,0.5,1,2\n1,1,2,2", "row 1, column 1"),
        ("0,1,2,3\n0.5,1,1.5,2", "header or a draw"),
        ("9,2\n3,4\n5,6\n7,8", "transposed"),
        ("trial 1,trial 2,trial 3,trial 4\n1,2,3,4\n.5,.6,.7,.8", "counts draws"),
        ("brake,1,2\nsteering,3,4\nlidar,5,6\nvideo,7,8", "transposed"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_draws_table_is_explained(tmp_path, text, message):
    with pytest.raises(fbl.InputError, match=f"table.csv.*{message}"):
        fbl.load_draws(save(tmp_path, text), NAMED)


def test_what_cannot_be_told_from_the_file_is_said(tmp_path):
    with pytest.warns(fbl.Caution, match="transposed"):
        fbl.load_draws(save(tmp_path, "2,1,1,1\n" * 4), NAMED)
    with pytest.warns(fbl.Caution, match="do not multiply"):
        fbl.load_draws(DATA / "draws.csv", NAMED.replace(gains=[1e-11] * 4))


def test_binary_files_are_never_unpickled_or_guessed_at(tmp_path):
    np.save(tmp_path / "objects.npy", GAINS.astype(object))
    save(tmp_path, pickle.dumps(GAINS), "pickle.npy")
    savemat(tmp_path / "two.mat", {"G": GAINS, "H": 2 * GAINS})
    save(tmp_path, b"MATLAB 7.3".ljust(124) + b"\x00\x02IM", "new.mat")
    for name, message in {
        "objects.npy": "plain numbers",
        "pickle.npy": "plain numbers",
        "two.mat": "G, H",
        "new.mat": "not a readable .mat",
        "absent.csv": "cannot be read",
    }.items():
        with pytest.raises(fbl.InputError, match=message):
            fbl.load_draws(tmp_path / name, NAMED)
    np.testing.assert_array_equal(
        fbl.load_draws(tmp_path / "two.mat", NAMED, variable="H"), 2 * GAINS
    )


def test_limits_refuse(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(513 * 2**20)
    with pytest.raises(fbl.InputError, match="512 MB"):
        fbl.load_draws(tmp_path / "huge.csv")
    monkeypatch.setattr(validation, "MAX_DRAWS", 2)
    with pytest.raises(fbl.InputError, match="limit is 2"):
        fbl.load_draws(DATA / "draws.csv")
