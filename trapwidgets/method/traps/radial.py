"""The way out of a linear trap, within its cross-section."""

from bisect import bisect_left

import numpy as np
from scipy import ndimage

from trapwidgets.checks import Array
from trapwidgets.method.traps.energy import Energy
from trapwidgets.method.traps.hot_points import steepness
from trapwidgets.method.traps.lines import FINEST, GROWTH, REACH, cross_section
from trapwidgets.method.traps.newton import converge, in_plane
from trapwidgets.method.traps.passes import FAR, End, Pass
from trapwidgets.method.traps.search_grid import SearchGrid

_GRID_ERROR = 0.3  # of the barrier: a saddle further from the flood's level is another one


def radial_escape(
    energy: Energy,
    bottom: Array,
    axis: Array,
    size: float,
    hot_from: float | None = None,
    to: Array | None = None,
) -> Pass:
    """The lowest way out in the plane through `bottom` across the unit vector `axis`.

    A line of nulls is round in that plane, so a flood on a grid finds the saddle. Places whose
    steepness is above `hot_from` are ways out too. With `to`, only the way to that place counts.
    """
    grid = energy.grid
    finest = min(FINEST * size, grid.detail if grid.boxed else np.inf)
    if hot_from is not None:  # no saddle is there to polish
        finest /= 10
    points = cross_section(bottom, axis, REACH * size, finest)
    centre = (len(points) // 2, len(points) // 2)
    top_row = -1

    is_free = _is_free(grid, points)
    levels = np.full(is_free.shape, np.inf)
    levels[is_free] = energy.levels(points[is_free])
    # Sideways, a surface trap's ion only reaches its neighbours.
    is_exit = is_free & ~ndimage.binary_erosion(is_free, border_value=not grid.boxed)
    is_exit[top_row] |= is_free[top_row]
    if hot_from is not None:
        is_exit[is_free] |= steepness(energy.rf.slope(points[is_free])) > hot_from
        is_exit[centre] = False
    if to is not None:
        distances = np.linalg.norm(points - to, axis=-1)
        is_exit = is_free & (distances == distances[is_free].min())
    if grid.is_open:
        levels[top_row] = np.maximum(levels[top_row], energy.far)

    level = _spilling_level(levels, is_free, is_exit, centre)
    node = tuple(np.argwhere(levels == level)[0])
    ends = (End(0), End(FAR))
    on_grid = Pass(points[node], level, ends, on_wall=bool(is_exit[node]))
    if on_grid.on_wall:
        return on_grid

    seed = points[node][None]
    spacing = np.maximum(finest, GROWTH * np.linalg.norm(seed - bottom, axis=1))
    saddle = converge(in_plane(energy.expansion, axis), seed, spacing, grid.limits, reach=6)
    if np.isnan(saddle).any() or grid.near_metal(saddle):
        return on_grid
    (exact,) = energy.levels(saddle)
    is_the_same = abs(exact - level) < _GRID_ERROR * (level - levels[centre])
    return Pass(saddle[0], exact, ends) if is_the_same else on_grid


def _is_free(grid: SearchGrid, points: Array) -> Array:
    """Which points (..., 3) lie within all walls, below the cover and clear of metal."""
    is_free = points[..., 2] < (grid.cover or np.inf)
    for wall in grid.walls:
        is_free &= wall.outward * (points[..., wall.axis] - wall.coordinate) < 0
    return is_free & ~grid.near_metal(points)


def _spilling_level(levels: Array, is_free: Array, is_exit: Array, node: tuple[int, int]) -> float:
    """The lowest level at which the pool around `node` reaches an exit, by bisection."""

    def spills(level: float) -> bool:
        pools, _count = ndimage.label(levels <= level, structure=np.ones((3, 3)))
        own = pools[node]  # 0 while the node is dry
        return bool(own and (pools[is_exit] == own).any())

    ascending = np.sort(levels[is_free])
    first = bisect_left(ascending, True, key=spills)
    return ascending[min(first, len(ascending) - 1)]
