"""Store a study in a folder, so that it can be resumed and read back.

The folder holds a record of the settings, a summary table, and a file for each finished part. A
part is a run of draws for one scheme at one point. Every write is atomic.
"""

import io
import json
import platform
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fblmodel.errors import Caution, InputError
from fblmodel.helpers.atomic_write import UNFINISHED, write_atomically
from fblmodel.helpers.escaping import from_spreadsheet_text
from fblmodel.results.tables import csv_bytes
from fblmodel.studies.summary import Part, count
from fblsolvers.catalog import Package
from fblsolvers.outcome import Status

FORMAT_VERSION = 2
RECORD, SUMMARY = "study.json", "summary.csv"
GLOBALS = "globals"  # the setting for what a user's functions read; format 1 lacks it
_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "highspy", "scs", "pyomo", "casadi")
_TEXT_COLUMNS = ("scheme", "metric", "reference")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_atomically(path, csv_bytes(table))


def claim(folder: Path, settings: dict[str, Any]) -> None:
    """Start the study in `folder`, or make sure that the study there is this one."""
    versions = {
        "fblmodel": Package("fblmodel").version or "missing",
        "python": platform.python_version(),
    }
    versions |= {name: Package(name).version or "missing" for name in (*_PACKAGES, "pyscipopt")}
    record: dict[str, Any]
    if not (folder / RECORD).exists():
        if folder.is_dir() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise InputError(f"{folder} is not empty and holds no study; choose another folder.")
        record = {"format_version": FORMAT_VERSION, "settings": settings, "versions": [versions]}
    else:
        record = read_record(folder)
        stored = {GLOBALS: settings.get(GLOBALS)} | record["settings"]
        differing = [key for key in stored | settings if stored.get(key) != settings.get(key)]
        differing = ["the channel's draws" if key == "channel" else key for key in differing]
        if differing:
            raise InputError(
                f"{folder} holds another study (it differs in {', '.join(differing)}); "
                "choose another folder, or repeat that study's settings to resume it."
            )
        for leftover in folder.rglob(f".*{UNFINISHED}"):
            leftover.unlink(missing_ok=True)
        if versions not in record["versions"]:
            record["versions"].append(versions)
            message = f"{folder} was started with other package versions; {RECORD} lists both sets."
            warnings.warn(message, Caution, stacklevel=2)
        elif record["format_version"] == FORMAT_VERSION:
            return
        record["format_version"] = FORMAT_VERSION  # older parts stay valid as they are
    write_atomically(folder / RECORD, json.dumps(record, indent=2).encode())


def stored_schemes(folder: Path) -> list[dict[str, Any]]:
    """Return the schemes of the sweep in this folder, if any. The first is its reference."""
    with suppress(InputError, LookupError, TypeError, ValueError):
        return list(map(dict, read_record(folder)["settings"]["schemes"]))
    return []


def read_record(folder: Path) -> dict[str, Any]:
    """Return a study's settings and versions, unless a newer format holds them."""
    path = folder / RECORD
    try:
        record = dict(json.loads(path.read_bytes()))
        newer = record["format_version"] > FORMAT_VERSION
        if not newer:
            record |= {"settings": dict(record["settings"]), "versions": list(record["versions"])}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a readable study record ({error!r}).") from None
    if newer:
        raise InputError(
            f"{path} has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade fblmodel."
        )
    return record


def write_part(path: Path, part: Part) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **part)
    write_atomically(path, buffer.getvalue())


def read_part(path: Path, trust_failures: bool = False) -> Part | None:
    """Return a stored part, or None if it is missing, damaged, or holds a failed draw.

    Some solvers report Ctrl-C as a failure, so a stored failure is not trusted.
    """
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            part = dict(stored)
        return None if count(part, Status.FAILED) and not trust_failures else part
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None


def read_all_draws(folder: Path, point: int, scheme: int) -> Part | None:
    """Return all the draws of one scheme at one point, or None if any is missing."""
    # A part's file is named point-scheme-start-stop.npz.
    paths = sorted(
        folder.glob(f"parts/{point}-{scheme}-*.npz"), key=lambda path: int(path.stem.split("-")[2])
    )
    parts = [read_part(path, trust_failures=True) for path in paths]
    if not parts or None in parts:
        return None
    whole = joined([part for part in parts if part])
    last_stop = int(paths[-1].stem.split("-")[3])
    return whole if len(whole["status"]) == last_stop else None


def joined(parts: list[Part]) -> Part:
    """Concatenate the arrays that all the parts hold. Parts of format 1 hold fewer."""
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return {
        name: parts[0][name] if name == "users" else np.concatenate([part[name] for part in parts])
        for name in shared
    }


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text or "nan")


def read_summary(folder: Path, record: dict[str, Any]) -> pd.DataFrame:
    """Return the stored table, with its texts and numbers exactly as they were written."""
    settings = record["settings"]
    grid = {}
    if isinstance(settings.get("vary"), list):
        grid = dict(zip(settings["vary"], settings["values"], strict=True))
    texts = {*_TEXT_COLUMNS, *(name for name, values in grid.items() if isinstance(values[0], str))}
    try:
        table = pd.read_csv(folder / SUMMARY, dtype=str, keep_default_na=False)
        for name in table:  # Python's float() keeps every digit, and pandas' parser may not
            table[name] = table[name].map(from_spreadsheet_text if name in texts else _number)
    except (OSError, ValueError):
        raise InputError(
            f"{folder} has no readable {SUMMARY}; run the same sweep again to write it."
        ) from None
    return table
