"""Where the rf heats an ion, and the lowest ways there.

The pseudopotential holds only where the rf field changes little along the micromotion. Gerlich's
adiabaticity parameter (Adv. Chem. Phys. 82, 1, 1992) measures that. It is proportional to the
*steepness* |∇|∇Φ|| = |H ĝ|, with H the Hessian of Φ and ĝ the direction of its gradient. Where the
steepness passes a limit, a place is *hot*, and counts as a wall at which the ion is lost.
"""

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.curvature import principal_curvatures
from trapwidgets.method.traps.hot_points import lowest_hot_points
from trapwidgets.method.traps.newton import distinct, local_minima, norms, principal_axes
from trapwidgets.method.traps.passes import WALL, Passes
from trapwidgets.method.traps.wells import Wells

_IN_ITS_CELL = 1.8  # spacings within which a hot well explains a low, hot node
_SAME = 0.05  # spacings


def heating_levels(wells: Wells, asked: list[int], limit: float, ceiling: float) -> Array:
    """For each asked well, the lowest energy at which an ion reaches a hot place.

    The ion may pass through other wells on its way. A level above `ceiling` may be too high.
    """
    energy = wells.energy
    hessians = energy.rf.field.expansion(wells.bottoms)[1]
    is_hot = principal_curvatures(hessians)[:, -1] > limit
    hot_wells = set(np.flatnonzero(is_hot).tolist())

    on_the_way = sorted(wells.pool(asked, ceiling) - hot_wells - set(asked))
    beside = _beside_wells(wells, asked, on_the_way, hessians)
    seeds = np.vstack([beside, _hot_nodes(wells, limit, ceiling, wells.bottoms[is_hot])])
    points, levels = lowest_hot_points(wells, seeds, limit, wells.levels[asked].min(), ceiling)
    low = np.flatnonzero(levels < ceiling)
    low = low[levels[low].argsort()]
    tolerance = _SAME * energy.grid.spacing(points[low])
    low = low[distinct(points[low], tolerance, energy.grid.cell, points[:0])]
    exits = wells.exits_at(points[low], levels[low])
    # A hot point may lie in a well that the search had not found, and so not joined to others.
    wells.surround(end.well for found in exits for end in found.ends if end.well >= 0)

    def is_lost(well: int, _: Array | None) -> bool:
        return well == WALL or well in hot_wells

    to_hot_places = Passes(exits)
    ways = [wells.lowest_way(well, is_lost, to_hot_places) for well in asked]
    return np.array([way.level if way else np.inf for way in ways])


def _beside_wells(wells: Wells, asked: list[int], on_the_way: list[int], hessians: Array) -> Array:
    """Seeds beside the asked wells, and beside those through which the ion may pass."""
    grid = wells.energy.grid
    both = np.array(asked + on_the_way)
    both = both[grid.one_of_each_orbit(wells.bottoms[both])]
    bottoms = wells.bottoms[both]
    axes = principal_axes(hessians[both])
    if len(both) == len(asked) and len(wells.bottoms) == wells.known:
        return grid.beside(bottoms, axes[2:], (0.5,))  # a null first gets hot along its stiffest
    return grid.beside(bottoms, axes, (0.1, 0.5))


def _hot_nodes(wells: Wells, limit: float, ceiling: float, hot_bottoms: Array) -> Array:
    """The hot nodes of the search grid that no hot neighbour undercuts, if they may matter."""
    grid = wells.energy.grid
    around = np.indices((3, 3, 3)).reshape(3, -1) - 1
    nodes = [np.empty((0, 3))]
    for slab, levels, steep in wells.landscape:
        if (steep > limit).any():
            indices = local_minima(np.where(steep > limit, levels, np.inf))
            neighbours = levels[tuple(indices.T[:, :, None] + around[:, None])]
            nodes.append(slab.points(indices[neighbours.min(axis=1) < ceiling]))
    points = np.vstack(nodes)
    apart = norms(shortest(points[:, None] - hot_bottoms, grid.cell))
    is_explained = apart.min(axis=1, initial=np.inf) < _IN_ITS_CELL * grid.spacing(points)
    return points[~is_explained & grid.contains(points) & grid.is_searched(points)]
