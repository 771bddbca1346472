"""Which metal the outlines and fills of a DXF drawing stand for."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import shapely
from ezdxf.lldxf import const
from scipy.spatial import KDTree
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.drawings.dxf_curves import SAG
from trapwidgets.geometry import joined, polygons_in

_BLUR = 4 * SAG  # how far two drawings of one curve may be apart, relative to its size
_SAME = 2e-4  # the share of their area in which two drawings of one outline may differ
_SAME_AS_HATCH = 1e-3  # some programs store the boundary of a hatch more coarsely
_MOSTLY = 0.02  # the share of a thin or small outline's area that may be put down to blur


@dataclass
class Shapes:
    """Loose lines, areas within closed outlines, filled areas, and areas within a hatch's loops."""

    lines: list[Geometry] = field(default_factory=list)
    outlines: list[Geometry] = field(default_factory=list)
    fills: list[Geometry] = field(default_factory=list)
    loops: list[Geometry] = field(default_factory=list)

    def __iter__(self) -> Iterator[list[Geometry]]:
        return iter((self.lines, self.outlines, self.fills, self.loops))

    def add(self, other: "Shapes") -> None:
        for own, more in zip(self, other, strict=True):
            own.extend(more)

    @property
    def vertices(self) -> int:
        return int(shapely.get_num_coordinates(self.lines + self.outlines + self.fills).sum())


def valid(areas: list[Geometry]) -> list[Geometry]:
    """The areas, with cut lines turned into holes, and without parts that have collapsed."""
    return list(shapely.make_valid(areas, method="structure", keep_collapsed=False))


def area_within(points: Array) -> Geometry:
    """What the points (N, 2) enclose."""
    return valid([shapely.Polygon(points)])[0] if len(points) > 2 else shapely.Polygon()


def hatched(loops: list[Array], style: int, curved: bool) -> Shapes:
    """The fill of a hatch, by the number of its loops that lie around each point."""
    rings = [shapely.linearrings(points) for points in loops if len(points) > 2]
    areas = [_odd_parts(ring) for ring in rings]
    if len(areas) < 2:
        return Shapes(fills=areas)
    faces = shapely.get_parts(shapely.polygonize([shapely.node(shapely.multilinestrings(rings))]))
    _, inside = shapely.STRtree(shapely.point_on_surface(faces)).query(areas, "contains")
    around = np.bincount(inside, minlength=len(faces))
    if style == const.HATCH_STYLE_OUTERMOST:
        is_filled = around == 1
    elif style == const.HATCH_STYLE_IGNORE:
        is_filled = around > 0
    else:  # the even-odd rule
        is_filled = around % 2 == 1
    fill = joined(faces[is_filled])
    if curved and len(faces) > len(areas):
        fill = _without_slivers(fill)
    return Shapes(fills=[fill], loops=areas)


def outlined(outlines: list[Geometry], shapes: Shapes, holes: bool) -> list[Geometry]:
    """The metal within outlines, beside the fills of `shapes`. With `holes`, they alternate."""
    outlines = [area for area in valid(outlines) if area.area]
    if outlines and (filled := polygons_in(valid(shapes.fills))):
        # The outline of a hatch, or of a hole in it, adds nothing to the hatch.
        rims = [*shapely.polygons(shapely.get_rings(filled)), *polygons_in(valid(shapes.loops))]
        repeated, _ = _same(outlines, rims, _SAME_AS_HATCH)
        outlines = list(np.delete(outlines, repeated))
    return _alternating(outlines) if holes else outlines


def _odd_parts(ring: Geometry) -> Geometry:
    """What a ring that may cross itself encloses an odd number of times."""
    area = shapely.polygons(ring)
    if area.is_valid:
        return area
    points = shapely.get_coordinates(ring)
    faces = shapely.get_parts(shapely.polygonize([shapely.node(ring)]))
    # GEOS locates a point by counting the crossings of a ray, also in an invalid polygon.
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    return joined(faces[shapely.contains_xy(shapely.Polygon(points), inner)])


