"""Named areas, rearranged until each is one piece that a mask's gaps and rule leave whole."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely import Geometry, Polygon

from trapwidgets.checks import Array
from trapwidgets.geometry import joined, polygons_in, without

_HAIR = 1e-5  # of the width: pieces this near touch
_AS_LONG = 0.98  # of the longest border, so that mirror images count alike
_MARGIN = 1.05  # times the width, which the rounding of a mask must not take away


def sound_pieces(areas: dict[str, Geometry], width: float) -> dict[str, Polygon]:
    """Pieces without a neck below `width`. Thin ones join a neighbour, or else are left out."""
    width *= _MARGIN
    pieces = _parted(_merged(_parted(areas, width), width), width)
    return {name: piece for name, piece in pieces.items() if _cores(piece, width)}


def _cores(area: Geometry, width: float) -> list[Polygon]:
    return polygons_in(area.buffer(-width / 2))


def _parted(areas: dict[str, Geometry], width: float) -> dict[str, Polygon]:
    """Each area's pieces and their necks. The largest keeps the name, and others get a number."""
    named: dict[str, Polygon] = {}
    for name, area in areas.items():
        parts = [part for piece in polygons_in(area) for part in _cut_at_necks(piece, width)]
        for rank, part in enumerate(sorted(parts, key=lambda part: -part.area)):
            while rank and f"{name}.{rank}" in areas.keys() | named.keys():
                rank += 1
            named[f"{name}.{rank}" if rank else name] = part
    return named


def _cut_at_necks(piece: Polygon, width: float) -> list[Polygon]:
    cores = _cores(piece, width)
    if len(cores) < 2:
        return [piece]
    bodies = shapely.buffer(cores, 0.51 * width)
    necks = [
        rest
        for rest in polygons_in(without(piece, joined(bodies)))
        if shapely.dwithin(bodies, rest, _HAIR * width).sum() > 1
    ]
    parts = [*polygons_in(without(piece, joined(necks))), *necks]
    return [part for whole in parts for part in _cut_between_cores(whole, width)]


def _cut_between_cores(piece: Polygon, width: float) -> list[Polygon]:
    """For necks so short that the bodies overlap: each core takes what is nearest to it."""
    cores = _cores(piece, width)
    if len(cores) < 2:
        return [piece]
    points, owners = shapely.get_coordinates(
        shapely.segmentize(cores, width / 8), return_index=True
    )
    points, firsts = np.unique(points.round(9), axis=0, return_index=True)
    cells = shapely.voronoi_polygons(shapely.MultiPoint(points), extend_to=piece, ordered=True)
    regions = shapely.make_valid(shapely.get_parts(cells))
    nearest = (joined(regions[owners[firsts] == core]) for core in range(len(cores)))
    return polygons_in(piece & region for region in nearest)


def _merged(parts: dict[str, Polygon], width: float) -> dict[str, Geometry]:
    """Each thin part joined to the neighbour with which it has the longest border.

    All are joined at once, and to all equal neighbours, which keeps any symmetry.
    """
    hair = _HAIR * width
    names = np.array(list(parts), object)
    pieces = np.array(list(parts.values()), object)
    while joins := _joins(pieces, width):
        links = coo_array((np.ones(len(joins)), np.transpose(joins)), shape=(len(pieces),) * 2)
        count, groups = connected_components(links, directed=False)
        members = [np.flatnonzero(groups == group) for group in range(count)]
        names = names[[each[shapely.area(pieces[each]).argmax()] for each in members]]
        pieces = np.array([_welded(pieces[each], hair) for each in members], object)
    return dict(zip(names, pieces, strict=True))


def _joins(pieces: Array, width: float) -> list[tuple[int, int]]:
    """Pairs of a thin piece and a neighbour that it should join."""
    hair = _HAIR * width
    tree = shapely.STRtree(pieces)
    joins = []
    for index in np.flatnonzero(shapely.is_empty(shapely.buffer(pieces, -width / 2))):
        grown = pieces[index].buffer(hair)
        near = np.setdiff1d(tree.query(grown), [index])
        borders = shapely.area(shapely.intersection(pieces[near], grown)) / hair
        is_longest = borders >= _AS_LONG * borders.max(initial=100 * hair)
        joins += [(int(index), other) for other in near[is_longest].tolist()]
    return joins


def _welded(pieces: Array, hair: float) -> Geometry:
    """One area from pieces that lie at most a `hair` apart."""
    if len(pieces) == 1:
        return pieces[0]
    return joined(shapely.buffer(pieces, hair, join_style="mitre")).buffer(
        -hair, join_style="mitre"
    )
