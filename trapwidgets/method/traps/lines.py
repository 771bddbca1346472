"""Lines of nulls: whether one closes to a ring, and which others run beside it."""

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.geometry import graded_axis
from trapwidgets.method.fields.base import GRADIENT, Field
from trapwidgets.method.traps.newton import converge, local_minima, softest_axes
from trapwidgets.method.traps.search_grid import SearchGrid
from trapwidgets.method.traps.site_traps import valley_floors

REACH = 8  # heights from the line, well beyond any saddle
FINEST = 0.1  # heights between the nodes near the line
GROWTH = 0.15  # of the distance from the line: the spacing further out
_PROBE = 0.01  # heights along a line, over which its bend is measured
_LARGEST_RING = 30  # heights of radius: a line that bends less is straight
_STEPS_AROUND = 48  # for a circle
_SAME_LINE = 0.02  # across, of a height and the way along


def cross_section(centre: Array, axis: Array, reach: float, finest: float) -> Array:
    """Nodes (N, N, 3) across `axis`, row by row from the lowest. The middle one is `centre`."""
    is_upright = abs(axis[2]) >= 0.9
    side = np.cross(axis, [0, 1, 0] if is_upright else [0, 0, 1])
    side /= np.linalg.norm(side)
    up = np.cross(side, axis)
    outward = graded_axis(0, reach, np.zeros(1), finest, GROWTH)
    offsets = np.union1d(-outward, outward)
    return centre + offsets[:, None, None] * up + offsets[:, None] * side


def ring_through(field: Field, grid: SearchGrid, null: Array, size: float) -> Array | None:
    """Points (P, 3) all along the line of nulls through `null`, if it returns there."""

    def ahead(point: Array, heading: Array, step: float) -> tuple[Array, Array]:
        seed = (point + step * heading)[None]
        floor = converge(field.expansion, seed, np.array([step]), grid.limits, across=True)
        if np.isnan(floor).any():
            return floor[0], heading
        (axis,) = softest_axes(field.hessian(floor))
        return floor[0], axis * np.sign(axis @ heading)

    (heading,) = softest_axes(field.hessian(null[None]))
    _, turned = ahead(null, heading, _PROBE * size)
    bend = np.linalg.norm(turned - heading) / (_PROBE * size)
    if bend * _LARGEST_RING * size < 1:
        return None
    step = float(2 * np.pi / bend / _STEPS_AROUND)
    points = [null]
    for count in range(4 * _STEPS_AROUND):
        point, heading = ahead(points[-1], heading, step)
        if np.isnan(point).any():
            return None
        if count > 2 and np.linalg.norm(point - null) < step:
            return np.array([*points, point])
        points.append(point)
    return None


def lines_beside(field: Field, grid: SearchGrid, nulls: Array, sizes: Array) -> Array:
    """One point (L, 3) on each other line that crosses the cross-sections at `nulls` (M, 3)."""
    size = sizes.min()
    rings = [ring_through(field, grid, null, size) for null in nulls]
    found = list(nulls)

    def lies_on(point: Array, null: Array, ring: Array | None) -> bool:
        if ring is not None:
            step = np.linalg.norm(ring[1] - ring[0])
            return bool(np.linalg.norm(ring - point, axis=1).min() < step)
        return are_in_line(field, null, null + shortest(point - null, grid.cell), size)

    for null, axis in zip(nulls, softest_axes(field.hessian(nulls)), strict=True):
        for floor in _floors_across(field, grid, null, axis, size):
            known = zip(found, rings, strict=True)
            if not any(lies_on(floor, *line) for line in known):
                found.append(floor)
                rings.append(ring_through(field, grid, floor, size))
    return np.reshape(found[len(nulls) :], (-1, 3))


def are_in_line(field: Field, null: Array, other: Array, size: float) -> bool:
    """Whether `other` lies along the axis of the line through `null`, which may bend a little."""
    (axis,) = softest_axes(field.hessian(null[None]))
    offset = other - null
    across = np.linalg.norm(np.cross(offset, axis))
    return bool(across < _SAME_LINE * (size + np.linalg.norm(offset)))


def _floors_across(field: Field, grid: SearchGrid, null: Array, axis: Array, size: float) -> Array:
    """Where lines cross the plane through `null` that is normal to `axis`, shape (F, 3)."""
    points = cross_section(null, axis, REACH * size, FINEST * size)
    is_inside = grid.contains(points)
    levels = np.full(is_inside.shape, np.inf)
    levels[is_inside] = np.linalg.norm(field.at(points[is_inside], GRADIENT), axis=1)
    seeds = points[tuple(local_minima(levels).T)]
    seeds = seeds[grid.contains(seeds)]
    floors = valley_floors(field, grid, seeds, np.full(len(seeds), size), reach=5)
    return floors[grid.contains(floors)]