def _sizes(areas: Array | Geometry) -> Array:
    """The longer side of each area's bounding box."""
    left, bottom, right, top = shapely.bounds(areas).T
    return np.maximum(right - left, top - bottom)


def _without_slivers(area: Geometry) -> Geometry:
    """Where two curves touch, their chords cross and cut off splinters."""
    blur = _BLUR * _sizes(area)

    def is_real(part: Geometry) -> bool:
        mean_width = 2 * part.area / part.length
        return bool(mean_width > blur or part.area > _MOSTLY * area.area)

    return shapely.MultiPolygon(list(filter(is_real, polygons_in(area))))


def _same(
    first: list[Geometry], second: list[Geometry], share: float = _SAME
) -> tuple[Array, Array]:
    """Indices (K,) into each list, of the pairs of areas that are drawings of one outline."""
    ones = np.array(first, dtype=object)
    others = np.array(second, dtype=object)
    areas = shapely.area(ones)
    sizes = _sizes(ones)
    blurred = np.minimum(_BLUR * sizes * shapely.length(ones), _MOSTLY * areas)
    allowed = np.maximum(share * areas, blurred)

    # From the cheapest test to the dearest: the bounds, the area, and what only one of them covers.
    tree = KDTree(shapely.bounds(others))
    near = tree.query_ball_point(shapely.bounds(ones), _MOSTLY * sizes, p=np.inf)
    one = np.repeat(range(len(ones)), list(map(len, near)))
    other = np.concatenate(near).astype(int)
    is_close = np.abs(areas[one] - shapely.area(others[other])) <= allowed[one]
    if first is second:
        is_close &= one < other
    one = one[is_close]
    other = other[is_close]
    is_same = shapely.area(shapely.symmetric_difference(ones[one], others[other])) <= allowed[one]
    return one[is_same], other[is_same]


def _alternating(areas: list[Geometry]) -> list[Geometry]:
    """Metal, holes in it, islands in those and so on. Areas that only overlap both count."""
    areas = sorted(dict.fromkeys(areas), key=lambda area: area.area, reverse=True)
    if len(areas) < 2:
        return areas
    _, repeated = _same(areas, areas)
    distinct = np.delete(areas, repeated)
    pairs, touched = _nested(distinct)
    nesting = [0] * len(distinct)
    for outer, inner in pairs:
        nesting[inner] = max(nesting[inner], nesting[outer] + 1)
    holes: list[list[Geometry]] = [[] for _ in distinct]
    for outer, inner in pairs:
        if nesting[inner] == nesting[outer] + 1:
            holes[outer].append(distinct[inner])
    metal = []
    for index, area in enumerate(distinct):
        if nesting[index] % 2 == 0:
            area = area - joined(holes[index]) if holes[index] else area
            metal.append(_without_slivers(area) if index in touched else area)
    return metal


def _nested(areas: Array) -> tuple[list[list[int]], set[int]]:
    """The sorted pairs (outer, inner) among descending areas, and the outers that are touched."""
    outer, inner = shapely.STRtree(shapely.point_on_surface(areas)).query(areas, "contains")
    is_larger = outer < inner
    outer = outer[is_larger]
    inner = inner[is_larger]
    shapely.prepare(areas[outer])
    within = shapely.covers(areas[outer], areas[inner])
    touched = set()
    for index in np.unique(outer[~within]):
        # The chords of a hole that touches its outline reach a little beyond those of the outline.
        widened = shapely.buffer(areas[index], _BLUR * _sizes(areas[index]), join_style="mitre")
        shapely.prepare(widened)
        for pair in np.flatnonzero((outer == index) & ~within):
            hole = areas[inner[pair]]
            if widened.covers(hole) and (hole - areas[index]).area < _MOSTLY * hole.area:
                within[pair] = True
                touched.add(index)
    pairs = np.column_stack([outer, inner])[within]
    return sorted(pairs.tolist()), touched
