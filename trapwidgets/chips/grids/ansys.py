"""The exports of the field calculator of Ansys Maxwell and HFSS, on a Cartesian grid."""

import re

import numpy as np

from trapwidgets.checks import Array
from trapwidgets.chips.grids.nodes import Nodes, check_nodes
from trapwidgets.chips.grids.number_rows import NUMBER, Text, check_rows
from trapwidgets.chips.tables.text import metres_in

_GRID = re.compile(r"Min:\W*?\[(.*?)\]\W*Max:\W*?\[(.*?)\]\W*Grid\W+Size:\W*?\[(.*?)\]")
_COLUMNS = re.compile(
    r'(X\W+Y\W+Z\W+|[]"]\W*|Unit:\W*\w+\W+)(Scalar|Vector)\W+data[\s,;]*"*([^"]+)'
)
_LENGTH = re.compile(rf"({NUMBER}) ?([^\W\d]*)")
_OF_A_STEP = 0.01  # by which the points may miss what the header says


def is_ansys(text: Text) -> bool:
    """Whether the header states a grid as Ansys does."""
    return any(map(_GRID.search, text.header))


def read_ansys(text: Text) -> Nodes:
    """The file's points and its one quantity, which is in SI units."""
    header = " ".join(text.header)
    columns = _COLUMNS.search(header)
    if not columns:
        raise ValueError(
            "its columns are not real scalar or vector data, with or without X, Y, Z. "
            "Export the real part on a Cartesian grid."
        )
    before, kind, name = columns.groups()
    has_points = before.startswith("X")
    low, high, step = _GRID.findall(header)[0]
    spacing = _lengths(step)
    with np.errstate(all="ignore"):
        extent = np.abs(_lengths(high) - _lengths(low))
        steps = np.floor(np.where(spacing > 0, extent / spacing, 0) + _OF_A_STEP)
        count = (steps + 1).prod()
    check_nodes(count)

    table = text.table(text.lines, int(count))
    check_rows(len(table), int(count))
    if table.shape[1] != (1 if kind == "Scalar" else 3) + 3 * has_points:
        raise ValueError(f"its {table.shape[1]} columns do not fit {kind.lower()} data")
    values = table[:, -1] if kind == "Scalar" else table[:, -3:]
    if not has_points:  # z then varies fastest
        corner = np.minimum(_lengths(low), _lengths(high))
        points = corner + spacing * np.indices(steps.astype(int) + 1).reshape(3, -1).T
        return Nodes(points, {name: values}, {}, 1, printed=True, may_be_cut=text.may_be_cut)
    points = table[:, :3]

    # The rows are in metres, or in some versions in the unit of the header.
    _, unit_of_step = _LENGTH.findall(step)[0]
    for unit in "m", *re.findall(r"Unit:\W*(\w+)", header), unit_of_step or "m":
        metres = metres_in(unit)
        missed = np.abs(np.ptp(points, axis=0) * metres - steps * spacing)
        if (missed <= _OF_A_STEP * spacing).all():
            return Nodes(
                points, {name: values}, {}, metres, printed=True, may_be_cut=text.may_be_cut
            )
    raise ValueError("its points do not span the grid that its header states")


def _lengths(text: str) -> Array:
    """Three lengths such as "-50um -50um 0.1mm", in metres."""
    found = _LENGTH.findall(re.sub(r"(?<=\d),(?=\d)", ".", text))
    if len(found) != 3:
        raise ValueError("its header is damaged")
    return np.array([float(size) * metres_in(unit or "m") for size, unit in found])
