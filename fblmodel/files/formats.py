"""Recognise a file's format by its magic bytes, since its name may mislead.

A path goes in, and the format's name and the bytes come out. A known format that cannot be read is
refused, with advice on how to convert it.
"""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from fblmodel.errors import InputError
from fblmodel.files.decoding import MEGABYTE, read_bytes

TABLE_FORMATS = ("text", "xlsx")
_MAX_UNZIPPED_MB = 512
_HDF5 = b"\x89HDF\r\n"
_MATLAB_HEADER_BYTES = 512
_STARTS = {
    b"\x93NUMPY": "npy",
    b"MATLAB 5": "mat",
    _HDF5: "hdf5",
}
_SUFFIXES = {".npy": "npy", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"}
_BY_PANDAS = "convert it with pandas.read_{}(file).to_csv('table.csv', index=False)"
_FOREIGN = {
    b"PAR1": "a Parquet file; " + _BY_PANDAS.format("parquet"),
    b"ARROW1": "a Feather file; " + _BY_PANDAS.format("feather"),
    b"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted workbook; save it as xlsx or CSV",
    b"\xfd7zXZ": "an xz archive; unpack it first",
    b"BZh91AY": "a bzip2 archive; unpack it first",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    **dict.fromkeys((b"[[", b'{"', b"[{"), "a JSON file; " + _BY_PANDAS.format("json")),
    b"# Created by Octave": "in Octave's text format; save it with '-v7'",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which could run code; save plain numbers with numpy.save",
    ),
}


def read_file(path: Path, megabytes: int) -> tuple[str, bytes]:
    """Return the file's format and its bytes, which are unpacked if they are gzip."""
    data = read_bytes(path, megabytes)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(megabytes * MEGABYTE + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: this is not a readable gzip file ({error}).") from None
        _check_unpacked(path, len(data), megabytes)
    for start, advice in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {advice}.")
    if data.startswith(b"PK\x03\x04"):
        return _zip_format(path, data), data
    if data.startswith(_HDF5, _MATLAB_HEADER_BYTES):
        return ("mat73" if data.startswith(b"MATLAB") else "hdf5"), data
    for start, file_format in _STARTS.items():
        if data.startswith(start):
            return file_format, data
    return _SUFFIXES.get(path.suffix.lower(), "text"), data


def _check_unpacked(path: Path, size: int, megabytes: int) -> None:
    if size > megabytes * MEGABYTE:
        raise InputError(f"{path}: it unpacks to more than the limit of {megabytes} MB.")


def _zip_format(path: Path, data: bytes) -> str:
    """Say whether a zip archive is "npz" or "xlsx", and refuse any other."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except Exception as error:  # a damaged directory can raise nearly anything
        raise InputError(f"{path}: this is not a readable xlsx or .npz file ({error}).") from None
    _check_unpacked(path, sum(entry.file_size for entry in archive.infolist()), _MAX_UNZIPPED_MB)
    names = archive.namelist()
    if all(name.endswith(".npy") for name in names):
        return "npz"
    if "content.xml" in names:
        raise InputError(f"{path}: this is an OpenDocument (.ods) file; save it as xlsx or CSV.")
    if "[Content_Types].xml" not in names:
        raise InputError(f"{path}: this is a zip archive; unpack it first.")
    return "xlsx"
