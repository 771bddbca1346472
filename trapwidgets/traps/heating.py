"""Where the rf heats an ion, and the lowest ways there.

The pseudopotential holds only where the rf field changes little along the micromotion. Gerlich's
adiabaticity parameter (Adv. Chem. Phys. 82, 1, 1992) measures that. It is proportional to the
*steepness* |∇|∇Φ|| = |H ĝ|, with H the Hessian of Φ and ĝ the direction of its gradient. Where the
steepness passes a limit, a place is *hot*, and counts as a wall at which the ion is lost.
"""

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.traps.energy import Slope
from trapwidgets.traps.newton import distinct, local_minima, norms, principal_axes
from trapwidgets.traps.passes import WALL, Passes
from trapwidgets.traps.wells import Wells

_STEPS = 16
_SHRINK = 0.8  # of the longest step, each time
_BESIDE_A_DIMPLE = 0.3  # of the distance from it, for the longest step
_ON_THE_LIMIT = 1e-3  # of the steepness
_ARRIVED = 0.005  # spacings: a shorter step ends the search
_HOPELESS = 3  # times the rise that matters: a point that is still higher will not get below it
_IN_ITS_CELL = 1.8  # spacings within which a hot well explains a low, hot node
_SAME = 0.05  # spacings


def heating_levels(wells: Wells, asked: list[int], limit: float, ceiling: float) -> Array:
    """For each asked well, the lowest energy at which an ion reaches a hot place.

    The ion may pass through other wells on its way. A level above `ceiling` may be too high.
    """
    energy = wells.energy
    hessians = energy.rf.field.expansion(wells.bottoms)[1]
    is_hot = np.linalg.norm(hessians, 2, axis=(1, 2)) > limit
    hot_wells = set(np.flatnonzero(is_hot).tolist())

    axes = principal_axes(hessians[asked])
    if len(wells.bottoms) > wells.known:  # with dimples, a well can be hot along any axis
        beside = energy.grid.beside(wells.bottoms[asked], axes, (0.1, 0.5))
    else:
        beside = energy.grid.beside(wells.bottoms[asked], axes[2:], (0.5,))
    seeds = np.vstack([beside, _hot_nodes(wells, limit, ceiling, wells.bottoms[is_hot])])
    floor = wells.levels[asked].min()
    points, levels = _lowest_hot_points(wells, seeds, limit, floor + _HOPELESS * (ceiling - floor))
    low = np.flatnonzero(levels < ceiling)
    low = low[levels[low].argsort()]
    tolerance = _SAME * energy.grid.spacing(points[low])
    low = low[distinct(points[low], tolerance, energy.grid.cell, points[:0])]
    exits = Passes(wells.exits_at(points[low], levels[low]))

    def is_lost(well: int, _: Array | None) -> bool:
        return well == WALL or well in hot_wells

    ways = [wells.lowest_way(well, is_lost, exits) for well in asked]
    return np.array([way.level if way else np.inf for way in ways])


def steepness(slope: Slope) -> Array:
    """|H ĝ| at each point, from the slope of the pseudopotential."""
    return norms(slope.gradients) / (2 * np.sqrt(slope.levels + 1e-300))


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
    apart = np.linalg.norm(shortest(points[:, None] - hot_bottoms, grid.cell), axis=-1)
    is_explained = apart.min(axis=1, initial=np.inf) < _IN_ITS_CELL * grid.spacing(points)
    return points[~is_explained & grid.contains(points) & grid.is_searched(points)]


def _lowest_hot_points(
    wells: Wells, seeds: Array, limit: float, hopeless: float
) -> tuple[Array, Array]:
    """From each seed, the lowest hot point that is found, and its level; or an infinite level.

    This is sequential quadratic programming, with steps that are held ever shorter.
    """
    energy = wells.energy
    grid = energy.grid
    points = seeds.copy()
    best_points = seeds.copy()
    best_levels = np.full(len(seeds), np.inf)
    active = np.arange(len(seeds))
    for iteration in range(_STEPS):
        if not len(active):
            break
        at = points[active]
        of_rf = energy.rf.slope(at)
        total = of_rf if energy is energy.rf else energy.slope(at)
        steep = steepness(of_rf)
        is_better = (steep > (1 - _ON_THE_LIMIT) * limit) & (total.levels < best_levels[active])
        best_points[active[is_better]] = at[is_better]
        best_levels[active[is_better]] = total.levels[is_better]

        step = _step_to_lowest_hot(total, of_rf, limit)
        length = norms(step)
        spacing = grid.spacing(at)
        # Around a dimple, the steepness changes over the distance from its bottom.
        to_dimples = shortest(at[:, None] - wells.bottoms[wells.known :], grid.cell)
        nearest = norms(to_dimples).min(axis=1, initial=np.inf)
        longest = np.minimum(_SHRINK**iteration * spacing, _BESIDE_A_DIMPLE * nearest + 1e-300)
        points[active] += step * (longest / np.maximum(length, longest))[:, None]
        is_short = length < _ARRIVED * np.minimum(spacing, nearest)
        has_arrived = is_short & np.isfinite(best_levels[active])
        is_hopeless = (total.levels > hopeless) & (steep < limit) & (iteration > 0)
        active = active[~has_arrived & ~is_hopeless & grid.contains(points[active])]
    return best_points, best_levels


def _step_to_lowest_hot(total: Slope, of_rf: Slope, limit: float) -> Array:
    """The steps (P, 3) that minimise the energy's quadratic model where the linear one is hot."""
    steep = steepness(of_rf)[:, None]
    squared = of_rf.levels[:, None] + 1e-300
    pull = of_rf.gradients / 2  # H g
    stiffness = of_rf.hessians / 2  # near a null, H²
    steepening = (np.vecdot(stiffness, pull[:, None]) / (steep + 1e-300) - steep * pull) / squared
    # Near a null the steepness peaks sharply in the direction of the stiffest axis.
    peak = (steep**2)[..., None] * stiffness - stiffness @ stiffness
    peak /= (steep * squared + 1e-300)[..., None]

    multiplier = np.zeros((len(steep), 1))
    for _ in range(2):  # the Lagrangian's Hessian needs the multiplier
        inverse = _positive_inverse(total.hessians + multiplier[..., None] * peak)
        downhill = -np.vecdot(inverse, total.gradients[:, None])
        hotter = np.vecdot(inverse, steepening[:, None])
        lacking = limit - steep - np.vecdot(steepening, downhill)[:, None]
        multiplier = np.maximum(lacking, 0) / (np.vecdot(steepening, hotter)[:, None] + 1e-300)
    return downhill + multiplier * hotter


def _positive_inverse(matrices: Array) -> Array:
    """The inverses of symmetric matrices (P, 3, 3), with their eigenvalues made positive."""
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.abs(values)
    sizes += 1e-3 * sizes.max(axis=1, keepdims=True)
    return vectors / sizes[:, None] @ vectors.swapaxes(1, 2)
