"""A mask's polygons, cut into abutting ones that have no holes and few enough vertices.

GDSII has no holes, and programs disagree on what one DXF outline in another means.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.chips.masks.drawing import Mask
from trapwidgets.geometry import polygons_in


class Piece(NamedTuple):
    """A polygon, and the layers that it is on."""

    layers: tuple[str, ...]
    polygon: Polygon


class Cut(NamedTuple):
    """The line on which x (axis 0) or y (axis 1) has this value."""

    axis: int
    coordinate: float


def simple_outlines(mask: Mask, most_vertices: float = np.inf) -> Iterator[tuple[str, Array]]:
    """Each outline (N, 2) that is to be written, with its layer."""
    metal = [
        Piece(electrode.layers, polygon)
        for electrode in mask.electrodes
        for polygon in polygons_in(electrode.area)
    ]
    marks = [Piece((layer,), polygon) for layer, drawn in mask.marks.items() for polygon in drawn]
    # A cut rounds the point where it meets an edge. Both sides of a border must get that point.
    groups = [metal] if mask.is_gapless else [[piece] for piece in metal]
    for group in [*groups, marks]:
        for layers, polygon in _cut(group, most_vertices):
            for layer in layers:
                yield layer, shapely.get_coordinates(polygon.exterior)[:-1]


def _cut(pieces: list[Piece], most_vertices: float) -> Iterator[Piece]:
    """All pieces are halved along one line, and each half again, until none needs a cut."""
    polygons = [piece.polygon for piece in pieces]
    largest_first = sorted(polygons, key=shapely.get_num_coordinates, reverse=True)
    cuts = (_needed_cut(polygon, most_vertices) for polygon in largest_first)
    cut = next(filter(None, cuts), None)
    if cut is None:
        yield from pieces
        return
    for half in _halves(polygons, cut):
        parts = [
            Piece(layers, part) for layers, polygon in pieces for part in _within(polygon, half)
        ]
        yield from _cut(parts, most_vertices)


def _halves(polygons: list[Polygon], cut: Cut) -> list[Polygon]:
    """A box on either side of the cut. Together they hold the polygons, with a step to spare."""
    low, high = shapely.total_bounds(polygons).reshape(2, 2)
    low = low - 1
    high = high + 1
    is_cut_axis = np.arange(2) == cut.axis
    beyond = shapely.box(*np.where(is_cut_axis, cut.coordinate, low), *high)
    before = shapely.box(*low, *np.where(is_cut_axis, cut.coordinate, high))
    return [beyond, before]


def _within(polygon: Polygon, box: Polygon) -> list[Polygon]:
    if box.covers(polygon.envelope):
        return [polygon]
    return polygons_in(shapely.intersection(polygon, box, grid_size=1))


def _needed_cut(polygon: Polygon, most_vertices: float) -> Cut | None:
    """One through the middle hole, or else one that halves too many vertices."""
    axis = int(_size(polygon).argmax())
    # A hole within one step of the grid cannot be cut through, nor made.
    holes = [ring for ring in polygon.interiors if _size(ring).max() >= 2]
    if holes:
        hole = sorted(holes, key=lambda ring: ring.bounds[axis])[len(holes) // 2]
        if _size(hole)[axis] < 2:
            axis = 1 - axis
        low, high = np.reshape(hole.bounds, (2, 2))
        return Cut(axis, (low[axis] + high[axis]) // 2)
    coordinates = shapely.get_coordinates(polygon.exterior)[:-1, axis]
    if len(coordinates) <= most_vertices:
        return None
    median = np.floor(np.median(coordinates))
    return Cut(axis, np.clip(median, coordinates.min() + 1, coordinates.max() - 1))


def _size(geometry: Geometry) -> Array:
    """Its width and its height."""
    return np.ptp(np.reshape(geometry.bounds, (2, 2)), axis=0)
