"""The gapless electrodes that stand for metal with gaps: each gap is shared along its middle.

A Delaunay triangulation of points on the outlines spans the gaps. A border crosses each side
that leads from one piece of metal to another, halfway between them. Where three pieces
meet, their borders go on to one point in their triangle. So the shares of all pieces tile the
plane. Where two pieces touch there is nothing to share, and their outlines get no points.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.geometry import (
    cell_outline,
    joined,
    polygonal,
    polygons_in,
    tiled,
    without,
    wrapped,
)
from trapwidgets.method.midline import Outlines, halfway

WIDEST_GAP = 0.5  # heights; a wider space is metal that was left out, and counts as ground
HAIRLINE = 1e-4  # heights by which rounded outlines that touch may miss or overlap
_FINEST = 5e-3  # heights between points on the outlines, however narrow the gap
_MAX_POINTS = 3_000_000
_WHOLE = 0.99  # of a piece, from which an electrode is taken to mean all of it
_OPEN = -1  # the owner of a point that is on no metal


class _Mesh(NamedTuple):
    """Points (P, 2), the piece (P,) that each is on, and the corners (T, 3) of triangles."""

    points: Array
    owners: Array
    corners: Array


@dataclass(frozen=True, eq=False)
class Gaps:
    """All metal as it is drawn, below traps of this `height`. On a lattice it is one `cell`'s."""

    rf: Geometry
    other: Geometry
    cell: Array | None
    height: float

    def __getstate__(self) -> dict[str, object]:
        """The triangles are many, and can be found again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def share_of(self, area: Geometry) -> Geometry:
        """`area`, and the nearer half of each gap around the pieces of metal that it covers."""
        area = self._with_surroundings(wrapped(area, self.cell))
        touched = shapely.STRtree(self._pieces).query(area, "intersects")
        pieces = self._pieces[touched]
        covered = shapely.area(shapely.intersection(pieces, area))
        is_covered = covered >= _WHOLE * shapely.area(pieces)
        if is_covered.any():
            area = self._grown(area, touched[is_covered])
        return area if self.cell is None else polygonal(area & cell_outline(self.cell))

    def bare_place(self, feet: Array) -> Array | None:
        """The (x, y) nearest to `feet` (M, 2) amid the metal that is too wide to be a gap."""
        points, owners, corners = self._mesh
        one, other = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        is_wide = (owners[one] != owners[other]) & ~self._is_gap(one, other)
        places = (points[one[is_wide]] + points[other[is_wide]]) / 2
        metal = polygonal(self._pieces)
        amid = metal.convex_hull.buffer(-self._widest / 2)
        if self.cell is not None:
            amid = cell_outline(self.cell)
        places = places[shapely.intersects_xy(amid, places)]
        shapely.prepare(metal)
        places = places[~shapely.dwithin(metal, shapely.points(places), HAIRLINE * self.height)]
        if not len(places):
            return None
        distances, _ = KDTree(feet).query(places)
        return places[distances.argmin()]

    @property
    def _widest(self) -> float:
        return WIDEST_GAP * self.height

    def _with_surroundings(self, area: Geometry) -> Geometry:
        if self.cell is None:
            return area
        near = cell_outline(self.cell).buffer(2 * self._widest, join_style="mitre")
        return polygonal(tiled(area, self.cell, (-1, 0, 1), (-1, 0, 1)) & near)

    @cached_property
    def _pieces(self) -> Array:
        kinds = map(self._with_surroundings, (self.rf, self.other))
        return np.array(polygons_in(kinds), object)

    @cached_property
    def _mesh(self) -> _Mesh:
        on_metal, owners = _points_on(self._dense_shores)
        in_the_open = _open_places(on_metal, polygonal(self._pieces), self._widest)
        points = np.vstack([on_metal, in_the_open])
        owners = np.append(owners, np.full(len(in_the_open), _OPEN))
        return _Mesh(points, owners, _triangles(points))

    def _shores(self) -> Array:
        """The outline of each piece, but for where it touches another."""
        pieces = self._pieces
        hairline = HAIRLINE * self.height
        shores = shapely.boundary(pieces)
        own, other = shapely.STRtree(pieces).query(pieces, "dwithin", hairline)
        own, other = own[own != other], other[own != other]
        widened = {i: pieces[i].buffer(hairline, join_style="mitre") for i in set(other)}
        for one, neighbour in zip(own, other, strict=True):
            shores[one] -= widened[neighbour]
        return shores

    @cached_property
    def _is_rf(self) -> Array:
        """For each piece."""
        return np.arange(len(self._pieces)) < len(polygons_in(self._with_surroundings(self.rf)))

    @cached_property
    def _outlines(self) -> tuple[Outlines, Outlines]:
        shores = self._dense_shores
        return Outlines(shores[self._is_rf]), Outlines(shores[~self._is_rf])

    def _middles(self, corners: Array) -> Array:
        """Where the borders pass (K, 2) through sides or triangles, given by their `corners`."""
        points, owners, _ = self._mesh
        middles = points[corners].mean(axis=1)
        is_rf = self._is_rf[owners[corners]]
        is_mixed = is_rf.any(axis=1) & ~is_rf.all(axis=1)
        if is_mixed.any():
            mixed = points[corners[is_mixed]]
            on_rf = is_rf[is_mixed, :, None]
            ends = (mixed.mean(axis=1, where=kind) for kind in (on_rf, ~on_rf))
            middles[is_mixed] = halfway(*self._outlines, *ends)
        return middles

    @cached_property
    def _dense_shores(self) -> Array:
        """The shores, with points that are about a gap apart at most."""
        is_rf = self._is_rf
        shores = self._shores()
        spacing = self._widest / 4
        while True:
            if shapely.length(shores).sum() > _MAX_POINTS * spacing:
                raise ValueError(
                    f"the outlines are too long to share gaps as narrow as {spacing:.3g}: beyond "
                    f"the limit of {_MAX_POINTS:,} points. Evaluate a part of the mask."
                )
            dense = shapely.segmentize(shores, spacing)
            points, owners = _points_on(dense)
            gaps, _ = KDTree(points[~is_rf[owners]]).query(points[is_rf[owners]])
            narrow = np.quantile(gaps, 0.1, method="lower") if len(gaps) else np.inf
            if spacing <= max(narrow, _FINEST * self.height):
                return dense
            spacing /= 2

    def _is_gap(self, one: Array, other: Array) -> Array:
        """Which sides, between points with these indices, are short and have metal at both ends."""
        points, owners, _ = self._mesh
        is_short = np.hypot(*(points[one] - points[other]).T) <= self._widest
        return is_short & (owners[one] != _OPEN) & (owners[other] != _OPEN)

    def _grown(self, area: Geometry, chosen: Array) -> Geometry:
        """`area`, and the faces that the border of the `chosen` pieces encloses around them."""
        points, owners, _ = self._mesh
        own_points = shapely.points(points[np.isin(owners, chosen)])
        if not len(own_points):
            return area
        faces = shapely.get_parts(shapely.polygonize(self._border(chosen)))
        holding, _ = shapely.STRtree(own_points).query(faces, "contains")
        widened = polygonal(shapely.make_valid(faces[np.unique(holding)], method="structure"))
        others = np.delete(self._pieces, chosen)
        near = others[shapely.intersects(shapely.envelope(others), widened.envelope)]
        return joined([area, without(widened, polygonal(near))])

    def _border(self, chosen: Array) -> Array:
        """One line across each triangle that has corners on and off the `chosen` pieces."""
        points, owners, corners = self._mesh
        is_chosen = np.isin(owners, chosen)
        corners = corners[is_chosen[corners].sum(axis=1) % 3 > 0]
        one_end = corners.ravel()
        other_end = np.roll(corners, 1, axis=1).ravel()
        starts_inside = is_chosen[one_end]
        leaves = starts_inside != is_chosen[other_end]  # two sides of each triangle
        inner = np.where(starts_inside, one_end, other_end)[leaves]
        outer = np.where(starts_inside, other_end, one_end)[leaves]

        # Where there is no gap the border stays on the metal, but for what keeps its points apart.
        crossings = points[inner] + 1e-7 * (points[outer] - points[inner])
        is_gap = self._is_gap(inner, outer)
        crossings[is_gap] = self._middles(np.column_stack([inner, outer])[is_gap])
        start, end = crossings[::2], crossings[1::2]

        is_between = (owners[one_end] != owners[other_end]) & self._is_gap(one_end, other_end)
        is_junction = is_between.reshape(-1, 3).all(axis=1)
        middle = start.copy()
        middle[is_junction] = self._middles(corners[is_junction])
        lines = shapely.linestrings(np.stack([start, middle, end], axis=1))
        return shapely.remove_repeated_points(lines)


def _points_on(shores: Array) -> tuple[Array, Array]:
    """Their distinct points (P, 2), and the shore (P,) of each."""
    points, owners = shapely.get_coordinates(shores, return_index=True)
    points, firsts = np.unique(points, axis=0, return_index=True)
    return points, owners[firsts]


def _triangles(points: Array) -> Array:
    return Delaunay(points - points.mean(axis=0)).simplices


def _open_places(points: Array, metal: Geometry, widest: float) -> Array:
    """Points (K, 2) all round the metal, and in the spaces in it that are too wide for gaps."""
    frame = shapely.box(*points.min(axis=0), *points.max(axis=0)).buffer(widest, join_style="mitre")
    around = shapely.get_coordinates(frame)[:-1]
    points = np.vstack([points, around])
    middles = points[_triangles(points)].mean(axis=1)
    to_outline, _ = KDTree(points).query(middles, distance_upper_bound=widest)
    middles = middles[to_outline > widest / 2]
    return np.vstack([around, middles[~shapely.intersects_xy(metal, middles)]])
