"""The narrowest place in a piece of metal."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.geometry import polygons_in

# Edges that meet at less than about 6° make a needle, not a corner.
_PARALLEL = 0.1
_SQUARE = 1e-3  # radians by which a right angle may be off
_JOG = 1e-3  # of a width: a shorter edge is no side of a tip
_ROOM = 0.25  # of a neck's width, around its middle; a clean neck has 0.5
_MOST_VERTICES = 3_000  # that are measured just as they are
_CHUNK = 2_000


class Width(NamedTuple):
    """The distance across some metal, and the point (x, y) halfway."""

    size: float
    at: tuple[float, float]


def narrowest(area: Geometry, window: Geometry, grid: float, below: Width) -> Width:
    """The narrowest neck, tip or whole piece of `area` in `window`, or else `below`.

    A neck is a line through metal that no small move of its ends makes shorter, so corners
    and short edges do not count. A tip is as wide as a design rule check in the projection
    metric finds; an acute corner would have no width, so pieces that have one have no tips.
    Those are at most as wide as the largest circle in them.
    """
    pieces = [piece for piece in polygons_in(area) if piece.intersects(window)]
    if not pieces:
        return below
    best = below
    for piece in sorted(pieces, key=lambda piece: piece.area / piece.length):
        mean = 2 * piece.area / piece.length  # no piece without holes is narrower than this
        if mean < best.size and not _Outlines(piece).has_tips.all():
            circle = shapely.maximum_inscribed_circle(piece, mean / 500)
            best = min(best, Width(2 * circle.length, circle.coords[0]))
    metal = shapely.MultiPolygon(pieces)
    is_large = shapely.get_num_coordinates(metal) > _MOST_VERTICES
    reach = 256 * grid
    while True:
        # Wider necks need less detail, which keeps the number of pairs of edges small.
        outlines = _Outlines(metal.simplify(max(reach / 4000, grid / 4)) if is_large else metal)
        found = outlines.shortest_chord(window, min(reach, best.size))
        if found is not None or reach >= min(best.size, window.length):
            return found or best
        reach *= 4


class _Outlines:
    """The edges of polygons, with the metal on their left. Edge i starts at vertex i."""

    def __init__(self, metal: Geometry) -> None:
        self.metal = metal
        pieces = shapely.get_parts(shapely.orient_polygons(shapely.remove_repeated_points(metal)))
        rings, piece_of_ring = shapely.get_rings(pieces, return_index=True)
        loops = [shapely.get_coordinates(ring)[:-1] for ring in rings]
        counts = [len(loop) for loop in loops]
        self.points = np.vstack(loops)
        indices = np.split(np.arange(len(self.points)), np.cumsum(counts)[:-1])
        self.after = np.concatenate([np.roll(ring, -1) for ring in indices])
        self.before = np.argsort(self.after)
        self.steps = self.points[self.after] - self.points
        self.lengths = np.linalg.norm(self.steps, axis=1)
        self.forward = self.steps / self.lengths[:, None]

        directions = _complex(self.steps)
        is_acute = np.angle(directions / directions[self.before]) > np.pi / 2 + _SQUARE
        piece = np.repeat(piece_of_ring, counts)
        self.has_tips = ~np.isin(piece, piece[is_acute])

    def shortest_chord(self, window: Geometry, reach: float) -> Width | None:
        """The shortest line across a neck or a tip in the window, if one is within reach."""
        points = self.points
        edges = shapely.STRtree(shapely.linestrings(np.stack([points, points[self.after]], axis=1)))
        shapely.prepare([self.metal, window])
        found = []
        for start in range(0, len(points), _CHUNK):
            chunk = points[start : start + _CHUNK]
            vertex, edge = edges.query(shapely.box(*(chunk - reach).T, *(chunk + reach).T))
            vertex = vertex + start
            offsets = points[vertex] - points[edge]
            along = (np.vecdot(offsets, self.forward[edge]) / self.lengths[edge]).clip(0, 1)
            chords = along[:, None] * self.steps[edge] - offsets
            is_neck = self._is_neck(vertex, edge, along, chords)
            neck_widths = np.linalg.norm(chords, axis=1)
            sizes = np.where(is_neck, neck_widths, self._tip_widths(vertex, edge))
            middles = points[vertex] + chords / 2
            keep = (sizes < reach) & (edge != vertex) & (self.after[edge] != vertex)
            for area in window, self.metal:
                keep[keep] = shapely.intersects_xy(area, middles[keep])
            # A line that only skims a dent in the outline has no metal to one side.
            necks = np.flatnonzero(keep & is_neck & (sizes > 0))
            crowded, _ = edges.query(
                shapely.points(middles[necks]), "dwithin", _ROOM * sizes[necks]
            )
            keep[necks[crowded]] = False
            if keep.any():
                index = np.flatnonzero(keep)[sizes[keep].argmin()]
                found.append(Width(float(sizes[index]), tuple(middles[index].tolist())))
        return min(found, default=None)

    def _is_neck(self, vertex: Array, edge: Array, along: Array, chords: Array) -> Array:
        at_start = (along == 0) & self._shortens(edge, -chords)
        at_end = (along == 1) & self._shortens(self.after[edge], -chords)
        return ~(self._shortens(vertex, chords) | at_start | at_end)

    def _shortens(self, vertex: Array, chords: Array) -> Array:
        """Whether an edge at the vertex runs along the chord."""
        ahead = np.vecdot(self.forward[vertex], chords)
        behind = -np.vecdot(self.forward[self.before[vertex]], chords)
        return np.maximum(ahead, behind) > _PARALLEL * np.linalg.norm(chords, axis=1)

    def _tip_widths(self, vertex: Array, edge: Array) -> Array:
        """The width of the tip between `edge` and an edge at `vertex`; infinite if there is none.

        It is measured at right angles from each of the two, and the larger counts, as in KLayout.
        """
        widths = np.full(len(vertex), np.inf)
        for other in vertex, self.before[vertex]:
            faces = np.vecdot(self.forward[other], self.forward[edge]) < -_SQUARE
            pairs = np.flatnonzero(faces & self.has_tips[vertex])
            there = self._straight_across(edge[pairs], other[pairs])
            back = self._straight_across(other[pairs], edge[pairs])
            across = np.maximum(there, back)
            shorter = np.minimum(self.lengths[edge[pairs]], self.lengths[other[pairs]])
            across[shorter < _JOG * across] = np.inf
            widths[pairs] = np.minimum(widths[pairs], across)
        return widths

    def _straight_across(self, edge: Array, facing: Array) -> Array:
        """The least distance from the edge to the facing one, at right angles through the metal."""
        # In the edge's own frame, the real part is along it and the imaginary part to its left.
        directions = _complex(self.forward[edge])
        start = _complex(self.points[facing] - self.points[edge]) / directions
        step = _complex(self.steps[facing]) / directions
        # The facing edge runs backwards. Only this stretch of it lies across from the edge.
        first = np.minimum(start.real, self.lengths[edge])
        last = np.maximum((start + step).real, 0)
        slope = step.imag / step.real
        heights = start.imag + (np.array([first, last]) - start.real) * slope
        nearest = heights.min(axis=0)
        return np.where((first > last) & (nearest > 0), nearest, np.inf)


def _complex(vectors: Array) -> Array:
    """Vectors (N, 2) as x + iy, so that a quotient gives the turn from one to another."""
    return vectors @ [1, 1j]
