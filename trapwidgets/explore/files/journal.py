"""The file from which a sweep resumes: a header line, then one line of JSON for each point."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from trapwidgets.atomic import PathLike, replacing
from trapwidgets.checks import prefixed
from trapwidgets.explore.files.saved import check_header

FORMAT = "trapwidgets sweep"
VERSION = 1
MAX_BYTES = 2**29

_COLUMNS = {
    "site": int,
    "kappa": float,
    "depth": float,
    "spurious": int,
    "error": str,
    "layout": str,
    "voltage": float,
    "frequency": float,
    "secular": float,
    "q": float,
    "depth_ev": float,
    "barrier_ev": float,
    "exchange": float,
    "unit": float,
    "bias_volts": float,
    "holds": bool,
    "problem": str,
}

Rows = list[dict[str, Any]]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise ValueError(
        f"a sweep with a file needs parameters that are numbers, text or lists of them, "
        f"got {type(value).__name__}"
    )


def point_key(point: dict[str, Any]) -> str:
    """Text that is the same for the same parameters, whatever their order or number type."""
    numbers_alike = json.loads(json.dumps(point, default=_plain), parse_int=float)
    return json.dumps(numbers_alike, sort_keys=True)


def _checked_row(row: dict[str, Any]) -> dict[str, Any]:
    """The known columns of a stored row, each of its own type."""
    checked = {}
    for name, kind in _COLUMNS.items():
        if name in row:
            is_nan = kind is float and row[name] is None
            checked[name] = np.nan if is_nan else kind(row[name])
    if not all(0 <= checked.get(name, 0) < MAX_BYTES for name in ("site", "spurious")):
        raise ValueError("not a count")
    return checked


def _without_nan(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN, which is the only value that differs from itself."""
    return {name: value if value == value else None for name, value in row.items()}


class Journal:
    """The finished points of the sweeps over one layout function."""

    def __init__(self, path: PathLike, function: str) -> None:
        self._path = Path(path).expanduser()
        self.finished: dict[str, Rows] = {}
        if self._path.exists() and self._path.stat().st_size:
            with prefixed(f"cannot resume from {path}"):
                self._read(function)
        else:
            with replacing(self._path) as scratch:
                header = {"format": FORMAT, "version": VERSION, "function": function}
                scratch.write_bytes(json.dumps(header).encode() + b"\n")

    def _read(self, function: str) -> None:
        if self._path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is beyond the limit of {MAX_BYTES >> 20} MiB")
        data = self._path.read_bytes()
        first, *lines = data.split(b"\n")
        try:
            header = json.loads(first.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            header = None
        check_header(header, FORMAT, VERSION)
        if header.get("function") != function:
            raise ValueError(f"it holds a sweep of {header.get('function')}, not of {function}")
        for line in lines:
            try:
                entry = json.loads(line)
                self.finished[point_key(entry["point"])] = list(map(_checked_row, entry["rows"]))
            except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
                continue  # a write that was cut short: that point is computed again
        if not data.endswith(b"\n"):
            self._append(b"")

    def add(self, point: dict[str, Any], rows: Rows) -> None:
        """Store a finished point."""
        entry = {"point": point, "rows": list(map(_without_nan, rows))}
        self._append(json.dumps(entry, default=_plain).encode())

    def _append(self, line: bytes) -> None:
        with self._path.open("ab") as file:
            file.write(line + b"\n")
