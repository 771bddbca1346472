"""Outlines as loops of vertices that can move. On a lattice they ignore the cell's border."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import shapely
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.spatial import KDTree
from shapely import Geometry

from trapwidgets.cells import into_cell, translations
from trapwidgets.checks import Array
from trapwidgets.geometry import cell_outline, joined, mapped, polygonal, polygons_in, tiled
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.method.symmetry import NONE, Symmetry

_BLUNTINGS = 30
_FEWEST = 16  # vertices of a loop
_WINDOW = -0.48731  # where the cell's worth of edges is taken: off every line of symmetry
_BINARY = 2.0**-46  # on this grid of fractional coordinates, copies of a loop join exactly


@dataclass(frozen=True, eq=False)
class VertexPairs:
    """The indices (P,) of two vertices each, and the `chords` (P, 2) from first to second."""

    first: Array
    second: Array
    chords: Array

    @cached_property
    def distances(self) -> Array:
        return lengths_of(self.chords)

    @cached_property
    def directions(self) -> Array:
        return self.chords / self.distances[:, None]

    def where(self, chosen: Array) -> Self:
        return type(self)(self.first[chosen], self.second[chosen], self.chords[chosen])


@dataclass(frozen=True, eq=False)
class Nearest:
    """The places on the outlines that are nearest to some points, each of shape (P,)."""

    edges: Array
    along: Array  # the edge, from 0 to 1
    outside_by: Array  # the distance out of the rf, which is negative within it


@dataclass(frozen=True, eq=False)
class Loops:
    """`paths` (n + 1, 2), with rf on their left, that end at their start or at a copy of it.

    The vertices of all paths are numbered through. Edge i runs from vertex i to vertex `after[i]`.
    """

    paths: tuple[Array, ...]
    cell: Array | None
    symmetry: Symmetry = NONE  # one with a mirror, which the vertices have once `resampled`

    @classmethod
    def around(cls, metal: Geometry, cell: Array | None) -> Self:
        """The outlines of `metal`, which on a lattice is that of one cell."""
        if metal.is_empty:
            return cls((), cell)
        if cell is not None:
            return cls(_periodic_paths(metal, cell), cell)
        rings = shapely.get_rings(shapely.orient_polygons(polygons_in(metal)))
        return cls(tuple(map(shapely.get_coordinates, rings)), cell)

    @cached_property
    def members(self) -> list[Array]:
        """The indices of each loop's vertices."""
        counts = [len(path) - 1 for path in self.paths]
        return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

    @cached_property
    def points(self) -> Array:
        """The vertices, shape (N, 2)."""
        return np.vstack([path[:-1] for path in self.paths])

    @cached_property
    def steps(self) -> Array:
        """The edges as vectors, shape (N, 2)."""
        return np.vstack([np.diff(path, axis=0) for path in self.paths])

    @cached_property
    def after(self) -> Array:
        """The index of each vertex's successor."""
        return np.concatenate([np.roll(loop, -1) for loop in self.members])

    @cached_property
    def before(self) -> Array:
        """The index of each vertex's predecessor, and so of the edge that ends at it."""
        return np.argsort(self.after)

    @cached_property
    def lengths(self) -> Array:
        """Of the edges."""
        return lengths_of(self.steps)

    @cached_property
    def spans(self) -> Array:
        """The mean length of the two edges at each vertex."""
        return (self.lengths + self.lengths[self.before]) / 2

    @cached_property
    def swept(self) -> Array:
        """The area that each vertex sweeps when it moves by 1 along its normal."""
        return lengths_of(self.steps + self.steps[self.before]) / 2

    @cached_property
    def normals(self) -> Array:
        """Unit vectors (N, 2) at the vertices, out of the rf."""
        return to_right(self.steps + self.steps[self.before]) / (2 * self.swept[:, None])

    @cached_property
    def turns(self) -> Array:
        """The angle by which the outline turns left at each vertex."""
        directions = self.steps @ [1, 1j]
        return np.angle(directions / directions[self.before])

    @cached_property
    def orbits(self) -> tuple[Array, Array]:
        """The vertices (L,) in the wedge, and for every vertex (N,) the number of its orbit."""
        tolerance = self.lengths.min() / 10
        in_wedge = np.flatnonzero(self.symmetry.beyond_wedge(self.points) < tolerance)
        leaders = np.arange(len(self.points))
        if not self.symmetry.is_trivial:
            _, images = KDTree(self.points).query(self.symmetry.images(self.points[in_wedge]))
            leaders[images] = in_wedge
        return np.unique(leaders, return_inverse=True)

    def with_neighbours(self, marked: Array) -> Array:
        """A mask (N,) of vertices, widened by one on either side."""
        return marked | marked[self.after] | marked[self.before]

    def moved(self, distances: Array) -> Self:
        """With each vertex moved along its normal."""
        return self._shifted(distances[:, None] * self.normals)

    def _shifted(self, shifts: Array) -> Self:
        paths = []
        for path, loop in zip(self.paths, self.members, strict=True):
            there_and_back = np.append(loop, loop[0])
            paths.append(path + shifts[there_and_back])
        return replace(self, paths=tuple(paths))

    def simplified(self, tolerance: float, longest: float) -> Self:
        """Without detail below `tolerance`, and with no edge above `longest`."""
        lines = (shapely.LineString(path).simplify(tolerance) for path in self.paths)
        kept = (line.segmentize(longest) for line in lines if line.length > 8 * tolerance)
        return replace(self, paths=tuple(map(shapely.get_coordinates, kept)))

    def resampled(self, spacings: Array, smooth: bool = True) -> Self:
        """With new vertices, as far apart as `spacings` says at each old one.

        They lie on a spline through the old ones if `smooth`, and else on the old edges.
        """
        densities = (1 / spacings + 1 / spacings[self.after]) / 2
        stretches = []
        for path, loop in zip(self.paths, self.members, strict=True):
            if (self.symmetry.beyond_wedge(path) <= self.lengths[loop].max()).any():
                curve = _Curve(path, self.lengths[loop], densities[loop], smooth)
                stretches += curve.stretches_in_wedge(self.symmetry)
        return replace(self, paths=_unfolded(stretches, self.symmetry))

    def blunted(self, sharpest: float) -> Self:
        """With corners that turn by more than `sharpest` radians rounded off."""
        loops = self
        for _ in range(_BLUNTINGS):
            is_sharp = np.abs(loops.turns) > sharpest
            if not is_sharp.any():
                break
            # Laplacian smoothing: half of the way to the middle between the two neighbours.
            smoothing = (loops.steps - loops.steps[self.before]) / 4
            loops = loops._shifted(self.with_neighbours(is_sharp)[:, None] * smoothing)
        return loops

    def near(self, reach: Array) -> VertexPairs:
        """Pairs of vertices, or of their copies on a lattice, within the first one's `reach`.

        Pairs far from the wedge are left out, since they are images of others.
        """
        points = into_cell(self.points, self.cell)
        copies = _copies(points, self.cell, reach=2)
        asked = np.flatnonzero(self.symmetry.beyond_wedge(points) <= 2 * reach)
        found = KDTree(copies).query_ball_point(points[asked], reach[asked])
        first = np.repeat(asked, [len(others) for others in found])
        copy = np.concatenate(found).astype(int)
        return VertexPairs(first, copy % len(points), copies[copy] - points[first])

    def nearest(self, points: Array) -> Nearest:
        """Where the outlines come nearest to each of the points (P, 2)."""
        count = len(self.points)
        starts = _copies(into_cell(self.points, self.cell), self.cell, reach=1)
        ends = starts + np.tile(self.steps, (len(starts) // count, 1))
        tree = shapely.STRtree(shapely.linestrings(np.stack([starts, ends], axis=1)))
        points = into_cell(points, self.cell)
        copy = tree.nearest(shapely.points(points))

        edges = copy % count
        steps = self.steps[edges]
        offsets = points - starts[copy]
        along = (np.vecdot(offsets, steps) / self.lengths[edges] ** 2).clip(0, 1)
        distances = lengths_of(offsets - along[:, None] * steps)
        side = np.vecdot(offsets, to_right(steps))
        return Nearest(edges, along, np.copysign(distances, side))

    def metal(self) -> Geometry:
        """The rf polygons; on a lattice, those of one cell."""
        if self.cell is None:
            rings = [shapely.LinearRing(path[:-1]) for path in self.paths]
            return shapely.build_area(shapely.union_all(rings))
        # In fractional coordinates, the outlines cut the unit square into faces of rf and ground.
        square = shapely.box(0, 0, 1, 1)
        lines = [line for path in self.paths for line in _across_unit_square(path, self.cell)]
        cuts = shapely.union_all([square.exterior, *lines])
        faces = shapely.get_parts(shapely.polygonize([cuts]))
        inner_points = shapely.get_coordinates(shapely.point_on_surface(faces))
        is_in_cell = shapely.contains_xy(square, inner_points)
        is_rf = self.nearest(inner_points @ self.cell).outside_by < 0
        return mapped(joined(faces[is_in_cell & is_rf]), self.cell)


def surrounded(metal: Geometry, cell: Array | None) -> Geometry:
    """One cell's metal with that of the cells around it, so that the border is no outline."""
    return tiled(metal, cell, (-1, 0, 1), (-1, 0, 1))


def in_one_cell(metal: Geometry, cell: Array | None) -> Geometry:
    """The polygons of `metal`; on a lattice, their parts in the first cell."""
    return polygonal(metal if cell is None else metal & cell_outline(cell))


def to_right(vectors: Array) -> Array:
    """Vectors (N, 2) turned clockwise by a right angle: (x, y) becomes (y, −x)."""
    return vectors[:, ::-1] * [1, -1]


def lengths_of(vectors: Array) -> Array:
    """Of vectors (N, 2)."""
    return np.hypot(*vectors.T)


def _copies(points: Array, cell: Array | None, reach: int) -> Array:
    """The points (N, 2) in one cell after another, up to `reach` cells away."""
    return (translations(cell, reach)[:, None, :2] + points).reshape(-1, 2)


def _periodic_paths(metal: Geometry, cell: Array) -> tuple[Array, ...]:
    """One cell's worth of edges, taken from four joined cells and chained end to start."""
    edges, _owners = outline_edges(polygons_in(tiled(metal, cell, (-1, 0), (-1, 0))))
    inverse = np.linalg.inv(cell)

    def in_window(points: Array) -> Array:
        return points @ inverse - _WINDOW

    edges = edges[(np.floor(in_window(edges.start)) == 0).all(axis=1)]
    periodic_starts = KDTree(in_window(edges.start), boxsize=1)
    _, following = periodic_starts.query(in_window(edges.end))
    steps = edges.end - edges.start
    return tuple(
        np.vstack([edges.start[cycle[0]], steps[cycle]]).cumsum(axis=0)
        for cycle in _cycles(following)
    )


def _cycles(following: Array) -> Iterator[list[int]]:
    """The cycles of a permutation."""
    unvisited = dict(enumerate(following.tolist()))
    while unvisited:
        cycle = []
        index = next(iter(unvisited))
        while index in unvisited:
            cycle.append(index)
            index = unvisited.pop(index)
        yield cycle


class _Curve:
    """A path with `densities` new vertices per unit length on its edges, which have `lengths`.

    Places on it are counted in those new vertices, from 0 to `count`.
    """

    def __init__(self, path: Array, lengths: Array, densities: Array, smooth: bool) -> None:
        self._arc = np.append(0, lengths.cumsum())
        wanted = np.append(0, (lengths * densities).cumsum())
        self.count = max(_FEWEST, int(np.ceil(wanted[-1])))
        self._places = wanted * self.count / wanted[-1]

        # A path that ends in another cell is periodic once its steady drift is taken off.
        self._drift = (path[-1] - path[0]) / self._arc[-1]
        periodic = path - np.outer(self._arc, self._drift)
        periodic[-1] = periodic[0]
        self._periodic = (
            CubicSpline(self._arc, periodic, bc_type="periodic")
            if smooth
            else make_interp_spline(self._arc, periodic, k=1)
        )

    def at(self, places: Array) -> Array:
        arc = np.interp(places, self._places, self._arc)
        return self._periodic(arc) + np.outer(arc, self._drift)

    def stretches_in_wedge(self, symmetry: Symmetry) -> list[Array]:
        """The new vertices of each part in the wedge, which starts and ends on a mirror."""
        whole = self.at(np.arange(self.count + 1))
        if symmetry.is_trivial:
            return [whole]
        places = np.linspace(0, self.count, 4 * max(self.count, len(symmetry)) + 1)
        insides = symmetry.within_sides(self.at(places)).min(axis=1)
        insides[-1] = insides[0]
        before = np.flatnonzero(np.diff(insides > 0))
        if not len(before):
            return [whole] if insides[0] > 0 else []
        shares = insides[before] / (insides[before] - insides[before + 1])
        crossings = places[before] + shares * places[1]
        if insides[0] > 0:  # then the first crossing leaves the wedge, and ends the last stretch
            crossings = np.append(crossings[1:], crossings[0] + self.count)

        stretches = []
        for entry, exit in crossings.reshape(-1, 2):
            edges = max(2, round(exit - entry))
            vertices = self.at(np.linspace(entry, exit, edges + 1) % self.count)
            vertices[[0, -1]] = symmetry.onto_nearest_side(vertices[[0, -1]])
            stretches.append(vertices)
        return stretches


def _unfolded(stretches: list[Array], symmetry: Symmetry) -> tuple[Array, ...]:
    """The loops that these stretches in the wedge make with their images."""
    if symmetry.is_trivial:
        return tuple(stretches)
    images = [
        image[::-1] if is_mirrored else image  # so that the rf stays on its left
        for stretch in stretches
        for image, is_mirrored in zip(symmetry.images(stretch), symmetry.is_mirrored, strict=True)
    ]
    _, following = KDTree([image[0] for image in images]).query([image[-1] for image in images])
    return tuple(
        np.vstack([*(images[index][:-1] for index in cycle), images[cycle[0]][:1]])
        for cycle in _cycles(following)
    )


def _across_unit_square(path: Array, cell: Array) -> list[shapely.LineString]:
    """In fractional coordinates, all copies of a path that may cross the first cell."""
    fractional = np.round(path @ np.linalg.inv(cell) / _BINARY) * _BINARY
    winding = np.round(fractional[-1] - fractional[0])
    fractional[-1] = fractional[0] + winding
    low = np.floor(fractional.min(axis=0))
    high = np.ceil(fractional.max(axis=0))
    cells = product(np.arange(low[0], high[0]), np.arange(low[1], high[1]))
    return [shapely.LineString(fractional - shift) for shift in cells]
