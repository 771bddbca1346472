"""The lowest energy among the places where the rf's steepness passes a limit.

This is sequential quadratic programming with a composite step (Nocedal and Wright, Numerical
Optimization, ch. 18): one part leads to the limit, and the other slides along it.
"""

from typing import NamedTuple

import numpy as np

from trapwidgets.cells import shortest
from trapwidgets.checks import Array
from trapwidgets.method.traps.energy import Slope
from trapwidgets.method.traps.newton import norms
from trapwidgets.method.traps.wells import Wells

_STEPS = 24
_BESIDE_A_DIMPLE = 0.3  # of the distance from it, for the longest step
_SHORTEN = 0.5  # a slide that turns back, compared with the last one
_LENGTHEN = 1.5  # the longest slide, while it keeps its way
_ON_THE_LIMIT = 1e-3  # of the steepness
_ARRIVED = 0.02  # of the spacing, or of the distance from a well: a shorter step ends the search
_LEVEL = 3e-3  # of the rise: so does a slide back that can gain no more
_OF_EXCESS = 0.1  # of the height above the ceiling, if that allows more than `_LEVEL`
_HOPELESS = 3  # times the rise that matters: a point that is still higher will not get below it
_TINY = 1e-300


def steepness(slope: Slope) -> Array:
    """|H ĝ| at each point, from the slope of the pseudopotential."""
    return norms(slope.gradients) / (2 * np.sqrt(slope.levels + _TINY))


def lowest_hot_points(
    wells: Wells, seeds: Array, limit: float, floor: float, ceiling: float
) -> tuple[Array, Array]:
    """From each seed (P, 3), the lowest hot point that is found, and its level or infinity.

    The levels that matter are those from `floor` to `ceiling`.
    """
    energy = wells.energy
    grid = energy.grid
    best_points = seeds.copy()
    best_levels = np.full(len(seeds), np.inf)
    # All of these hold only the searches that go on.
    active = np.arange(len(seeds))
    points = seeds
    multipliers = np.zeros((len(seeds), 1))
    last_slides = np.zeros(seeds.shape)
    trust = np.ones(len(seeds))  # the longest slide, as a share of the longest step
    for iteration in range(_STEPS):
        if not len(active):
            break
        of_rf = energy.rf.slope(points)
        total = of_rf if energy is energy.rf else energy.slope(points)
        steep = steepness(of_rf)
        is_hot = steep > (1 - _ON_THE_LIMIT) * limit
        is_better = is_hot & (total.levels < best_levels[active])
        best_points[active[is_better]] = points[is_better]
        best_levels[active[is_better]] = total.levels[is_better]

        # Around a dimple, the steepness changes over the distance from its bottom.
        spacing = grid.spacing(points)
        to_wells = norms(shortest(points[:, None] - wells.bottoms, grid.cell))
        to_dimples = to_wells[:, wells.known :].min(axis=1, initial=np.inf)
        longest = np.minimum(spacing, _BESIDE_A_DIMPLE * to_dimples + _TINY)

        # The model knows the limit's curvature only near a null. Elsewhere slides overshoot.
        step = _step(total, of_rf, steep[:, None], limit, multipliers)
        turns_back = np.vecdot(step.slides, last_slides) < 0
        shortened = _SHORTEN * norms(last_slides) / longest
        trust = np.where(turns_back, np.minimum(trust, shortened), np.minimum(_LENGTHEN * trust, 1))
        slides = _cut(step.slides, trust * longest)
        moves = _cut(_cut(step.to_limit, longest) + slides, longest)
        points = points + moves

        rises = total.levels - floor
        is_short = norms(moves) < _ARRIVED * np.minimum(spacing, to_wells.min(axis=1))
        gain_along_limit = np.abs(np.vecdot(total.gradients, last_slides))
        gain_toward_limit = np.abs(np.vecdot(total.gradients, step.to_limit))
        little = np.maximum(_LEVEL * rises, _OF_EXCESS * (total.levels - ceiling))
        gains_little = turns_back & (gain_along_limit + gain_toward_limit < little)
        has_arrived = is_hot & (is_short | gains_little)
        is_hopeless = (rises > _HOPELESS * (ceiling - floor)) & (steep < limit) & (iteration > 0)
        goes_on = ~has_arrived & ~is_hopeless & grid.contains(points)
        active = active[goes_on]
        points = points[goes_on]
        multipliers = step.multipliers[goes_on]
        last_slides = slides[goes_on]
        trust = trust[goes_on]
    return best_points, best_levels


def _cut(vectors: Array, longest: Array) -> Array:
    """Vectors (P, 3), none longer than its limit (P,)."""
    return vectors * (longest / (np.maximum(norms(vectors), longest) + _TINY))[:, None]


class _Step(NamedTuple):
    """Its two parts (P, 3), and the Lagrange multipliers (P, 1) for the next."""

    to_limit: Array
    slides: Array
    multipliers: Array


def _step(total: Slope, of_rf: Slope, steep: Array, limit: float, multipliers: Array) -> _Step:
    """The step that minimises the energy's quadratic model where the linear one is hot."""
    squared = of_rf.levels[:, None] + _TINY
    pull = of_rf.gradients / 2  # H g
    stiffness = of_rf.hessians / 2  # near a null, H²
    steepening = (np.vecdot(stiffness, pull[:, None]) / (steep + _TINY) - steep * pull) / squared
    # Near a null the steepness peaks sharply in the direction of the stiffest axis.
    peak = (steep**2)[..., None] * stiffness - stiffness @ stiffness
    weight = multipliers / (steep * squared + _TINY)
    inverse = _positive_inverse(total.hessians + weight[..., None] * peak)

    downhill = -np.vecdot(inverse, total.gradients[:, None])
    hotter = np.vecdot(inverse, steepening[:, None])
    lacking = limit - steep - _dot(steepening, downhill)
    multipliers = np.maximum(lacking, 0) / (_dot(steepening, hotter) + _TINY)
    whole = downhill + multipliers * hotter
    to_limit = steepening * (_dot(steepening, whole) / (_dot(steepening, steepening) + _TINY))
    return _Step(to_limit, whole - to_limit, multipliers)


def _dot(first: Array, second: Array) -> Array:
    return np.vecdot(first, second)[:, None]


def _positive_inverse(matrices: Array) -> Array:
    """The inverses of symmetric matrices (P, 3, 3), with their eigenvalues made positive."""
    values, vectors = np.linalg.eigh(matrices)
    sizes = np.abs(values)
    sizes += 1e-3 * sizes.max(axis=1, keepdims=True)
    return vectors / sizes[:, None] @ vectors.swapaxes(1, 2)
