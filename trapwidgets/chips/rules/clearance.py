"""A design rule as inequalities on the moves of the outlines' vertices.

The rule is that a disc of diameter `min_feature` can roll along both sides of every outline.
It can if no bend is tighter than the disc, and no two facing stretches are closer than it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.rules.loops import Loops, VertexPairs, lengths_of, to_right
from trapwidgets.chips.rules.quadratic import Limits

TURN = 0.25  # radians at a vertex on the tightest bend
_FACING = -0.93  # the cosine between normals, from which on two vertices face each other
_ACROSS = 0.97  # the cosine between a normal and a chord, from which on that measures a width
_TIGHT = 0.8  # a place is watched from this share of the limit on
_BESIDE = 5  # vertices on either side of it, which a push there would bend
_GRADING = 0.25  # by which an edge may be longer than its neighbour
_SIGHT = 4  # in moves: how far each vertex looks for others


@dataclass(frozen=True, eq=False)
class Clearance:
    """How `loops` stand towards a disc of this `radius`."""

    loops: Loops
    radius: float

    @cached_property
    def _longest_moves(self) -> Array:
        """Of each vertex."""
        return np.maximum(self.radius, self.loops.swept)

    @cached_property
    def _facing(self) -> VertexPairs:
        """The vertices that face each other across rf or ground."""
        normals = self.loops.normals
        pairs = self.loops.near(_SIGHT * self._longest_moves)
        return pairs.where(np.vecdot(normals[pairs.first], normals[pairs.second]) < _FACING)

    @cached_property
    def _unit_chords(self) -> Array:
        """For each facing pair, the chord between the points of a unit circle with its normals."""
        normals = self.loops.normals
        return lengths_of(normals[self._facing.first] - normals[self._facing.second])

    @cached_property
    def _curvatures(self) -> Array:
        """At each vertex, that of the circle that touches both of its edges."""
        return 2 * np.tan(self.loops.turns / 2) / self.loops.spans

    @property
    def met(self) -> float:
        """The largest disc that does roll everywhere, as a share of the radius."""
        between_stretches = (self._facing.distances / self._unit_chords).min(initial=np.inf)
        in_bends = 1 / np.abs(self._curvatures).max()
        return float(min(between_stretches, in_bends) / self.radius)

    def spacings(self, coarsest: Array) -> Array:
        """How far apart vertices should be, to resolve the bends and the narrow places."""
        loops = self.loops
        on_disc = TURN * self.radius
        for_bends = TURN / np.maximum(np.abs(self._curvatures), 1e-300)
        spacings = np.minimum(coarsest, for_bends)

        widths = self._facing.distances
        to_spare = np.maximum(widths - 2.5 * self.radius, 0)
        for_widths = np.minimum(widths / 2, on_disc + to_spare / 2)
        np.minimum.at(spacings, self._facing.first, for_widths)

        spacings = np.maximum(spacings, np.minimum(coarsest, on_disc / 2))
        for loop in loops.members:
            spacings[loop] = _graded(spacings[loop], loops.lengths[loops.before[loop]])
        return spacings

    def safe_share(self, moves: Array) -> float:
        """The share of the moves that neither folds an outline nor makes two collide."""
        loops = self.loops
        facing = self._facing
        shifts = moves[:, None] * loops.normals
        strain = lengths_of(shifts[loops.after] - shifts) / loops.lengths
        closing = np.vecdot(shifts[facing.first] - shifts[facing.second], facing.directions)
        approach = closing / facing.distances
        overshoots = [np.abs(moves) / self._longest_moves, 2 * strain, 2 * approach]
        return 1 / float(np.concatenate(overshoots).max(initial=1))

    def limits(self) -> Limits:
        """The rule, wherever it is tight or nearly so."""
        widths = self._width_limits()
        watched = np.abs(self._curvatures) * self.radius > _TIGHT
        watched[widths.rows.indices] = True
        for _ in range(_BESIDE):
            watched = self.loops.with_neighbours(watched)
        return Limits.joined(self._bend_limits(watched), widths)

    def _width_limits(self) -> Limits:
        """Each facing pair stays as far apart as on the disc."""
        facing = self._facing
        wanted = self.radius * self._unit_chords
        rows = self._separation(facing.first, facing.second, facing.directions)
        limits = Limits(rows, facing.distances - wanted).per(wanted)

        alignment = np.vecdot(facing.directions, self.loops.normals[facing.first])
        is_width = np.abs(alignment) > _ACROSS
        is_tight = _TIGHT * facing.distances < wanted
        return limits.where(is_width & is_tight & (facing.first < facing.second))

    def _bend_limits(self, watched: Array) -> Limits:
        """At each watched vertex, span ± 2·radius·tan(turn/2) ≥ 0, to first order in the moves."""
        loops = self.loops
        starts = np.arange(len(loops.points))
        tangents = loops.steps / loops.lengths[:, None]
        leftward = -to_right(tangents)
        stretch = self._separation(starts, loops.after, tangents)
        rotation = self._separation(starts, loops.after, leftward / loops.lengths[:, None])

        spans = loops.spans
        span_change = (stretch + stretch[loops.before]) / 2
        bend = self.radius * self._curvatures * spans
        bend_per_turn = sparse.diags_array(self.radius / np.cos(loops.turns / 2) ** 2)
        bend_change = bend_per_turn @ (rotation - rotation[loops.before])

        to_the_right = Limits(span_change + bend_change, spans + bend)
        to_the_left = Limits(span_change - bend_change, spans - bend)
        return Limits.joined(
            to_the_right.per(spans).where(watched), to_the_left.per(spans).where(watched)
        )

    def wall_limits(self, walls: Geometry) -> Limits:
        """The lines `walls`, beyond which no rf is allowed, must stay outside of the rf."""
        loops = self.loops
        nearest = loops.nearest(self._points_on(walls))
        edges = nearest.edges
        along = nearest.along[:, None]
        inward = -to_right(loops.steps[edges]) / loops.lengths[edges, None]
        rows = self._two_vertex_rows(
            edges, (1 - along) * inward, loops.after[edges], along * inward
        )
        longest = self._longest_moves[edges]
        # Rf that lies far beyond a wall is asked back by only half a move at a time.
        slack = np.maximum(nearest.outside_by, -longest / 2)
        return Limits(rows, slack).per(self.radius).where(nearest.outside_by < 2 * longest)

    def _points_on(self, walls: Geometry) -> Array:
        """Points (P, 2): the walls' corners, and those nearest to each vertex within reach."""
        if walls.is_empty:
            return np.empty((0, 2))
        ways = shapely.shortest_line(walls, shapely.points(self.loops.points))
        starts = shapely.get_coordinates(shapely.get_point(ways, 0))
        is_in_reach = shapely.length(ways) < 2 * self._longest_moves
        return np.vstack([starts[is_in_reach], shapely.get_coordinates(walls)])

    def _separation(self, first: Array, second: Array, directions: Array) -> sparse.csr_array:
        """Rows for how the vector from one vertex to another changes along directions (R, 2)."""
        return self._two_vertex_rows(first, -directions, second, directions)

    def _two_vertex_rows(
        self, first: Array, on_first: Array, second: Array, on_second: Array
    ) -> sparse.csr_array:
        """Rows for on_first·(shift of the first vertex) + on_second·(shift of the second)."""
        count = len(first)
        rows = np.tile(np.arange(count), 2)
        columns = np.concatenate([first, second])
        values = np.vecdot(np.vstack([on_first, on_second]), self.loops.normals[columns])
        return sparse.csr_array((values, (rows, columns)), shape=(count, len(self.loops.points)))


def _graded(spacings: Array, from_previous: Array) -> Array:
    """The spacings around one loop, lowered until they grow only slowly along it.

    Each becomes the least of spacing[j] + _GRADING·(the way from j), over all vertices j.
    """
    count = len(spacings)
    # Three times round, so that the middle turn sees its neighbours on both sides.
    own = np.tile(spacings, 3)
    rise = _GRADING * np.tile(from_previous, 3).cumsum()
    from_behind = np.minimum.accumulate(own - rise) + rise
    from_ahead = np.flip(np.minimum.accumulate(np.flip(own + rise))) - rise
    return np.minimum(from_behind, from_ahead)[count : 2 * count]
