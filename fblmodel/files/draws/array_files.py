"""List the variables of NumPy, MATLAB and HDF5 files, by walking their structs, cells and groups.

A file's bytes go in, and a flat list of `StoredArray` comes out. Nothing is unpickled.
"""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fblmodel.labels.matching import normalised

UNIT_FIELDS = ("unit", "units")
NAME_FIELDS = ("names", "users", "usernames", "uenames", "labels")
_NUMBERS = "iufc"
_MAT_NUMBERS = ("double", "single", "int", "uint")
_SPARSE = "is sparse (save it with full)"
_OBJECT = "cannot be read (save a string with char or cellstr, and a table with table2array)"


class StoredArray(NamedTuple):
    """This describes one variable of a file, and loads its values on demand."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]  # so that the size can be refused first
    stacked: bool = False  # cells or structs, along the first axes
    is_text: bool = False
    unreadable_reason: str = ""  # what it is, if it cannot be read, and how to save it


def _text(name: str, texts: Any) -> StoredArray:
    """Return a variable that holds text."""
    return StoredArray(name, np.shape(texts), lambda: np.asarray(texts), is_text=True)


def _unreadable(name: str, why: str) -> StoredArray:
    """Return a placeholder for a variable that cannot be read, with the reason."""
    return _text(name, [])._replace(unreadable_reason=why)


def variables_of(file_format: str, data: bytes) -> list[StoredArray]:
    readers = {"npy": _npy, "npz": _npz, "mat": _mat, "mat73": _mat73, "hdf5": _hdf5}
    return list(readers[file_format](io.BytesIO(data)))


def _npy(file: io.BytesIO) -> Iterator[StoredArray]:
    values = np.lib.format.read_array(file, allow_pickle=False)
    if values.dtype.kind not in _NUMBERS:
        raise ValueError(f"it holds {values.dtype}")
    yield StoredArray("", values.shape, lambda: values)


def _npz(file: io.BytesIO) -> Iterator[StoredArray]:
    archive, npy = zipfile.ZipFile(file), np.lib.format
    for name in archive.namelist():
        entry = archive.open(name)
        is_version_1 = npy.read_magic(entry) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(entry)
        if dtype.kind in _NUMBERS + "US":
            load = partial(npy.read_array, archive.open(name), allow_pickle=False)
            yield StoredArray(name.removesuffix(".npy"), shape, load, is_text=dtype.kind in "US")


def _mat(file: io.BytesIO) -> Iterator[StoredArray]:
    """Yield the variables of a MATLAB file from before version 7.3."""
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    def load(name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    try:
        listing = whosmat(file)
    except TypeError:  # whosmat fails on a string or a table, so ask it about each variable
        listing = []
        for _, single in varmats_from_mat(file):
            try:
                listing += whosmat(single)
            except TypeError:
                yield _unreadable("a MATLAB object", _OBJECT)
    for name, shape, kind in listing:
        if kind == "sparse":
            yield _unreadable(name, _SPARSE)
        elif kind.startswith(_MAT_NUMBERS) and name != "__function_workspace__":
            yield StoredArray(name, shape, partial(load, name))
        elif kind in ("struct", "cell", "char"):
            yield from _mat_value(name, load(name))


def _mat_value(name: str, value: Any) -> Iterator[StoredArray]:
    """Yield the arrays in a MATLAB value, going down into its structs and cells."""
    if type(value) is not np.ndarray:
        yield _unreadable(name, _OBJECT if isinstance(value, np.ndarray) else _SPARSE)
        return
    if value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _mat_value(f"{name}.{field}", inner)
    elif value.dtype.kind == "O":
        yield from _cells(name, value, _mat_value)
    elif value.dtype.kind in _NUMBERS:
        yield StoredArray(name, value.shape, lambda: value)
    elif value.dtype.kind == "U":
        yield _text(name, value)


def _cells(
    name: str, cells: Any, walk: Callable[[str, Any], Iterator[StoredArray]]
) -> Iterator[StoredArray]:
    """Yield each cell as `name{k}`, and, if they are alike, all of them stacked as `name`."""
    by_field: dict[str, list[StoredArray]] = {}
    for place, cell in enumerate(cells.ravel(order="F"), start=1):
        full_name = f"{name}{{{place}}}"
        for variable in walk(full_name, cell):
            by_field.setdefault(variable.name.removeprefix(full_name), []).append(variable)
            yield variable
    for field, parts in by_field.items():
        if len(parts) == cells.size and len({part.shape for part in parts}) == 1:
            shape = (*cells.shape, *parts[0].shape)
            stacked = cells.size > 1 and math.prod(parts[0].shape) > 1
            load = partial(_stack, parts, cells.shape)
            is_text = any(part.is_text for part in parts)
            yield StoredArray(name + field, shape, load, stacked, is_text)


def _stack(parts: list[StoredArray], shape: tuple[int, ...]) -> Any:
    """Load the cells into one array, whose first axes have `shape` in MATLAB's order."""
    stack = np.stack([part.load() for part in parts])
    return stack[np.arange(len(parts)).reshape(shape, order="F")]


