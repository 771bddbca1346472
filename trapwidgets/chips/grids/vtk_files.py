"""The point data of VTK files."""

import math
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np

from trapwidgets.chips.grids.nodes import CUT_NUMBER, Nodes, check_nodes
from trapwidgets.chips.grids.number_rows import TAIL, ends_early
from trapwidgets.chips.isolated import Answer, isolated

SUFFIXES = (".vtk", ".vti", ".vtr", ".vts", ".vtu")  # pyvista.read would also unpickle
_LEGACY_SIZES = re.compile(rb"\n\s*(?:DIMENSIONS|POINTS|POINT_DATA)((?:[ \t]+\d{1,30})+)", re.I)
_XML_SIZES = re.compile(rb"""(Extent|NumberOfPoints)\s*=\s*["']([-\d\s]{1,200})["']""")
# VTK does not say if numbers are missing from a text. But it complains of a word that is put after
# the text only if it got that far.
_MARK = "end_of_the_text"
_MARKED = "marked.vtk"
_HEAD = 400  # bytes that hold the kind of a legacy file


def read_vtk(path: Path) -> Nodes:
    """The file's points and arrays, if it is whole and within the limit."""
    if not path.stat().st_size:
        raise ValueError("it is empty")
    is_legacy = path.suffix.lower() == ".vtk"
    name = str(path.resolve())
    copies = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        count = _declared(data, is_legacy)
        check_nodes(count)
        if is_legacy and re.search(rb"\n\s*ASCII\s", data[:_HEAD], re.I):
            if ends_early(data[-TAIL:].decode("latin-1")):
                raise ValueError(CUT_NUMBER)
            name = _MARKED
            copies[_MARKED] = data[:] + f"\n{_MARK}\n".encode()
    # A compressed file takes memory by its points.
    names, (points, *arrays) = isolated(_load, name, path.stat().st_size + count, copies)
    return Nodes(points, dict(zip(names, arrays, strict=True)))


def nodes_of(grid: Any) -> Nodes:
    """The points and the arrays of numbers of a PyVista data set."""
    check_nodes(grid.n_points)
    arrays = {name: np.asarray(array) for name, array in grid.point_data.items()}
    numbers = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    return Nodes(np.asarray(grid.points, float), numbers)


def _declared(data: mmap.mmap, legacy: bool) -> int:
    """The number of points that the file claims to have."""
    if legacy:
        found = _LEGACY_SIZES.findall(data)
        return max((math.prod(map(int, sizes.split())) for sizes in found), default=0)
    largest = 0
    in_pieces = 0
    for kind, text in _XML_SIZES.findall(data):
        numbers = list(map(int, re.findall(rb"-?\d{1,30}", text)))[:6]
        if kind == b"Extent":
            lows = numbers[0::2]
            highs = numbers[1::2]
            spans = zip(lows, highs, strict=False)
            largest = max(largest, math.prod(abs(high - low) + 1 for low, high in spans))
        else:
            in_pieces += sum(map(abs, numbers))
    return max(largest, in_pieces)


def _load(path: str) -> Answer:
    import pyvista  # slow to load, and rarely needed

    # Where the data ends early, VTK only logs that, and leaves the rest of an array as it was.
    with pyvista.VtkErrorCatcher(send_to_logging=False) as log:
        grid = pyvista.read(path)
    events = [str(event) for event in log.events]
    if path == _MARKED and not any(_MARK in event for event in events):
        raise ValueError("it is cut short or damaged: its data ends early")
    complaints = [event for event in events if _MARK not in event]
    if complaints:
        # VTK first names its source file, and the address of the object that complains.
        complaint = " ".join(complaints[0].split("\n", 1)[-1].split())
        cause = re.sub(r"^.*?0x[0-9a-f]+.: ", "", complaint)
        raise ValueError(f"it is cut short or damaged ({cause})")
    nodes = nodes_of(grid)
    if not nodes.arrays or any(len(array) != grid.n_points for array in nodes.arrays.values()):
        raise ValueError("it is cut short, or has no point data (cell data is not used)")
    return list(nodes.arrays), [nodes.points, *nodes.arrays.values()]
