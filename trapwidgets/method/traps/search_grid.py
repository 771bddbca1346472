"""The part of space in which wells and saddles are looked for, and a grid over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from trapwidgets.cells import into_cell
from trapwidgets.checks import Array
from trapwidgets.geometry import graded_axis
from trapwidgets.method.fields.base import Field
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.method.traps.field_symmetry import shared_symmetry

_GROWTH = 0.15  # of the spacing, with the distance from the sites: fields fade on that scale
_OFFSET = 0.381966  # keeps nodes off lines of symmetry, where signs are rounding noise
_FEWEST = 12  # nodes along an axis
_TOUCHING = 0.02  # of the lowest site's height: an ion this low is on the metal
_UNIFORM = 2e-3  # a field that varies less than this across a cell has no features left
_NEAR_COVER = 4  # heights of the box within which a cover shapes the way out
# Seeds lie a little below the box and Newton's method may go lower, to find what is on its floor.
_SEED_FLOOR = 0.85
_NEWTON_FLOOR = 0.7
_RIM = 1.5  # spacings around a wedge that are searched with it
_RIM_NODES = 4
_SMALLEST_SLAB = 14_000  # nodes: fewer take hardly less time
_SAME = 1e-3  # spacings within which a point is the image of another
_CELL_SLACK = 2e-3  # the patches' grain moves a null this far out of its cell


class Wall(NamedTuple):
    """A face at which an ion is lost."""

    axis: int
    coordinate: float
    outward: int  # the sign of the way out


@dataclass(frozen=True, eq=False)
class Slab:
    """A grid whose node (z, u, v) lies at (u, v)·frame and height z."""

    axes: tuple[Array, Array, Array]
    frame: Array

    def points(self, indices: Array) -> Array:
        """The positions (P, 3) at fractional indices (P, 3)."""
        if not len(indices):
            return np.empty((0, 3))
        pairs = zip(indices.T, self.axes, strict=True)
        z, u, v = (np.interp(index, np.arange(len(axis)), axis) for index, axis in pairs)
        return np.column_stack([np.column_stack([u, v]) @ self.frame, z])

    def gradient(self, field: Field) -> Array:
        """∇Φ at the nodes, shape (3, Z, U, V)."""
        zs, us, vs = self.axes
        return field.on_grid(us, vs, zs)

    def differences(self, values: Array) -> tuple[Array, Array, Array]:
        """The slopes of `values` (..., Z, U, V) along u, v and z, to second order."""
        zs, us, vs = self.axes
        along_u = _differencing(us) @ values
        along_v = values.reshape(-1, len(vs)) @ _differencing(vs).T
        along_z = _differencing(zs) @ values.reshape(*values.shape[:-2], -1)
        return along_u, along_v.reshape(values.shape), along_z.reshape(values.shape)


def _differencing(nodes: Array) -> Array:
    """`numpy.gradient` as a matrix, whose products are several times quicker."""
    return np.asarray(np.gradient(np.eye(len(nodes)), nodes, axis=0, edge_order=2))


def _uniform_from(field: Field, heights: Array) -> float | None:
    """The first of these heights, short of the last, at which a periodic field is uniform."""
    if heights[0] >= heights[-1]:
        return None
    across = (np.arange(7) + _OFFSET) / 7
    upward = field.on_grid(across, across, heights)[2].reshape(len(heights), -1)
    uniform = np.ptp(upward, axis=1) < _UNIFORM * np.abs(upward.mean(axis=1))
    return float(heights[uniform.argmax()]) if uniform[:-1].any() else None


class SearchGrid:
    """A box from `low` to `high`, periodic sideways for a lattice.

    Through faces that are not `walls`, an ion leaves for infinity. Above a lattice with a
    distant cover the field becomes uniform; the box then ends on that `plateau`, whose wall
    stands for the cover. The box also spans the metal of a `static` field, and ends `within`
    the corners (2, 3) outside of which that is unknown. A `stray_gradient` (M, 3) only lowers the
    symmetry.
    """

    def __init__(
        self,
        layout: Layout,
        field: Field,
        static: Field | None = None,
        within: Array | None = None,
        stray_gradient: Array | None = None,
    ) -> None:
        self.cell = layout.cell
        self.frame = layout.frame
        self.sites = layout.positions
        self._highest_site = self.sites[:, 2].max()
        self.cover = layout.cover
        self.boxed = layout.bounds is not None or within is not None
        self.conductors = field.conductors
        self.metal_share = field.metal_share
        self._fields = [field] if static is None else [field, static]
        self._stray_gradient = stray_gradient

        lowest = layout.sizes.min()
        corners, self.detail = layout.search_box(field)
        if static is not None:
            of_static, _ = layout.search_box(static)
            both = np.vstack([corners, of_static])
            corners = np.array([both.min(axis=0), both.max(axis=0)])
        if within is not None:
            corners = corners.clip(*within)
            corners[1, 2] = min(corners[1, 2], self.cover or np.inf)
            self.detail = min(self.detail, lowest / 10, np.ptp(corners, axis=0).min() / 16)
        self.low, self.high = corners.copy()

        self.plateau = False
        self.walls = [Wall(2, _TOUCHING * lowest, -1)]
        if self.boxed:
            self.walls = [Wall(axis, self.low[axis], -1) for axis in range(3)]
            self.walls += [Wall(axis, self.high[axis], 1) for axis in range(3)]
        elif self.cover is not None:
            self._close_at_top(field, self.cover, layout.sizes.max())

    def _close_at_top(self, field: Field, cover: float, highest_site: float) -> None:
        """Put a wall on the plateau, or on the cover if that is near."""
        top = self.high[2]
        heights = np.linspace(1.2 * highest_site, min(3 * top, cover), 24)
        uniform_from = None if self.cell is None else _uniform_from(field, heights)
        if uniform_from or cover <= _NEAR_COVER * top:
            self.plateau = bool(uniform_from)
            self.high[2] = uniform_from or cover
            self.walls.append(Wall(2, self.high[2], 1))

    @cached_property
    def symmetry(self) -> Symmetry:
        """That of the sites and of all fields. Only one wedge of it is searched."""
        if self.cell is not None or self.boxed:
            return NONE
        return shared_symmetry(self.sites, self._fields, self._stray_gradient)

    def is_searched(self, points: Array) -> Array:
        """Whether points (P, 3) are in that wedge, or so near it that they may lead into it."""
        if self.symmetry.is_trivial:
            return np.ones(len(points), bool)
        return self.symmetry.beyond_wedge(points) <= _RIM * self.spacing(points)

    def orbits(self, points: Array) -> Array:
        """The points (P, 3) and all their images."""
        return self.symmetry.images(points).reshape(-1, 3)

    def leaders(self, points: Array) -> tuple[Array, Array]:
        """`Symmetry.leaders` for points (P, 3) that a search has found."""
        if self.symmetry.is_trivial:
            return np.arange(len(points)), np.zeros(len(points), int)
        return self.symmetry.leaders(points, _SAME * self.spacing(points))

    def one_of_each_orbit(self, points: Array) -> Array:
        """The indices of the leaders among points (P, 3)."""
        leaders, _ = self.leaders(points)
        return leaders if self.symmetry.is_trivial else np.unique(leaders)

    @property
    def is_open(self) -> bool:
        """Whether an ion can leave upward for infinity."""
        return len(self.walls) == 1

    @property
    def limits(self) -> Array:
        """The box (2, 3) within which Newton's method may roam."""
        return np.array([self.low * [1, 1, 1 if self.boxed else _NEWTON_FLOOR], self.high])

    def _finest(self, z: Array | float) -> Array:
        """The spacing that resolves the field at a height: its features fade upward."""
        if self.boxed:
            return np.full(np.shape(z), self.detail)
        return np.minimum(z / 3, self.detail + np.maximum(z - self._highest_site, 0) / 5)

    def spacing(self, points: Array) -> Array:
        """About the grid's spacing at points (P, 3), shape (P,)."""
        finest = self._finest(np.maximum(points[:, 2], self.low[2]))
        if self.cell is not None:
            return finest
        axes = 3 if self.boxed else 2
        distances = cdist(points[:, :axes], self.sites[:, :axes])
        return np.maximum(finest, _GROWTH * distances.min(axis=1))

    def contains(self, points: Array) -> Array:
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return inside & ~self.near_metal(points) if self.conductors else inside

    def ends_within(self, points: Array, distances: Array) -> Array:
        """Whether the field is unknown from less than these distances (P,) of points (P, 3) on."""
        to_faces = np.minimum(points - self.low, self.high - points).min(axis=1)
        return self.boxed & (to_faces < distances)

    def near_metal(self, points: Array) -> Array:
        """Whether points (..., 3) may lie within the metal of a solver's grid."""
        return (self.metal_share(points.reshape(-1, 3)) > 0).reshape(points.shape[:-1])

    def into_cell(self, points: Array) -> Array:
        return into_cell(points, self.cell, _CELL_SLACK)

    def beside(self, points: Array, axes: Array, distances: tuple[float, ...]) -> Array:
        """Places on either side of points (P, 3) along axes (A, P, 3), so many spacings away."""
        steps = np.outer([1, -1], distances).reshape(-1, 1, 1, 1)
        places = (points + steps * axes * self.spacing(points)[:, None]).reshape(-1, 3)
        return places[self.contains(places)]

    def _heights(self) -> Array:
        """Slices that are closest near the plane and near the sites."""
        of_sites = set(self.sites[:, 2].tolist())
        heights = [_SEED_FLOOR * float(self.low[2])]
        while heights[-1] < self.high[2]:
            away = min(abs(height - heights[-1]) for height in of_sites)
            heights.append(heights[-1] + min(0.13 * heights[-1], 0.7 * self.detail + 0.12 * away))
        return self._ending_at_face(np.array(heights), 2)

    def _ending_at_face(self, nodes: Array, axis: int) -> Array:
        nodes[-1] = self.high[axis]
        sliver = nodes[-1] - nodes[-2] < 0.3 * (nodes[-2] - nodes[-3])
        return np.delete(nodes, -2) if sliver else nodes

    def _axis(self, axis: int, finest: float) -> Array:
        if self.cell is not None:  # with a rim, so that searches need not wrap
            count = max(_FEWEST, int(np.linalg.norm(self.cell[axis]) / finest) + 1)
            return (np.arange(-1, count + 1) + _OFFSET) / count
        finest = min(finest, (self.high[axis] - self.low[axis]) / _FEWEST) * (1 + _OFFSET / 100)
        nodes = graded_axis(self.low[axis], self.high[axis], self.sites[:, axis], finest, _GROWTH)
        return self._ending_at_face(nodes, axis)

    def _over_wedge(self, nodes: Array, axis: int) -> Array:
        """Those of the nodes along x or y that the wedge needs."""
        if self.symmetry.is_trivial:
            return nodes
        wedge = self.symmetry.in_wedge(shapely.box(*self.low[:2], *self.high[:2]))
        first, last = np.searchsorted(nodes, np.reshape(wedge.bounds, (2, 2))[:, axis])
        return nodes[max(0, first - _RIM_NODES) : last + _RIM_NODES]

    def slabs(self) -> Iterator[Slab]:
        """Overlapping slabs, each as coarse as its height allows."""
        heights = self._axis(2, self.detail) if self.boxed else self._heights()
        # A finite array's slabs cost nearly the same however many slices they hold.
        span = 4 if self.cell is None else 1.8
        first = 0
        while True:
            finest = float(self._finest(heights[first + 1]))
            us, vs = (self._over_wedge(self._axis(axis, finest), axis) for axis in (0, 1))
            fewest_slices = max(4, _SMALLEST_SLAB // (len(us) * len(vs)))
            last = max(first + fewest_slices, int(np.searchsorted(heights, span * heights[first])))
            final = self.boxed or last + 3 >= len(heights)
            zs = heights[first : None if final else last + 1]
            yield Slab((zs, us, vs), self.frame)
            if final:
                return
            first = last - 1