def _datasets(group: Any) -> list[tuple[str, Any]]:
    """Return the datasets under a group, with their names, if their values are in this file."""
    import h5py

    nodes: list[tuple[str, Any]] = []
    group.visititems(lambda name, node: nodes.append((name, node)))
    return [
        (name, node)
        for name, node in nodes
        if isinstance(node, h5py.Dataset) and node.shape is not None
        if not (node.is_virtual or node.external)
    ]


def _is_numeric(dataset: Any) -> bool:
    return dataset.dtype.kind in _NUMBERS or dataset.dtype.names == ("real", "imag")


def _numbers(dataset: Any) -> Any:
    """Load a dataset, joining any real and imaginary fields into complex numbers."""
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _attribute(node: Any, name: str) -> list[str]:
    """Return an HDF5 attribute as a list of texts."""
    values = np.ravel(node.attrs.get(name, "")).tolist()
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]


def _hdf5_texts(root: Any) -> Iterator[StoredArray]:
    """Yield the datasets of text, and, as `owner/attribute`, the attributes of units or names."""
    import h5py

    nodes = [("", root)]
    root.visititems(lambda name, node: nodes.append((name, node)))
    for name, node in nodes:
        for key in node.attrs:
            if normalised(key) in (*UNIT_FIELDS, *NAME_FIELDS):
                yield _text(f"{name}/{key}".lstrip("/"), _attribute(node, key))
    for name, dataset in _datasets(root):
        if h5py.check_string_dtype(dataset.dtype):
            load = partial(dataset.asstr(errors="replace").__getitem__, ())
            yield StoredArray(name, dataset.shape, load, is_text=True)


def _hdf5(file: io.BytesIO) -> Iterator[StoredArray]:
    import h5py

    yield from _hdf5_texts(root := h5py.File(file))
    for name, dataset in _datasets(root):
        if "MATLAB_class" in dataset.attrs:
            yield from _mat73_node(name.replace("/", "."), dataset)
        elif _is_numeric(dataset):
            yield StoredArray(name, dataset.shape, partial(_numbers, dataset))


def _mat73(file: io.BytesIO) -> Iterator[StoredArray]:
    """Yield the variables of a MATLAB file of version 7.3, which is HDF5 inside."""
    import h5py

    yield from _hdf5_texts(root := h5py.File(file))
    yield from _mat73_node("", root)


def _mat73_node(name: str, node: Any) -> Iterator[StoredArray]:
    """Yield the arrays under a node. MATLAB stores axes in reverse, and a cell as a reference."""
    import h5py

    if isinstance(node, h5py.Group):
        for field, dataset in _datasets(node):
            full_name = f"{name}.{field}".replace("/", ".").lstrip(".")
            if field.startswith("#"):
                continue
            if "MATLAB_sparse" not in dataset.parent.attrs:
                yield from _mat73_node(full_name, dataset)
            elif full_name.endswith(".jc"):  # one of its three arrays
                yield _unreadable(full_name.removesuffix(".jc"), _SPARSE)
    elif "MATLAB_object_decode" in node.attrs:
        yield _unreadable(name, _OBJECT)
    elif h5py.check_ref_dtype(node.dtype):
        yield from _cells(
            name, node[()].T, lambda full_name, cell: _mat73_node(full_name, node.file[cell])
        )
    elif _is_numeric(node) and "MATLAB_empty" not in node.attrs:
        kind = _attribute(node, "MATLAB_class")[0] or "double"
        if kind.startswith(_MAT_NUMBERS):
            yield StoredArray(name, node.shape[::-1], lambda: _numbers(node).T)
        elif kind == "char" and node.ndim == 2:
            yield _text(name, ["".join(map(chr, row)) for row in node[()].T])
