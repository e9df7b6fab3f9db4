"""Draws are read from the array files of MATLAB, NumPy and HDF5."""

import gzip
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import fblmodel as fbl
from support.paths import DATA

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

H = np.array([[6 - 8j, 2j], [-3 + 4j, 1], [-1j, 3 + 1j]])
GAINS = np.array([[100, 4], [25, 1], [1, 10]], float)
POSITIONS = np.array([[10, 40], [25, 5], [1.5, 1.5]])
PAIR = fbl.Scenario([10, 10], 1e-5, 4, 200)


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for place, item in enumerate(items):
        cells[0, place] = item
    return cells


def save_v73(path, variables):
    """MATLAB's layout: reversed axes, complex numbers as pairs, and cells as references."""

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                write(node, field, inner)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])),
                "char",
            )
        elif (value := np.atleast_2d(value)).dtype == object:
            pool = group.file.require_group("#refs#")
            refs = [[write(pool, str(len(pool)), item).ref] for item in value.ravel()]
            node, kind = group.create_dataset(name, data=refs, dtype=h5py.ref_dtype), "cell"
        else:
            data = np.ascontiguousarray(value.T)
            pairs = [("real", float), ("imag", float)]
            data = data.view(pairs) if np.iscomplexobj(data) else data
            node, kind = group.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize(
    ("variables", "how"),
    [
        ({"ch": {"H": H, "fc": 3.5e9, "model": "UMa"}, "ue_pos": POSITIONS}, {}),
        ({"ch": {"H": H}, "other": POSITIONS}, {"variable": "ch.H"}),
        ({"G": GAINS, "cfg": {"weights": [1.0, 2.0]}, "t": [1.0, 2.0, 3.0]}, {}),
        ({"draws": GAINS}, {}),
        ({"snr_dB": 10 * np.log10(GAINS)}, {}),
        ({"H_re": H.real, "H_im": H.imag}, {}),
        ({"absH": abs(H)}, {}),
        ({"c": cell(H[:, 0], H[:, 1])}, {}),
        ({"c": cell(*H)}, {}),
        ({"c": cell(POSITIONS, H)}, {"variable": "c{2}"}),
        ({"ue": cell({"h": H[:, 0]}, {"h": H[:, 1]})}, {}),
        ({"H": H.T[:, None]}, {"axes": "user,draw"}),
    ],
)
def test_matlab(tmp_path, save, variables, how):
    save(tmp_path / "a.mat", variables)
    np.testing.assert_allclose(fbl.load_draws(tmp_path / "a.mat", PAIR, **how), GAINS)


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize(
    ("variables", "option"),
    [
        ({"ue_pos": POSITIONS}, "variable"),
        ({"ch": {"H": H}, "p": POSITIONS}, "variable"),
        ({"G_10dB": GAINS}, "unit"),
        ({"pathloss": GAINS}, "unit"),
        ({"c": cell(*H[:2])}, "axes"),
        ({"H": H.T}, "axes"),
    ],
)
def test_matlab_doubts(tmp_path, save, variables, option):
    save(tmp_path / "a.mat", variables)
    with pytest.raises(fbl.InputError, match=f"{option}="):
        fbl.load_draws(tmp_path / "a.mat", PAIR)


