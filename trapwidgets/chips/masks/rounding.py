"""The grid to which a mask's coordinates are rounded."""

import math

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.geometry import joined, mapped, polygons_in, shifted
from trapwidgets.method.curvature import strength_of
from trapwidgets.method.design import Design
from trapwidgets.method.traps.site_traps import site_traps

USUAL_GRID = 1e-3  # µm
MAX_STEPS = 2**30  # half the range of 32 bits, so that editors can still subtract coordinates

_PER_HEIGHT = 10_000  # steps, at least
_REFINEMENTS = 4
_MAX_TRIED = 200_000  # vertices; rounding more, again and again, takes too long
_AIM = 1e-3  # the relative change of κ from which a finer grid is tried
_PROMISE = 3e-3  # and that from which there is a warning
# Rounding errors may cancel by luck, so the grid is tried in several places.
_OFFSETS = np.array([(0, 0), (0.37, 0.71), (0.62, 0.24)])


def coarsest_grid(height: float) -> float:
    """The grid in µm for sites that are `height` µm above the metal."""
    return min(USUAL_GRID, 10.0 ** math.floor(math.log10(height / _PER_HEIGHT) + 1e-9))


def faithful_grid(
    design: Design, microns: float, coarsest: float, reach: float
) -> tuple[float, list[str]]:
    """The largest power of ten, in µm, that keeps κ and spans `reach` layout units.

    With it comes a warning's text, if no grid keeps κ.
    Weak traps come from fields that nearly cancel: in the bilayer, 1 nm changes κ by 20 %.
    """
    if reach * microns >= MAX_STEPS * coarsest:
        raise ValueError(
            f"the mask reaches {reach * microns:.4g} µm from the origin, beyond the limit of "
            f"{MAX_STEPS * coarsest:.4g} µm on a grid of {1e3 * coarsest:g} nm. Is unit in metres?"
        )
    metal = joined(design.electrodes)
    if shapely.get_num_coordinates(metal) > _MAX_TRIED:
        return coarsest, []

    def measured(area: Geometry) -> np.ndarray:
        layout = design.layout
        nulls, hessians, kappa = site_traps(layout, layout.field_of(area))
        return strength_of(kappa, hessians, layout.length_at(nulls))

    exact = measured(metal)
    trapping = exact > 0

    def change(grid: float, offset: np.ndarray) -> float:
        step = grid / microns
        moved = shapely.MultiPolygon(rounded(shifted(metal, step * offset), step))
        if moved.is_empty:
            return np.inf
        kappa = measured(mapped(shifted(moved, -offset), step * np.eye(2)))
        return np.abs(np.nan_to_num(kappa[trapping]) / exact[trapping] - 1).max(initial=0)

    powers = round(math.log10(coarsest)) - np.arange(_REFINEMENTS + 1)
    grids = [grid for grid in (10.0**powers).tolist() if reach * microns < MAX_STEPS * grid]
    for grid in grids:
        if all(change(grid, offset) < _AIM for offset in _OFFSETS):
            return grid, []
    finest = min(grids)
    worst = max(change(finest, offset) for offset in _OFFSETS)
    if worst > _PROMISE:
        return finest, [
            f"rounding to {1e3 * finest:g} nm, the finest grid for a mask of this size, changes κ "
            f"by about {worst:.1%}: the design is very sensitive to its outlines"
        ]
    return finest, []


def rounded(area: Geometry, step: float) -> list[Polygon]:
    """`area` in whole numbers of `step`."""
    scaled = shapely.transform(area, lambda points: points / step)
    if not scaled.is_valid:  # scaling can make outlines that touched cross
        scaled = shapely.make_valid(scaled, method="structure", keep_collapsed=False)
    on_grid = shapely.set_precision(scaled, 1)
    return polygons_in(shapely.set_precision(on_grid, 0))  # so that later overlays do not snap
