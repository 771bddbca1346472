"""Control electrodes, cut from the metal around the sites."""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from shapely import Geometry, Polygon
from shapely.affinity import rotate

from trapwidgets.cells import into_cell, translations
from trapwidgets.checks import Array, whole
from trapwidgets.chips.controls.sound_pieces import sound_pieces
from trapwidgets.geometry import joined, polygonal, shared, tiled, without, wrapped
from trapwidgets.method.design import Design, checked_design
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.invariance import SAME_PLACE, symmetry_of

_REACH = 6  # heights from a site within which metal becomes control electrodes
_GRAZED = 4.5  # heights beyond which the reach would only cut a crescent from a piece
_LEAST_METAL = 1e-3  # of that area: less of one kind is not cut
_LEAST_WIDTH = 0.05  # heights, unless the design's rule asks for more


def subdivide(design: Design, sectors: int = 4, *, rf: bool = False) -> dict[str, Geometry]:
    """Cut the ground around each site into control electrodes, by name. Each is one piece.

    The metal nearest to a site is cut into `sectors` wedges, and each into an inner and
    an outer part. With `rf`, the rf metal is cut in the same way, to carry a bias. A part too
    thin for the design's rule joins its neighbour.

    In a finite array wedge 0 points away from the middle, so the controls keep its symmetry.
    For that, a site in the middle may get more wedges. On a lattice wedge 0 points along x.
    """
    layout = checked_design(design).layout
    sectors = whole("sectors", sectors, 2, 24)
    if not layout.planar:
        raise ValueError("only electrodes in a plane can be subdivided")
    cell = layout.cell
    feet, first_site = np.unique(layout.positions[:, :2], axis=0, return_index=True)
    feet = into_cell(feet, cell, 1e-9)
    copies = (feet[:, None] + translations(cell, 3)[:, :2]).reshape(-1, 2)
    centres = np.unique(copies.round(12), axis=0)
    metal = tiled(joined(design.electrodes), cell, range(-2, 3), range(-2, 3))
    rule = design.rule.min_feature if design.rule else 0

    parts: dict[str, dict[str, Geometry]] = {"ground": {}, "rf": {}}
    for index in first_site.argsort():
        site = first_site[index]
        foot = feet[index]
        height = layout.positions[site, 2]
        angles = _wedge_angles(layout, foot, feet, sectors)
        own = _nearest_area(_disc(foot, _REACH * height, angles[0]), foot, centres)
        areas = {"ground": without(own, metal)}
        if rf:
            areas["rf"] = shared(own, metal)
        for kind, area in areas.items():
            centre = shapely.Point(foot)
            near = polygonal(part for part in area.geoms if part.dwithin(centre, _GRAZED * height))
            if near.area >= _LEAST_METAL * own.area:
                pieces = _cut(near, foot, height, angles)
                parts[kind] |= {f"site {site} {kind} {name}": piece for name, piece in pieces}
    width = max(rule, _LEAST_WIDTH * layout.sizes.min())
    controls = sound_pieces(parts["ground"], width) | sound_pieces(parts["rf"], width)
    return {name: wrapped(piece, cell) for name, piece in controls.items()}


def _wedge_angles(layout: Layout, foot: Array, feet: Array, sectors: int) -> Array:
    """The direction of the middle of each wedge, in radians from x."""
    first = 0.0
    if layout.cell is None and len(feet) > 1:
        tolerance = SAME_PLACE * layout.sizes.min()
        outward = foot - feet.mean(axis=0)
        if np.linalg.norm(outward) > tolerance:
            first = np.arctan2(outward[1], outward[0])
        else:
            symmetry = symmetry_of(layout.changed(fixed_rf=Polygon()))  # but for a lead
            first = symmetry.mirror or 0.0
            sectors = symmetry.turns * math.ceil(sectors / symmetry.turns)
    return first + 2 * np.pi * np.arange(sectors) / sectors


def _disc(foot: Array, radius: float, angle: float) -> Polygon:
    """With a vertex at `angle`, and 120 in all, so that it has the symmetry of most wedges."""
    disc = shapely.Point(foot).buffer(radius, quad_segs=30)
    return rotate(disc, angle, tuple(foot), use_radians=True)


def _cut(
    area: Geometry, foot: Array, height: float, angles: Array
) -> Iterator[tuple[str, Geometry]]:
    """The inner and the outer part of each wedge around the foot, with their names."""
    nearest = area.distance(shapely.Point(foot))
    farthest = np.linalg.norm(shapely.get_coordinates(area) - foot, axis=1).max()
    inner = _disc(foot, nearest + min(height, (farthest - nearest) / 2), angles[0])
    for sector, middle in enumerate(angles):
        across = middle + np.linspace(-np.pi, np.pi, 5) / len(angles)
        rim = foot + 2 * farthest * np.column_stack([np.cos(across), np.sin(across)])
        wedge = shared(area, Polygon([foot, *rim]))
        yield f"inner {sector}", shared(wedge, inner)
        yield f"outer {sector}", without(wedge, inner)


def _nearest_area(disc: Polygon, foot: Array, centres: Array) -> Geometry:
    """The points of `disc` that are nearer to `foot` than to any other centre."""
    if len(centres) == 1:
        return disc
    regions = shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=disc).geoms
    return disc & next(region for region in regions if shapely.contains_xy(region, *foot))
