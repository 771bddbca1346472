"""The switching function on a grid, and the polygons on which it is positive."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import contourpy
import numpy as np
import shapely
from scipy.sparse import csr_array
from shapely import Geometry

from trapwidgets.cells import cell_area
from trapwidgets.checks import Array
from trapwidgets.geometry import graded_axis, joined, mapped, polygonal
from trapwidgets.method.fields.base import Field
from trapwidgets.method.fields.edges import Edges, outline_edges
from trapwidgets.method.fields.planar import PlanarField, area_kernel
from trapwidgets.method.layouts.base import Layout
from trapwidgets.method.solve.demands import Probe
from trapwidgets.method.solve.invariance import wedge_of
from trapwidgets.method.symmetry import NONE, Symmetry
from trapwidgets.progress import checkpoint

_GROWTH = 0.04  # the spacing of nodes over their distance from the sites
_MAX_ENTRIES = 200_000_000  # of the kernels on a finite array's grid, at 8 bytes each


@dataclass(frozen=True, eq=False)
class Canvas(ABC):
    """Nodes at (u, v)·frame over all the metal that may be rf, or over one wedge of it."""

    layout: Any
    us: Array
    vs: Array
    frame: Array
    symmetry: Symmetry = NONE

    @classmethod
    @abstractmethod
    def over(
        cls, layout: Any, fineness: float | None, rows: int = 1, symmetry: Symmetry = NONE
    ) -> Self:
        """At `fineness` 1, straight edges cost less than 10⁻⁴ of κ. None is enough to draw."""

    @abstractmethod
    def kernels(self, probe: Probe, weights: Array | None = None) -> Array:
        """What unit area of rf at each node adds to the probe's rows, shape (K, U, V).

        With `weights` (K,), their weighted sum, shape (1, U, V).
        """

    def switching(self, probes: Sequence[Probe], weights: Array) -> Array:
        """The sum of all rows' kernels with `weights` (m,), shape (U, V)."""
        parts = np.split(weights, np.cumsum([len(names) for _, names in probes])[:-1])
        total = np.zeros((len(self.us), len(self.vs)))
        for probe, part in zip(probes, parts, strict=True):
            checkpoint()
            if part.any():
                total += self.kernels(probe, part)[0]
        return total

    @cached_property
    def _clip(self) -> Geometry | None:
        """The allowed area in (u, v); None if that is all of the canvas."""
        allowed = mapped(wedge_of(self.layout, self.symmetry).allowed, np.linalg.inv(self.frame))
        shapely.prepare(allowed)
        return None if allowed.area > (1 - 1e-12) * np.ptp(self.us) * np.ptp(self.vs) else allowed

    def _contours(self, values: Array, smooth: bool = True) -> contourpy.ContourGenerator:
        # Four triangles a square make the outlines continuous in the values, also where they cross.
        return contourpy.contour_generator(
            self.us,
            self.vs,
            values.T,
            quad_as_tri=smooth,
            fill_type="OuterOffset",
            line_type="Separate",
        )

    def traced(self, values: Array, *, rough: bool = False) -> Geometry:
        """The allowed area on which `values` (U, V) are positive."""
        polygons = []
        filled: Any = self._contours(values, not rough).filled(0, np.inf)
        for points, offsets in zip(*filled, strict=True):
            shell, *holes = np.split(points, offsets[1:-1])
            if len(shell) > 3:
                polygons.append(shapely.Polygon(shell, [hole for hole in holes if len(hole) > 3]))
        area = shapely.MultiPolygon(polygons)
        if not area.is_valid:
            area = joined(shapely.make_valid(polygons))
        if self._clip is not None:
            area = polygonal(area & self._clip)
        return mapped(shapely.simplify(area, 0, preserve_topology=False), self.frame)

    def metal(self, traced: Geometry) -> Geometry:
        """All the rf: the `traced` area, its images, and what is fixed."""
        return self.layout.with_fixed_rf(self.symmetry.unfolded(traced))

    def field(self, traced: Geometry) -> Field:
        """The field of that metal. For this the wedges need not be joined."""
        layout = self.layout
        if self.symmetry.is_trivial or not layout.fixed_rf.is_empty:
            return layout.field_of(self.metal(traced))
        edges, _ = outline_edges([traced])
        return PlanarField(Edges.joined(edges.images(self.symmetry)), layout.cover)

    def sensitivity(self, kernels: Array, values: Array) -> Array:
        """How the rows' values follow the dual: ∮ a aᵀ/|∇s| dl along the zero line of s.

        Here s is the switching function, and a holds the rows' kernels.
        """
        middles, lengths = self._free_segments(values)
        if not len(middles):
            return np.zeros((len(kernels), len(kernels)))
        i, s = _place_on(self.us, middles[:, 0])
        j, t = _place_on(self.vs, middles[:, 1])
        slopes = np.maximum(self._slopes(values, i, j, s, t), 1e-300)
        roots = np.sqrt(cell_area(self.frame) * lengths / slopes)

        # One sparse matrix interpolates any kernel, from the four nodes around each segment.
        shares = np.column_stack([(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t])
        nodes = np.ravel_multi_index(
            (i[:, None] + [0, 0, 1, 1], j[:, None] + [0, 1, 0, 1]), values.shape
        )
        row_starts = np.arange(0, nodes.size + 1, 4)
        entries = (shares * roots[:, None]).ravel()
        interpolation = csr_array((entries, nodes.ravel(), row_starts), (len(s), values.size))
        on_line = np.empty((len(kernels), len(s)))
        for row, kernel in zip(on_line, kernels, strict=True):
            row[:] = interpolation @ kernel.ravel()
        return on_line @ on_line.T

    def _free_segments(self, values: Array) -> tuple[Array, Array]:
        """The middles (S, 2) and lengths (S,) of the zero line's segments that bound any metal."""
        lines = [np.asarray(line) for line in self._contours(values).lines(0)]
        starts = np.vstack([np.empty((0, 2)), *(line[:-1] for line in lines)])
        ends = np.vstack([np.empty((0, 2)), *(line[1:] for line in lines)])
        middles = (starts + ends) / 2
        is_free = ~shapely.contains_xy(self.layout.fixed_rf, middles @ self.frame)
        if self._clip is not None:
            is_free &= shapely.contains_xy(self._clip, middles)
        return middles[is_free], np.linalg.norm(ends - starts, axis=1)[is_free]

    def _slopes(self, values: Array, i: Array, j: Array, s: Array, t: Array) -> Array:
        """|∇ values| at the place (s, t) within each square (i, j).

        The values are linear in each of a square's four triangles. Along the square's side, the
        slope is that side's; across it, the mean of the two other sides'.
        """
        bottom = values[i + 1, j] - values[i, j]
        top = values[i + 1, j + 1] - values[i, j + 1]
        left = values[i, j + 1] - values[i, j]
        right = values[i + 1, j + 1] - values[i + 1, j]
        is_sideways = np.abs(s - 0.5) > np.abs(t - 0.5)
        along_u = np.where(is_sideways, (bottom + top) / 2, np.where(t < 0.5, bottom, top))
        along_v = np.where(is_sideways, np.where(s < 0.5, left, right), (left + right) / 2)
        return np.hypot(along_u / np.diff(self.us)[i], along_v / np.diff(self.vs)[j])


def _place_on(nodes: Array, coordinates: Array) -> tuple[Array, Array]:
    """The interval that each coordinate lies in, and how far through it, from 0 to 1."""
    intervals = np.searchsorted(nodes, coordinates).clip(1, len(nodes) - 1) - 1
    return intervals, (coordinates - nodes[intervals]) / np.diff(nodes)[intervals]


class PlaneCanvas(Canvas):
    """For finite metal: finest below the sites."""

    @classmethod
    def over(
        cls, layout: Layout, fineness: float | None, rows: int = 1, symmetry: Symmetry = NONE
    ) -> Self:
        to_uv = symmetry.frame.T
        corners = shapely.get_coordinates(wedge_of(layout, symmetry).allowed) @ to_uv
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        feet = layout.positions[:, :2] @ to_uv
        width = np.ptp(np.reshape(layout.allowed.bounds, (2, 2)), axis=0).max()
        growth = _GROWTH / (fineness or 1)
        while True:
            finest = growth * min(layout.lengths.min(), width / 4)
            start = low - finest / 3
            us = graded_axis(start[0], high[0], feet[:, 0], finest, growth)
            vs = graded_axis(start[1], high[1], feet[:, 1], finest, growth)
            if rows * len(us) * len(vs) <= _MAX_ENTRIES:
                return cls(layout, us, vs, symmetry.frame, symmetry)
            growth *= 1.1

    @cached_property
    def _sources(self) -> Array:
        """The nodes and their images, shape (G, U·V, 2)."""
        nodes = np.stack(np.meshgrid(self.us, self.vs, indexing="ij"), axis=-1)
        return self.symmetry.images(nodes.reshape(-1, 2) @ self.frame)

    def kernels(self, probe: Probe, weights: Array | None = None) -> Array:
        values = area_kernel(self._sources, *probe, self.layout.cover)
        if weights is not None:
            values = weights @ values
        return values.reshape(-1, len(self.us), len(self.vs))
