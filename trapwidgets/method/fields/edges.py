"""Planar electrodes as directed edges: their fields are sums over these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.method.fields.base import UP_TO_SECOND
from trapwidgets.method.symmetry import Symmetry
from trapwidgets.progress import checkpoint

MAX_PIECES = 5_000_000
_PAIRS = 30_000_000  # of point and edge between two checkpoints
_NO_WEIGHT = 1e-13  # what rounding leaves of weights that cancel
_SAME = 1e-14  # of the largest coordinate: ends this close differ by rounding


@dataclass(frozen=True, eq=False)
class Edges:
    """Segments (E, 2) across which the potential rises by `weight` (E,) from right to left."""

    start: Array
    end: Array
    weight: Array

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, which: Array | slice) -> "Edges":
        return Edges(self.start[which], self.end[which], self.weight[which])

    @classmethod
    def joined(cls, parts: Sequence["Edges"]) -> "Edges":
        return cls(
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.end for part in parts]),
            np.concatenate([part.weight for part in parts]),
        )

    @classmethod
    def summed(cls, terms: Sequence[tuple[float, "Edges"]]) -> "Edges":
        """Those of several electrodes, each times its weight, without the edges that cancel."""
        parts = [cls(edges.start, edges.end, weight * edges.weight) for weight, edges in terms]
        merged = cls.joined(parts).merged()
        return merged[merged.weight != 0]

    def images(self, symmetry: Symmetry) -> list["Edges"]:
        """The edges of the same metal as each member of a group moves it."""
        starts = symmetry.images(self.start)
        ends = symmetry.images(self.end)
        return [
            Edges(end, start, self.weight) if swapped else Edges(start, end, self.weight)
            for start, end, swapped in zip(starts, ends, symmetry.is_mirrored, strict=True)
        ]

    def quadrature(self, longest: float, order: int) -> tuple[Array, Array, Array]:
        """Gauss points (Q, 2), their weighted line elements (Q, 2), and their edges (Q,)."""
        along = self.end - self.start
        lengths = np.hypot(*along.T)
        counts = np.maximum(np.ceil(lengths / longest), 1)  # of each edge's pieces
        if counts.sum() > MAX_PIECES:
            raise ValueError(
                f"the outlines are too long for a height this small: beyond the limit of "
                f"{MAX_PIECES:,} pieces"
            )
        counts = counts.astype(int)
        edge = np.repeat(np.arange(len(self)), counts)
        first_pieces = np.cumsum(counts) - counts
        piece = np.arange(len(edge)) - first_pieces[edge]  # counted along its own edge
        nodes, weights = _gauss_rule(order)
        step = (along / counts[:, None])[edge, None]
        points = self.start[edge, None] + (piece[:, None] + nodes)[..., None] * step
        elements = step * np.outer(self.weight[edge], weights)[..., None]
        return points.reshape(-1, 2), elements.reshape(-1, 2), np.repeat(edge, order)

    def graded(self, box: Array, shortest: float) -> "Edges":
        """Edges halved until none exceeds `shortest`, or half its way to the `box` (2, 2)."""
        done = []
        rest = self
        while len(rest):
            middles = (rest.start + rest.end) / 2
            distances = np.hypot(*(middles - middles.clip(*box)).T)
            lengths = np.hypot(*(rest.end - rest.start).T)
            is_long = lengths > np.maximum(shortest, distances / 2)
            done.append(rest[~is_long])
            first_halves = Edges(rest.start, middles, rest.weight)
            second_halves = Edges(middles, rest.end, rest.weight)
            rest = Edges.joined([first_halves[is_long], second_halves[is_long]])
        return Edges.joined(done)

    def merged(self) -> "Edges":
        """The same field from fewer edges: those along x or y cancel and join."""
        keeps_x, keeps_y = (self.start == self.end).T
        slanted = self[~keeps_x & ~keeps_y]
        along_x = _merged_on_lines(self[keeps_y & ~keeps_x], along=0, across=1)
        along_y = _merged_on_lines(self[keeps_x & ~keeps_y], along=1, across=0)
        return Edges.joined([slanted, along_x, along_y])

    def cancelled(self) -> "Edges":
        """The same field, with one edge or none where several coincide to rounding error."""
        if not len(self):
            return self
        resolution = _SAME * max(np.abs(self.start).max(), np.abs(self.end).max())
        start = np.round(self.start / resolution)
        end = np.round(self.end / resolution)
        # Edges coincide if they have the same middle, and the same step up to its sign.
        step = end - start
        dx, dy = step.T
        runs_backward = np.where(dx != 0, dx, dy) < 0
        sign = np.where(runs_backward, -1, 1)
        keys = np.hstack([start + end, sign[:, None] * step])

        order = np.lexsort(keys.T)
        differs_from_previous = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
        firsts = np.flatnonzero(differs_from_previous)
        weight = np.zeros(len(self))  # the first of each group takes that of all
        weight[order[firsts]] = np.add.reduceat((sign * self.weight)[order], firsts)
        return Edges(self.start, self.end, sign * weight)[weight != 0]

    @cached_property
    def packed(self) -> Array:
        """As `edge_sums` takes them, shape (5, E)."""
        return np.vstack([self.start.T, (self.end - self.start).T, self.weight]).copy(order="C")

    def at(self, points: Array, names: Sequence[str]) -> Array:
        """Derivatives up to second order at points (P, 3) in free space, shape (K, P)."""
        from trapwidgets.method.fields import edge_sums

        highest = max(map(len, names))
        kernels = [edge_sums.potentials] if "" in names else []
        if highest == 1:
            kernels.append(edge_sums.gradients)
        elif highest == 2:
            kernels.append(edge_sums.gradients_and_hessians)
        step = 1 + _PAIRS // (1 + len(self))
        parts = []
        for first in range(0, len(points) or 1, step):
            checkpoint()
            block = np.array(points[first : first + step], float, order="C")
            sums = np.empty((len(UP_TO_SECOND), len(block)))
            for kernel in kernels:
                kernel(self.packed, block, sums)
            parts.append(sums[_rows_of(tuple(names))])
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _merged_on_lines(edges: Edges, along: int, across: int) -> Edges:
    """The fewest edges that add up to these, all of which run `along` one axis.

    A sweep along each line takes up an edge's weight at its start, and drops it at its end.
    """
    points = np.concatenate([edges.start, edges.end])
    jumps = np.concatenate([edges.weight, -edges.weight])
    order = np.lexsort((points[:, along], points[:, across]))
    points = points[order]
    weights = np.cumsum(jumps[order])  # from each point to the next

    is_last_there = np.diff(points, axis=0, append=np.nan).any(axis=1)
    points = points[is_last_there]
    weights = weights[is_last_there]
    has_changed = np.abs(np.diff(weights, prepend=0)) > _NO_WEIGHT
    points = points[has_changed]
    weights = weights[has_changed]
    runs = Edges(points[:-1], points[1:], weights[:-1])
    return runs[np.abs(runs.weight) > _NO_WEIGHT]


@cache
def _rows_of(names: tuple[str, ...]) -> Array:
    """Where these derivatives stand among those that `edge_sums` gives."""
    return np.array([UP_TO_SECOND.index(name) for name in names], int)


@cache
def _gauss_rule(order: int) -> tuple[Array, Array]:
    """The Gauss–Legendre nodes and weights on the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def outline_edges(areas: Sequence[Geometry] | Array) -> tuple[Edges, Array]:
    """The edges of areas at potential 1, and the index of the area that owns each."""
    polygons, area_of_polygon = shapely.get_parts(areas, return_index=True)
    rings, polygon_of_ring = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring_of_point[:-1] == ring_of_point[1:])
    edges = Edges(points[starts], points[starts + 1], np.ones(len(starts)))
    return edges, area_of_polygon[polygon_of_ring[ring_of_point[starts]]]
