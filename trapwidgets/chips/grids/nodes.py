"""What a field solver exports: values at points, which should form a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from trapwidgets.checks import Array

MIN_NODES = 6
MAX_NODES = 30_000_000
# Differences that may be round-off, relative to the largest coordinate: down to five digits.
_ROUND_OFF = (0, 1e-13, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
_OF_A_STEP = 0.02  # how far a point may be from its node
_NEAR = 4  # nodes to each side, and the order of the differences among them
_UNLIKE = 10  # times its neighbours' differences, from which a node's show damage
CUT_NUMBER = "it is cut short: its last number is short, and no line break follows"
SPLIT_IT = "If several electrodes follow one another, split it into a file for each."
_NO_GRID = (
    "its points do not form a grid along x, y and z. "
    "Export the potential from your solver on a regular grid."
)


@dataclass
class Nodes:
    """Points (N, 3), and arrays (N,) or (N, 3) by name."""

    points: Array
    arrays: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)  # of the arrays that state one
    metres: float | None = None  # in one unit of the points, if that is stated
    printed: bool = False  # they come from a solver's text, with its names and rounded coordinates
    may_be_cut: bool = False  # that text may end within its last number


def check_nodes(count: float) -> None:
    """Refuse a grid that is too large, before memory is taken for it."""
    if not count <= MAX_NODES:
        raise ValueError(f"its {count:,.0f} points are beyond the limit of {MAX_NODES:,}")


def grid_of(nodes: Nodes) -> tuple[list[Array], Array]:
    """The three axes, and for each node (X, Y, Z) the index of its point."""
    points = nodes.points
    if points.ndim != 2 or points.shape[1] != 3 or not points.size:
        raise ValueError("it holds no points")
    is_finite = np.isfinite(points).all(axis=1)
    if not is_finite.all():
        raise ValueError(f"the coordinates of its point {is_finite.argmin() + 1} are not finite")
    uniques = [np.unique_inverse(coordinates) for coordinates in points.T]
    distinct = [unique.values for unique in uniques]
    places = [unique.inverse_indices for unique in uniques]
    planes = _planes(distinct, len(points))
    shape = tuple(int(plane.max()) + 1 for plane in planes)
    repeats, surplus = divmod(len(points), math.prod(shape))
    if surplus:
        raise ValueError(_NO_GRID)
    indices = [plane[place] for plane, place in zip(planes, places, strict=True)]
    order = np.full(shape, -1)
    order[*indices] = np.arange(len(points))
    if order.min() < 0:
        raise ValueError(_NO_GRID)
    if repeats > 1:
        raise ValueError(f"its grid of {shape} points repeats {repeats} times. {SPLIT_IT}")
    if min(shape) < MIN_NODES:
        raise ValueError(
            f"it is too coarse for curvatures: it has {shape} points, "
            f"and needs at least {MIN_NODES} along each axis"
        )
    axes = list(map(_axis, distinct, planes))
    return [_evened(axis) if nodes.printed else axis for axis in axes], order


def _planes(distinct: Sequence[Array], count: int) -> list[Array]:
    """For each axis, the plane of nodes to which each of its ascending coordinates belongs.

    Ever more is put down to round-off, until `count` points are enough to fill the grid.
    """
    largest = max(np.abs(x).max() for x in distinct)
    for share in _ROUND_OFF:
        planes = [np.cumsum(np.diff(x, prepend=x[0]) > share * largest) for x in distinct]
        if math.prod(int(plane.max()) + 1 for plane in planes) <= count:
            break
    return planes


def _axis(coordinates: Array, planes: Array) -> Array:
    """The mean coordinate of each plane."""
    axis = np.bincount(planes, coordinates) / np.bincount(planes)
    if (np.abs(coordinates - axis[planes]) > _OF_A_STEP * np.gradient(axis)[planes]).any():
        raise ValueError(_NO_GRID)
    return axis


def _evened(axis: Array) -> Array:
    """Digits that are missing from an even axis would show as noise in the curvatures."""
    steps = np.arange(len(axis))
    even = np.polynomial.Polynomial.fit(steps, axis, 1)(steps)
    slack = min(_ROUND_OFF[-1] * np.abs(axis).max(), _OF_A_STEP * (even[1] - even[0]))
    return even if np.abs(axis - even).max() <= slack else axis


def check_last_value(values: Array, order: Array) -> None:
    """Refuse values (X, Y, Z, ...) if that of the text's last row is out of line with the rest."""
    node = np.unravel_index(order.argmax(), order.shape)
    around = [slice(max(index - _NEAR, 0), index + _NEAR + 1) for index in node]
    # The roughness of each line along x. Only one of these lines holds that row.
    differences = np.nan_to_num(np.abs(np.diff(values[*around], _NEAR, axis=0)))
    roughness = differences.max(axis=(0, *range(3, values.ndim)))
    _, y, z = node
    own_line = min(y, _NEAR), min(z, _NEAR)
    own = roughness[own_line]
    roughness[own_line] = 1e-12 * np.nanmax(np.abs(values))
    if own > _UNLIKE * roughness.max():
        raise ValueError(CUT_NUMBER)
