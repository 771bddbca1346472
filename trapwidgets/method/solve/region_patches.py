"""Patches for finite arrays: a quadtree, finest below the ions, clipped to the region."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from shapely import Geometry, Polygon

from trapwidgets.cells import in_space
from trapwidgets.checks import Array, whole
from trapwidgets.geometry import mapped, polygonal
from trapwidgets.method.fields.edges import Edges, outline_edges
from trapwidgets.method.fields.patchwork import Patchwork
from trapwidgets.method.fields.planar import PlanarField
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.basis import Basis
from trapwidgets.method.solve.demands import Probe
from trapwidgets.method.solve.invariance import symmetry_of, wedge_of
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.progress import checkpoint

# A patch's side over its distance to the nearest site.
_DEFAULT_ANGLE = 0.06
_COARSEST_ANGLE = 0.4
MAX_RESOLUTION = 1_000
_ASKEW = 0.2  # radians between the squares and a mirror; saved designs rely on it
_QUARTERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_CORNERS = [[0, 1], [2, 1], [2, 3], [0, 3]]  # of x₀, y₀, x₁, y₁, anticlockwise


@dataclass(frozen=True, eq=False)
class _Area:
    """Where rf is to be decided, and the sites (M, 3), in the coordinates of the squares."""

    allowed: Geometry
    sites: Array
    lowest: float  # the least height of a site
    farthest: float  # from here on, squares grow no larger

    @classmethod
    def of(cls, layout: Layout, symmetry: Symmetry) -> Self:
        to_squares = _axes(symmetry).T
        allowed = _allowed(layout, symmetry)
        feet = layout.positions[:, :2] @ to_squares
        sites = np.column_stack([feet, layout.positions[:, 2]])
        extent = np.ptp(np.reshape(layout.region.bounds, (2, 2)), axis=0).max()
        is_empty = allowed.area <= 1e-12 * layout.region.area
        return cls(Polygon() if is_empty else allowed, sites, layout.lengths.min(), extent / 4)


def _axes(symmetry: Symmetry) -> Array:
    """The directions (rows) of the squares' sides.

    Outlines cross every mirror at a right angle. Squares in line with one would round them off
    to the same side over a long way, and in every wedge; so they are set askew.
    """
    if symmetry.mirror is None:
        return np.eye(2)
    return Symmetry(mirror=symmetry.mirror + _ASKEW).frame


def _allowed(layout: Layout, symmetry: Symmetry) -> Geometry:
    """The part of one wedge that the squares must cover, in their coordinates."""
    allowed = wedge_of(layout, symmetry).undecided
    if symmetry.mirror is not None:
        allowed = mapped(allowed, _axes(symmetry).T)
    shapely.prepare(allowed)
    return allowed


def _quadtree(area: _Area, angle: float) -> Array:
    """Squares (N, 4) as x₀, y₀, x₁, y₁ that cover the area.

    Each is quartered until it subtends no more than `angle` from the nearest site.
    """
    allowed = area.allowed
    if allowed.is_empty:
        return np.empty((0, 4))
    low, high = np.reshape(allowed.bounds, (2, 2))
    sites = KDTree(area.sites)
    # Sizes that follow the angle smoothly let the number of patches do so too.
    finest = angle * min(area.lowest, area.farthest) / 1.5
    side = finest * 2.0 ** np.ceil(np.log2((high - low).max() / finest))
    origin = (low + high - side) / 2

    leaves = []
    places = np.zeros((1, 2), int)  # of this level's squares, in their own sides
    is_inside = np.zeros(1, bool)
    while len(places):
        checkpoint()
        squares = np.hstack([origin + places * side, origin + (places + 1) * side])
        unsure = np.flatnonzero(~is_inside)
        boxes = shapely.box(*squares[unsure].T)
        is_inside[unsure] = shapely.contains(allowed, boxes)
        is_needed = is_inside.copy()
        is_needed[unsure] = shapely.intersects(allowed, boxes)

        distances, _ = sites.query(in_space(origin + (places + 0.5) * side))
        is_coarse = side > angle * np.minimum(distances, area.farthest)
        leaves.append(squares[is_needed & ~is_coarse])
        parents = is_needed & is_coarse
        places = (2 * places[parents, None] + _QUARTERS).reshape(-1, 2)
        is_inside = np.repeat(is_inside[parents], len(_QUARTERS))
        side /= 2
    return np.concatenate(leaves)


def _default_angle(layout: Layout) -> float:
    """Sites closer together than their height need patterns finer than it."""
    spacing = pdist(layout.positions).min(initial=np.inf) / layout.lengths.max()
    return _DEFAULT_ANGLE * float(np.interp(spacing, (0.5, 1, 2), (0.55, 0.7, 1)))


def _at_resolution(area: _Area, resolution: Any, copies: int) -> Array:
    """Squares of which so many `copies` number about `resolution`²."""
    wanted = whole("resolution", resolution, 1, MAX_RESOLUTION) ** 2 / copies
    angle = _DEFAULT_ANGLE
    squares = _quadtree(area, angle)
    if not len(squares):
        return squares
    for _ in range(4):
        angle *= np.sqrt(len(squares) / wanted)
        squares = _quadtree(area, angle)
        if abs(len(squares) / wanted - 1) < 0.03:
            break
    if angle > _COARSEST_ANGLE:
        fewest = copies * len(_quadtree(area, 0.9 * _COARSEST_ANGLE))
        raise ValueError(
            f"a resolution of {resolution} is too coarse for these sites' height: "
            f"it must be at least {np.ceil(np.sqrt(fewest)):.0f}"
        )
    return squares


def _cut_by(allowed: Geometry, squares: Array) -> Array:
    """The indices of the squares that stand out of an area. Only those near its rim can."""
    low, high = np.hsplit(squares, 2)
    sides = (high - low)[:, 0]
    spacing = max(sides.min(), allowed.length / 20_000)
    marks = KDTree(shapely.get_coordinates(shapely.segmentize(allowed.boundary, spacing)))
    reach = 0.71 * sides + spacing
    distances, _ = marks.query((low + high) / 2, distance_upper_bound=reach.max())
    near = np.flatnonzero(distances < reach)
    return near[~shapely.contains(allowed, shapely.box(*squares[near].T))]


def _clipped(squares: Array, allowed: Geometry) -> Patchwork:
    """The parts of the squares in which rf is allowed."""
    cut = _cut_by(allowed, squares)
    pieces = shapely.intersection(shapely.box(*squares[cut].T), allowed)
    for index in np.flatnonzero(shapely.get_type_id(pieces) != shapely.GeometryType.POLYGON):
        pieces[index] = polygonal(pieces[index])
    of_pieces, piece_of_edge = outline_edges(pieces)

    intact = np.delete(np.arange(len(squares)), cut)
    starts = squares[intact][:, _CORNERS]
    ends = np.roll(starts, -1, axis=1)
    of_squares = Edges(starts.reshape(-1, 2), ends.reshape(-1, 2), np.ones(4 * len(intact)))
    owner = np.concatenate([np.repeat(intact, 4), cut[piece_of_edge]])
    return Patchwork(Edges.joined([of_squares, of_pieces]), owner, len(squares), None)


@dataclass(frozen=True, eq=False)
class RegionPatches(Basis):
    """The `squares` (N, 4) of one wedge, then their first image under `symmetry`, then the next.

    Patches that the group `tied` maps onto each other are one unknown. That group is smaller than
    `symmetry` where constraints or signs break some of it. Without symmetry, all is one wedge.
    """

    layout: Layout
    squares: Array
    symmetry: Symmetry = NONE
    tied: Symmetry = NONE

    @classmethod
    def over(cls, layout: Layout, resolution: Any, shape: str | None) -> Self:
        """About `resolution`² patches, or by default enough for κ within 0.3 %."""
        if shape is not None:
            raise ValueError(f"patches applies only to a Lattice, not to a {type(layout).__name__}")
        symmetry = symmetry_of(layout)
        area = _Area.of(layout, symmetry)
        if resolution is None:
            return cls(layout, _quadtree(area, _default_angle(layout)), symmetry)
        return cls(layout, _at_resolution(area, resolution, len(symmetry)), symmetry)

    @classmethod
    def restored(cls, layout: Layout, pattern: Array, squares: Any) -> Self:
        return cls(layout, squares)

    @classmethod
    def for_a_glance(cls, layout: Layout) -> Self:
        symmetry = symmetry_of(layout)
        return cls(layout, _quadtree(_Area.of(layout, symmetry), _COARSEST_ANGLE / 2), symmetry)

    def tied_by(self, group: Symmetry) -> Self:
        return self if group == self.tied else replace(self, tied=group)

    @property
    def size(self) -> int:
        return len(self.squares) * len(self.symmetry) // len(self.tied)

    @cached_property
    def _wedge(self) -> Patchwork:
        """In the coordinates of the squares, where their edges merge."""
        return _clipped(self.squares, _allowed(self.layout, self.symmetry))

    def _images(self, edges: Edges) -> list[Edges]:
        """Edges of that patchwork as they lie in each wedge of the layout."""
        axes = _axes(self.symmetry)
        return Edges(edges.start @ axes, edges.end @ axes, edges.weight).images(self.symmetry)

    @cached_property
    def _unknowns(self) -> Array:
        """For each image and each patch of the wedge, the unknown that it belongs to: (G, N)."""
        opening = 2 * np.pi / len(self.symmetry)
        middle = np.array([np.cos(opening / 2), np.sin(opening / 2)]) @ self.symmetry.frame
        middles = self.symmetry.images(middle[None] + self.symmetry.centre)[:, 0]
        leaders, _ = self.tied.leaders(middles, opening / 4)
        _, sets = np.unique(leaders, return_inverse=True)
        return sets[:, None] * len(self.squares) + np.arange(len(self.squares))

    @cached_property
    def _patchwork(self) -> Patchwork:
        edges = Edges.joined(self._images(self._wedge.edges))
        owner = self._unknowns[:, self._wedge.owner].ravel()
        return Patchwork(edges, owner, self.size, self.layout.cover)

    def rows_of(self, probe: Probe) -> Array:
        return self._patchwork.each(*probe)

    def pattern(self, values: Array) -> Array:
        return values[self._unknowns].ravel()

    def field(self, pattern: Array) -> PlanarField:
        outlines: dict[bytes, list[Edges]] = {}  # most wedges are alike
        parts = []
        for member, potentials in enumerate(pattern.reshape(len(self.symmetry), -1)):
            key = potentials.tobytes()
            if key not in outlines:
                outlines[key] = self._images(self._wedge.field(potentials).edges)
            parts.append(outlines[key][member])
        fixed, _ = outline_edges([self.layout.fixed_rf])
        return PlanarField(Edges.joined([*parts, fixed]).cancelled(), self.layout.cover)
