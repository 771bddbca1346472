"""Potentials on grids, from PyVista data sets and the files of field solvers."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from trapwidgets.cautions import caution
from trapwidgets.checks import Array, finite, finite_array, positive, prefixed
from trapwidgets.chips.grids import number_rows, quantities, vtk_files
from trapwidgets.chips.grids.ansys import is_ansys, read_ansys
from trapwidgets.chips.grids.comsol import read_comsol
from trapwidgets.chips.grids.differences import obeys_laplace, potential_of
from trapwidgets.chips.grids.nodes import Nodes, check_last_value, grid_of
from trapwidgets.chips.grids.packed import plain_name, unpacked
from trapwidgets.chips.grids.smoothing import smoothed
from trapwidgets.chips.grids.tabulated import NOT_HARMONIC, GridField
from trapwidgets.method.fields.base import Field

MAX_UNPACKED = 2**30
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".fld")
_IMPLAUSIBLE = 100  # the span of a potential whose electrodes are at 0 and 1


def read_field(
    source: Any,
    unit: float | None = None,
    *,
    file_unit: float | None = None,
    array: str | None = None,
    volts: float = 1,
    smooth: Any = None,
) -> Field:
    """An electrode's field from a field solver, for an `ElectrodeSet`.

    Args:
        source: a PyVista grid, or the path of a VTK file or a text export of COMSOL or Ansys.
            A file may be packed as .gz.
        unit: metres per layout unit. It is needed if the file states its unit of length.
        file_unit: metres per unit of the file's coordinates, in place of what it states.
            With neither, the coordinates are in layout units.
        array: the name of the potential or the electric field, among several arrays or
            if it is not known as one.
        volts: the electrode's potential in the solver, with all others grounded.
        smooth: a place (x, y, z), or a pair (place, radius), in layout units. A fit of solid
            harmonics in a ball around it then replaces the grid's values. By default the
            radius is the one that tells the curvature best. The field is left only on the
            largest cube within the ball.

    Returns:
        A field like `Design.field`, for the electrode at 1, in layout units. Its
        `uncertainty(r)` estimates the error of its `hessian(r)`.

    Raises:
        ValueError: names the file and the cause, if it is damaged, ambiguous or too large.
    """
    unit = None if unit is None else positive("unit", unit)
    file_unit = None if file_unit is None else positive("file_unit", file_unit)
    if not finite("volts", volts):
        raise ValueError("volts must not be zero")
    ball = None if smooth is None else _checked_ball(smooth)
    with prefixed(f"cannot read {_called(source)}"):
        nodes = _nodes(source)
        states_length = nodes.metres is not None
        nodes.metres = file_unit or nodes.metres
        if array is not None and array not in list(nodes.arrays):
            raise ValueError(f"it has no array {array!r}. Its arrays: {list(nodes.arrays)}")
        field = _field(nodes, array, unit, volts, states_length)
    if ball is None:
        return field
    with prefixed(f"cannot smooth {_called(source)}"):
        return smoothed(field, *ball)


def is_grid(item: Any) -> bool:
    """Whether `read_grid` is the one to read it."""
    return isinstance(item, str | os.PathLike) or hasattr(item, "point_data")


def read_grid(name: str, source: Any, unit: float | None) -> GridField:
    """The field of the electrode `name`, which may also be the name of its array.

    `unit` is the layout's. A grid that states no unit of length is in layout units already.
    """
    with prefixed(f"electrode {name!r}: cannot read {_called(source)}"):
        nodes = _nodes(source)
        return _field(nodes, name if name in nodes.arrays else None, unit if nodes.metres else None)


def _checked_ball(smooth: Any) -> tuple[Array, float | None]:
    """The centre (3,), and the radius if one is given."""
    if isinstance(smooth, tuple | list) and len(smooth) == 2 and np.ndim(smooth[0]) == 1:
        place, radius = smooth
        return finite_array("the place of smooth", place, (3,)), positive("its radius", radius)
    if not isinstance(smooth, tuple | list | np.ndarray) or len(smooth) != 3:
        raise ValueError(f"smooth must be a place (x, y, z) or (place, radius), got {smooth!r}")
    return finite_array("smooth", smooth, (3,)), None


def _called(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "the grid"


def _nodes(source: Any) -> Nodes:
    if not is_grid(source):
        raise ValueError(f"it must be a PyVista grid or a path, got {type(source).__name__}")
    if hasattr(source, "point_data"):
        nodes = vtk_files.nodes_of(source)
    else:
        nodes = _nodes_in(Path(source).expanduser())
    quantities.add_vectors(nodes)
    return nodes


def _nodes_in(path: Path) -> Nodes:
    if not path.is_file():
        raise ValueError("there is no file of that name")
    suffix = plain_name(path).suffix.lower()
    known = vtk_files.SUFFIXES + _TEXT_SUFFIXES
    if suffix not in known:
        raise ValueError(f"it is not a {', '.join(known)} file, or one of these packed as .gz")
    with unpacked(path, MAX_UNPACKED) as plain:
        if suffix in vtk_files.SUFFIXES:
            return vtk_files.read_vtk(plain)
        with number_rows.opened(plain) as text:
            return read_ansys(text) if is_ansys(text) else read_comsol(text)


def _scale(nodes: Nodes, unit: float | None) -> float:
    """Layout units per unit of the coordinates."""
    if nodes.metres and not unit:
        raise ValueError(
            f"its lengths are in units of {nodes.metres:g} m. Give the metres per layout unit, as "
            "in read_field(path, unit=40e-6)."
        )
    if not nodes.metres and (unit or nodes.printed):
        raise ValueError(
            "it does not state its unit of length; give file_unit=, such as 1e-3 for mm"
        )
    return nodes.metres / unit if nodes.metres and unit else 1


def _field(
    nodes: Nodes,
    chosen: str | None,
    unit: float | None = None,
    volts: float = 1,
    states_length: bool = True,
) -> GridField:
    scale = _scale(nodes, unit)
    names = quantities.candidates(nodes) if chosen is None else [chosen]
    axes, order = grid_of(nodes)
    for name in names:
        values = quantities.values_of(nodes, name, volts)[order]
        if nodes.may_be_cut:
            check_last_value(values, order)
        is_vector = values.ndim > len(axes)
        if is_vector:
            gradient = values if quantities.is_gradient(name) else -values
            with prefixed(f"the array {name!r} was taken for the electric field"):
                values = potential_of(axes, gradient)
        field = GridField([axis * scale for axis in axes], values)
        span = np.nanmax(values) - np.nanmin(values)
        if not obeys_laplace(axes, np.where(field.metal, np.nan, values)):
            continue
        if not span and name != names[-1]:
            continue

        taken = f"the array {name!r} was taken for {_kind(nodes, name)}"
        if chosen is None and not quantities.is_known(nodes, name):
            _warn(f"{taken}, though its name does not say so; confirm that with array={name!r}")
        if is_vector and nodes.printed and not states_length and name not in nodes.units:
            _warn(f"{taken} in V/m, as the file states no units")
        if is_vector and span > _IMPLAUSIBLE:
            spans = f"the field {name!r} spans {span:.3g} times the electrode's potential"
            _warn(f"{spans}; check its unit, and volts=")
        return field
    raise ValueError(f"the array {name!r} was taken for {_kind(nodes, name)}, and {NOT_HARMONIC}.")


def _kind(nodes: Nodes, name: str) -> str:
    return "the potential" if nodes.arrays[name].ndim == 1 else "the electric field"


def _warn(message: str) -> None:
    caution(message, stacklevel=4)
