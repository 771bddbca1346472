"""Points on a lattice: cells, and distances between copies. A cell of None is no lattice."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import NamedTuple, TypeVar

import numpy as np

from trapwidgets.checks import Array, read_only

T = TypeVar("T")

_EQUALLY_NEAR = 1.01


def cell_area(cell: Array) -> float:
    """The area of the parallelogram that the rows of `cell` span."""
    (ax, ay), (bx, by) = cell.tolist()
    return float(abs(ax * by - ay * bx))


def into_cell(points: Array, cell: Array | None, slack: float = 0) -> Array:
    """Points (..., 2 or 3) moved into the cell; those `slack` of a cell before it stay."""
    moved = points.copy()
    if cell is not None:
        fractional = points[..., :2] @ np.linalg.inv(cell)
        moved[..., :2] -= np.floor(fractional + slack) @ cell
    return moved


def _once_for_each_cell(compute: Callable[..., T]) -> Callable[..., T]:
    """Keeps the latest results of a function of a cell, since searches ask thousands of times."""

    @lru_cache(maxsize=64)
    def known(cell: bytes, *arguments: float) -> T:
        result = compute(np.frombuffer(cell).reshape(2, 2), *arguments)
        read_only(result)
        return result

    @wraps(compute)
    def recall(cell: Array, *arguments: float) -> T:
        return known(np.asarray(cell, float).tobytes(), *arguments)

    return recall


@_once_for_each_cell
def reduced(cell: Array) -> Array:
    """The shortest pair of vectors that spans the same lattice (Lagrange's reduction)."""
    short, long = sorted(cell, key=np.linalg.norm)
    while True:
        long = long - np.round(long @ short / (short @ short)) * short
        if long @ long >= (1 - 1e-12) * (short @ short):
            return np.array([short, long])
        short, long = long, short


@_once_for_each_cell
def reciprocal(cell: Array) -> Array:
    """Two vectors (rows) that span the reciprocal lattice."""
    return 2 * np.pi * np.linalg.inv(reduced(cell)).T


@_once_for_each_cell
def lattice_points(cell: Array, reach: float) -> Array:
    """The lattice vectors (K, 2) that are no longer than `reach`."""
    basis = reduced(cell)
    _, long = basis
    steps = int(np.ceil(reach * np.linalg.norm(long) / cell_area(basis)))
    points = cell_shifts(steps) @ basis
    return points[np.hypot(*points.T) <= reach]


def in_space(points: Array) -> Array:
    """Points (..., 2) of the plane as points (..., 3) with z = 0."""
    lifted = np.zeros((*points.shape[:-1], 3))
    lifted[..., :2] = points
    return lifted


def cell_shifts(reach: int) -> Array:
    """All integer pairs up to `reach`, shape (K, 2)."""
    count = 2 * reach + 1
    return np.indices((count, count)).reshape(2, -1).T - reach


def translations(cell: Array | None, reach: int) -> Array:
    """The lattice vectors (K, 3) up to `reach` of the shortest along each; or only zero."""
    if cell is None:
        return np.zeros((1, 3))
    return in_space(cell_shifts(reach) @ reduced(cell))


class _Wrapping(NamedTuple):
    """What `shortest` needs of a lattice."""

    to_basis: Array  # (3, 2), from a vector to its coordinates along the reduced ones
    basis: Array  # (2, 3)
    steps: Array  # (9, 3), to the cells around
    half_squares: Array  # (9,), of their lengths


@_once_for_each_cell
def _wrapping(cell: Array) -> _Wrapping:
    basis = reduced(cell)
    steps = in_space(cell_shifts(1) @ basis)
    to_basis = in_space(np.linalg.inv(basis).T).T
    return _Wrapping(to_basis, in_space(basis), steps, np.vecdot(steps, steps) / 2)


def shortest(offsets: Array, cell: Array | None) -> Array:
    """Offsets (..., 3), each moved by the lattice vector that makes it shortest."""
    if cell is None or not offsets.size:
        return offsets
    to_basis, basis, steps, half_squares = _wrapping(cell)
    near = offsets - np.rint(offsets @ to_basis) @ basis
    # In a slanted cell, rounding can miss the shortest by one step.
    lengthening = near @ steps.T + half_squares
    return near + steps[lengthening.argmin(axis=-1)]


def nearest_copies(points: Array, centre: Array, cell: Array | None) -> tuple[Array, Array]:
    """For each of the points (P, 3), the copies that are nearest to `centre` but not on it.

    Returns the indices (C,) of their points, and their lattice shifts (C, 3).
    """
    offsets = shortest(points - centre, cell)[:, None] + translations(cell, 1)
    distances = np.linalg.norm(offsets, axis=-1)
    distances[distances == 0] = np.inf
    is_nearest = distances <= _EQUALLY_NEAR * distances.min(axis=1, keepdims=True)
    indices, copies = np.nonzero(is_nearest & np.isfinite(distances))
    return indices, offsets[indices, copies] + centre - points[indices]


def nearest_distance(points: Array, cell: Array | None) -> float:
    """The least distance between points (P, 3) or their copies; infinite for a lone point."""
    distances = np.linalg.norm(shortest(points[:, None] - points, cell), axis=-1)
    period = np.inf if cell is None else np.linalg.norm(reduced(cell)[0])
    return float(distances[distances > 0].min(initial=period))


def coinciding(points: Array, cell: Array | None, tolerance: float) -> list[int] | None:
    """The first pair of points (P, 3) that are the same, modulo the lattice."""
    distance = np.linalg.norm(shortest(points[:, None] - points, cell), axis=-1)
    pairs = np.argwhere(np.triu(distance <= tolerance, 1))
    return pairs[0].tolist() if len(pairs) else None