def test_archives(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", H=H, seed=1, objects=GAINS.astype(object))
    np.save(tmp_path / "a.npy", H[:, None, :, None])
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    np.savetxt(tmp_path / "a.csv.gz", GAINS)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/positions"], file["run/data"] = POSITIONS, 10 * np.log10(GAINS)
        file["run/data"].attrs["units"] = "dB"
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(fbl.load_draws(path), GAINS)


def test_antennas_and_cross_gains(tmp_path, cli):
    path = tmp_path / "a.npy"
    np.save(path, np.stack([0.6 * H.T, 0.8j * H.T]))
    with pytest.raises(fbl.InputError, match='axes="draw,user,antenna"'):
        fbl.load_draws(path)
    np.testing.assert_allclose(fbl.load_draws(path, axes="antenna,user,draw"), GAINS)
    cross = np.array([[[10, 0.1], [0.2, 20]], [[30, 0.3], [0.4, 40]], [[5, 0], [0.5, 6]]])
    np.save(path, cross)
    for axes in ("draw,user,user", ("draw", "receiver", "transmitter")):
        np.testing.assert_array_equal(fbl.load_draws(path, PAIR, axes=axes), cross)
    np.testing.assert_array_equal(fbl.load_draws(path, axes="draw,transmitter,receiver"), cross.mT)
    flags = "--draws-axes", "draw,user,user", "--max-error", "1e-5", "--method", "equal-power"
    assert "3 draws × 2 users × 2 users" in cli("solve", "--draws", path, *flags)[1]
    for axes, message in {"draw,user": "names 2", "draw,draw": "one user", "usr": "'user'"}.items():
        with pytest.raises(fbl.InputError, match=message):
            fbl.load_draws(path, axes=axes)


def test_other_formats_are_named(tmp_path):
    (tmp_path / "parquet").write_bytes(b"PAR1\0")
    (tmp_path / "xls").write_bytes(b"\xd0\xcf\x11\xe0")
    (tmp_path / "gzip").write_bytes(gzip.compress(b"1,2\n" * 100)[:-9])
    with zipfile.ZipFile(tmp_path / "ods", "w") as archive:
        archive.writestr("content.xml", "")
    for path in tmp_path.iterdir():
        with pytest.raises(fbl.InputError, match=f": this is .*{path.name}"):
            fbl.load_draws(path)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


@pytest.mark.parametrize(
    ("name", "save", "names"),
    [
        ("a.mat", savemat, cell("b", "aa")),
        ("a.mat", lambda path, fields: savemat(path, {"ch": fields}), ["b", "aa"]),
        ("a.mat", save_v73, cell("b", "aa")),
        ("a.npz", lambda path, fields: np.savez(path, **fields), ["b", "aa"]),
        ("a.h5", save_hdf5, ["b", "aa"]),
    ],
)
def test_a_unit_and_names_beside_the_array(tmp_path, name, save, names):
    save(tmp_path / name, {"G": 10 * np.log10(GAINS), "unit": "dB", "names": names})
    found = fbl.load_draws(tmp_path / name, PAIR.replace(names=["aa", "b"]))
    np.testing.assert_allclose(found, GAINS[:, ::-1])


@pytest.mark.parametrize(
    ("name", "more_db"), [("with_string.mat", 0), ("names_v73.mat", 0), ("units_v73.mat", 10)]
)
def test_matlab_files_with_text(name, more_db):
    found = fbl.load_draws(DATA / "files" / name, PAIR.replace(names=["a", "b"]))
    np.testing.assert_allclose(10 * np.log10(found) - more_db, [[3, -6], [-2, 7], [5, 1]])


def test_what_matlab_hides_is_said_or_skipped(tmp_path):
    with pytest.warns(fbl.Caution, match="save a string with char"):
        fbl.load_draws(DATA / "files" / "with_string.mat")
    with pytest.raises(fbl.InputError, match="variables are first, second;"):
        fbl.load_draws(DATA / "files" / "with_workspace.mat")
    for variables in ({"H": csc_array(GAINS)}, {"ch": {"H": csc_array(GAINS)}}):
        savemat(tmp_path / "a.mat", variables)
        with pytest.raises(fbl.InputError, match=r"H is sparse \(save it with full"):
            fbl.load_draws(tmp_path / "a.mat")


@pytest.mark.parametrize("owner", ["/", "run", "run/H"])
@pytest.mark.parametrize("names", [np.array([b"b", b"a"]), ["b", "a"], "b, a"])
def test_attributes_give_the_unit_and_the_names(tmp_path, owner, names):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/H"] = 10 * np.log10(GAINS)
        file.attrs["unit" if owner != "/" else "author"] = "linear"  # the nearest one holds
        file[owner].attrs.update({"Units": np.bytes_("dB"), "names": names})
    found = fbl.load_draws(tmp_path / "a.h5", PAIR.replace(names=["a", "b"]))
    np.testing.assert_allclose(found, GAINS[:, ::-1])
    np.testing.assert_allclose(fbl.load_draws(tmp_path / "a.h5", columns=["a"]), GAINS[:, 1:])
    with pytest.warns(fbl.Caution, match="names b, a do not fit"):
        fbl.load_draws(tmp_path / "a.h5", PAIR.replace(names=["x", "y"]))
