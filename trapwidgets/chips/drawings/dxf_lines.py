"""The areas that loose lines and arcs enclose."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.drawings.request import Request

_JOIN = 1e-6  # how far apart ends may be that meet, relative to the size of all loose lines
_CANDIDATES = 6  # the nearest loose ends, among which each looks for its partner
_MARGIN = 1.1  # on the tolerance that an error suggests, which is rounded


@dataclass
class Closer:
    """Closes lines as the request allows, and keeps count. Lengths are in drawing units."""

    request: Request
    scale: float  # layout units per drawing unit
    _closed: list[float] = field(default_factory=list)
    _skipped: list[Geometry] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._closed:
            notes.append(
                f"closed or trimmed {len(self._closed):,} loose ends of lines, by up to "
                f"{max(self._closed) * self.scale:.3g} layout units"
            )
        if self._skipped:
            longest = max(self._skipped, key=shapely.length)
            notes.append(
                f"skipped {len(self._skipped):,} stray lines; the longest is {longest.length:.4g} "
                f"long and starts at {_place(longest.coords[0])}"
            )
        return notes

    def areas(self, lines: list[Geometry]) -> list[Geometry]:
        """The area within each outline that the lines form."""
        if not lines:
            return []
        rounding = _JOIN * np.ptp(shapely.get_coordinates(lines), axis=0).max()
        lines = _snapped(lines, rounding)
        reach = max(self.request.tolerance / self.scale, rounding)
        network = _noded(lines)
        if bridges := _bridges(network, reach, rounding):
            network = _noded([*network, *bridges])
        faces, _, dangles, _ = map(shapely.get_parts, shapely.polygonize_full(network))
        loose = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(dangles)))
        unclosed = loose[shapely.length(loose) > reach]
        if len(unclosed) and not self.request.skips_unclosed:
            raise ValueError(self._complaint(network, unclosed))
        self._skipped.extend(unclosed)
        mended = shapely.length([*bridges, *loose])
        self._closed.extend(mended[(mended > 2 * rounding) & (mended <= reach + 2 * rounding)])
        if bridges:  # one between lines that cross before they end encloses a speck
            _, beside = shapely.STRtree(faces).query(bridges, "intersects")
            faces = np.delete(faces, beside[shapely.length(faces[beside]) < 4 * reach])
        if self.request.holes and _only_touch(lines, network):
            return list(shapely.polygons(shapely.get_rings(_odd_faces(faces))))
        return list(shapely.polygons(shapely.get_exterior_ring(faces)))

    def _complaint(self, network: Array, unclosed: Array) -> str:
        ends, owners = _loose_ends(network)
        is_unclosed = shapely.dwithin(shapely.points(ends), shapely.multilinestrings(unclosed), 0)
        if is_unclosed.any():
            end = ends[is_unclosed.argmax()]
            owner = owners[is_unclosed.argmax()]
        else:
            end = shapely.get_coordinates(unclosed)[0]
            owner = len(network) - 1
            ends = end[None]
        others = [*shapely.points(ends[(ends != end).any(axis=1)])]
        others += [line for line in network if not line.intersects(network[owner])]
        opening = (
            shapely.distance(shapely.Point(end), others).min() if others else unclosed[0].length
        )
        return (
            f"lines on the layer do not close up: one ends at {_place(end)}, {opening:.3g} from "
            f"the next. Close such openings with tolerance={_MARGIN * opening * self.scale:.2g} "
            "(in layout units), or leave out lines that enclose nothing with stray='skip'."
        )


def _place(point: Array | tuple[float, ...]) -> str:
    return f"({point[0]:.8g}, {point[1]:.8g}) in drawing units"


def _ends(lines: Array | list[Geometry]) -> Array:
    """The start and the end of each line in turn, shape (2 N, 2)."""
    return shapely.get_coordinates(shapely.get_point(np.array(lines)[:, None], [0, -1]))


def _snapped(lines: list[Geometry], reach: float) -> list[Geometry]:
    """The lines, with ends that differ by rounding made equal."""
    points, owners = shapely.get_coordinates(lines, return_index=True)
    is_first = np.diff(owners, prepend=-1) != 0
    is_last = np.diff(owners, append=-1) != 0
    at_end = is_first | is_last
    ends, places = np.unique(points[at_end], axis=0, return_inverse=True)
    first = np.array([min(near) for near in KDTree(ends).query_ball_point(ends, reach)])
    points[at_end] = ends[first[places.ravel()]]
    return [line for line in shapely.linestrings(points, indices=owners) if line.length]


def _noded(lines: list[Geometry]) -> Array:
    """The lines cut wherever they meet, with no piece twice."""
    return shapely.get_parts(shapely.union_all([shapely.multilinestrings(np.array(lines, object))]))


def _degrees(network: Array) -> Array:
    """How many lines meet at each of `_ends`."""
    _, places, counts = np.unique(_ends(network), axis=0, return_inverse=True, return_counts=True)
    return counts[places.ravel()]


def _loose_ends(network: Array) -> tuple[Array, Array]:
    """The ends that meet no other, and the index of the line of each."""
    loose = np.flatnonzero(_degrees(network) == 1)
    return _ends(network)[loose], loose // 2


def _bridges(network: Array, reach: float, rounding: float) -> list[Geometry]:
    """Short lines from each loose end to the nearest other, or else to the nearest line."""
    ends, owners = _loose_ends(network)
    if not len(ends):
        return []
    is_short = shapely.length(network[owners]) <= 2 * reach
    apart, near = KDTree(ends).query(ends, _CANDIDATES, distance_upper_bound=reach)
    starts, ranks = np.nonzero(np.isfinite(apart))
    nearest_first = sorted(zip(apart[starts, ranks], starts, near[starts, ranks], strict=True))
    free = set(range(len(ends)))
    bridges = []
    for _, one, other in nearest_first:
        closes_a_speck = owners[one] == owners[other] and is_short[one]
        if one != other and {one, other} <= free and not closes_a_speck:
            free -= {one, other}
            bridges.append(shapely.LineString(ends[[one, other]]))

    tree = shapely.STRtree(network)
    for index in sorted(free):
        point = ends[index]
        own = network[owners[index]]
        end = shapely.Point(point)
        lines = [line for line in network[tree.query(end, "dwithin", reach)] if line.disjoint(own)]
        if lines:
            shortest = shapely.shortest_line(end, shapely.multilinestrings(lines))
            _, foot = shapely.get_coordinates(shortest)
            # It reaches a little beyond the line, which it could otherwise miss by rounding.
            beyond = (foot - point) * rounding / 2 / np.linalg.norm(foot - point)
            bridges.append(shapely.LineString([point, foot + beyond]))
    return bridges


def _only_touch(lines: list[Geometry], network: Array) -> bool:
    """Whether the lines are outlines that meet at single points, and neither cross nor share."""
    degrees = _degrees(network)
    if (degrees % 2).any() or degrees.max(initial=0) <= 2:
        return False
    return not shapely.STRtree(lines).query(lines, "crosses").size


def _odd_faces(faces: Array) -> Array:
    """The faces that lie behind an odd number of lines, seen from outside."""
    rings, owners = shapely.get_rings(faces, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[:-1] == ring[1:]
    # Two faces that share an edge have the same sum of its ends.
    sums = (points[:-1] + points[1:])[is_edge]
    face = owners[ring[:-1][is_edge]]
    _, edge, sides = np.unique(sums, axis=0, return_inverse=True, return_counts=True)
    edge = edge.ravel()

    # A graph of faces and edges, in which an edge with only one face is the outside.
    outside = len(faces) + len(sides)
    edge_node = np.where(sides[edge] == 1, outside, len(faces) + edge)
    links = np.array([face, edge_node], np.int32)  # scipy 1.14 searches no wider indices
    graph = coo_array((np.ones(len(face)), links), shape=(outside + 1,) * 2)
    steps = shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=outside)
    lines_crossed = (steps[: len(faces)] + 1) / 2
    return faces[lines_crossed % 2 == 1]
