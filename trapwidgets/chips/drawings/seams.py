"""Whether shapes that abut are electrodes, or only the pieces into which one was cut."""

import numpy as np
import shapely
from shapely import Polygon

from trapwidgets.checks import Array

_OVERLAP = 1.1  # times the metal's area: shapes that cover more are meant to be joined
_FEWEST_STRIPS = 3  # as for two rails and the ground between them
_FEWEST_TILES = 5  # two outlines that cross make up to four
_ROUNDING = 1e-6  # relative


def joined_electrodes(pieces: list[Polygon], shapes: list[Polygon]) -> int:
    """How many of the drawn `shapes` are evidently electrodes, and were joined into `pieces`.

    Programs cut an outline because it has many corners, and add few vertices in doing so. A chip
    without gaps is the other way round: its outline is plain, and its design is in the seams.
    That must hold for most of the layer, since any chip may have a rail drawn in several parts.
    """
    areas = shapely.area(pieces)
    if len(shapes) <= len(pieces) or shapely.area(shapes).sum() > _OVERLAP * areas.sum():
        return 0
    drawn = np.array(shapes, object)
    owners, members = shapely.STRtree(shapely.point_on_surface(drawn)).query(pieces, "contains")
    by_piece = np.split(drawn[members], np.searchsorted(owners, np.arange(1, len(pieces))))
    count = 0
    area = 0.0
    for piece, parts in zip(pieces, by_piece, strict=True):
        if len(parts) > 1 and _is_in_the_seams(piece, parts):
            count += len(parts)
            area += piece.area
    return count if area > areas.sum() / 2 else 0


def _is_in_the_seams(piece: Polygon, parts: Array) -> bool:
    """Whether joining the parts into this piece lost more of the drawing than it kept."""
    if shapely.get_num_interior_rings(parts).sum() > len(piece.interiors):
        return True  # one part fills a hole in another
    vertices = _distinct(parts)
    corners = len(_distinct(shapely.simplify(piece, 0, preserve_topology=False)))
    lost = len(vertices) - corners
    if piece.area > (1 - _ROUNDING) * piece.convex_hull.area:
        return len(parts) >= _FEWEST_STRIPS and lost >= corners
    if len(parts) < _FEWEST_TILES or 2 * lost < corners:
        return False
    # Cuts into trapezoids are parallel, so they never meet within the metal.
    rim = piece.boundary
    shapely.prepare(rim)
    return not shapely.dwithin(rim, shapely.points(vertices), _ROUNDING * np.sqrt(piece.area)).all()


def _distinct(shapes: Array | Polygon) -> Array:
    """Each vertex once, shape (V, 2). Complex numbers are quicker to sort than rows."""
    numbers = np.unique(shapely.get_coordinates(shapes) @ [1, 1j])
    return np.column_stack([numbers.real, numbers.imag])
