"""Polygons: checking, joining and tiling them. A cell of None is no lattice."""

from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import shapely
from shapely import Geometry, GeometryCollection, MultiPolygon, Polygon

from trapwidgets.checks import Array

MAX_WRAPPED_CELLS = 2_500
_SHARED = 1e-9  # of the smaller area: two that share less only touch
_MANY = 1_000  # polygons, among which it pays to look for groups that do not touch
_GRID_BITS = 42  # of the 52 that a coordinate has
_FEW_CORNERS = 9  # of a polygon that may be a tile, with the first counted twice


def polygons_in(geometry: Geometry | Iterable[Geometry]) -> list[Polygon]:
    """The polygons that have an area, with collections unpacked."""
    if isinstance(geometry, Polygon):
        return [geometry] if geometry.area > 0 else []
    parts = getattr(geometry, "geoms", ()) if isinstance(geometry, Geometry) else geometry
    return [polygon for part in parts for polygon in polygons_in(part)]


def polygonal(geometry: Geometry | Iterable[Geometry]) -> MultiPolygon:
    """`geometry` without the lines and points that an overlay leaves where outlines touch."""
    return MultiPolygon(polygons_in(geometry))


def fine_grid(*areas: Geometry) -> float:
    """A grid on which overlays of these areas are exact, and which moves nothing that matters."""
    largest = np.nanmax(np.abs(shapely.bounds(areas)), initial=1e-300)
    return float(2.0 ** (np.ceil(np.log2(largest)) - _GRID_BITS))


def joined(areas: Iterable[Geometry]) -> Geometry:
    """The union of polygons.

    Where edges nearly coincide, GEOS can silently drop a polygon or fill a hole. On a grid it
    cannot, but there it is slower and moves the vertices, so that is the second attempt.
    """
    parts = polygons_in(areas)
    if not parts:
        return Polygon()
    union_of = shapely.disjoint_subset_union_all if len(parts) > _MANY else shapely.union_all
    union = union_of(parts)
    sizes = shapely.area(parts)
    solid = np.array(parts, object)[sizes > _SHARED * sizes.max()]
    inner_points = shapely.get_coordinates(shapely.point_on_surface(solid))
    has_all = shapely.intersects_xy(union, inner_points).all()
    if has_all and union.area <= (1 + _SHARED) * sizes.sum():
        return union
    return shapely.union_all(parts, grid_size=fine_grid(*parts))


def without(area: Geometry, other: Geometry) -> MultiPolygon:
    """The difference of two areas whose outlines may nearly coincide."""
    return _on_a_grid(shapely.difference, area, other)


def shared(area: Geometry, other: Geometry) -> MultiPolygon:
    """The intersection of two areas whose outlines may nearly coincide."""
    return _on_a_grid(shapely.intersection, area, other)


def _on_a_grid(overlay: Callable[..., Geometry], *areas: Geometry) -> MultiPolygon:
    """The `overlay` of areas, with their vertices on the `fine_grid`."""
    # On a grid, GEOS refuses areas that have stray lines among their polygons.
    pure = [polygonal(area) if isinstance(area, GeometryCollection) else area for area in areas]
    return polygonal(overlay(*pure, grid_size=fine_grid(*pure)))


def outermost(area: Geometry) -> Array:
    """The pieces of an area that lie in no hole of another."""
    pieces = np.array(polygons_in(area), dtype=object)
    filled = shapely.polygons(shapely.get_exterior_ring(pieces))
    around, inside = shapely.STRtree(shapely.point_on_surface(pieces)).query(filled, "contains")
    return np.delete(pieces, inside[around != inside])


def checked_area(name: str, value: Any, *, allow_empty: bool = False) -> Geometry:
    """The union of the user's polygons, each of which must be valid."""
    if isinstance(value, Mapping):
        parts = list(value.values())
    elif isinstance(value, Iterable) and not isinstance(value, str):
        parts = list(value)
    else:
        parts = [value]
    for part in parts:
        if not isinstance(part, Geometry) or (shapely.get_dimensions(part) < 2 and part):
            raise ValueError(f"{name} must be shapely polygons, got {type(part).__name__}")
        if not np.isfinite(shapely.get_coordinates(part)).all():
            raise ValueError(f"{name} must have finite coordinates (no NaN or infinity)")
        if not part.is_valid:
            raise ValueError(
                f"{name} must be a valid polygon that does not cross itself: "
                f"{shapely.is_valid_reason(part)}"
            )
    polygons = polygons_in(parts)
    if not polygons and not allow_empty:
        raise ValueError(f"{name} is empty: it must have an area")
    return shapely.force_2d(polygons[0] if len(polygons) == 1 else joined(polygons))


def named_areas(name: str, value: Any, cell: Array | None = None) -> dict[str, Geometry]:
    """Electrodes by name, from a mapping, a sequence or one polygon. None may overlap."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        parts = value if isinstance(value, Iterable) else [value]
        value = {f"{name} {index}": part for index, part in enumerate(parts)}
    plain = _plain(list(value.values()))
    areas = {
        str(key): part if fine else checked_area(f"{name} {key!r}", part)
        for (key, part), fine in zip(value.items(), plain, strict=True)
    }
    if pair := overlapping([wrapped(area, cell) for area in areas.values()]):
        first, second = (list(areas)[index] for index in pair)
        raise ValueError(f"electrodes {first!r} and {second!r} overlap")
    return areas


def _plain(parts: list[Any]) -> Array:
    """Which parts `checked_area` would return as they are. It is quicker to ask for all at once."""
    polygons = np.array([part if isinstance(part, Polygon) else None for part in parts], object)
    return shapely.is_valid(polygons) & ~shapely.is_empty(polygons) & ~shapely.has_z(polygons)


def overlapping(areas: list[Geometry]) -> list[int] | None:
    """The first pair of areas that share more than rounding error."""
    if len(areas) < 2:
        return None
    parts = np.array(areas, object)
    first, second = shapely.STRtree(parts).query(parts)
    pairs = np.column_stack([first, second])[first < second]
    pairs = pairs[~_apart(parts, pairs)]
    in_common = shapely.area(shapely.intersection(*parts[pairs.T]))
    allowed = _SHARED * shapely.area(parts)[pairs].min(axis=1)
    # Where outlines nearly coincide, the quick overlay can take a whole area to be in common.
    suspects = np.flatnonzero(in_common > allowed)
    for index in sorted(suspects, key=lambda index: pairs[index].tolist()):
        if shared(*parts[pairs[index]]).area > allowed[index]:
            return pairs[index].tolist()
    return None


def _apart(areas: Array, pairs: Array) -> Array:
    """Which pairs (K, 2) a line square to that between their centres separates.

    That holds for the neighbours in a regular tiling, and is far quicker than to intersect them.
    """
    points, owner = shapely.get_coordinates(areas, return_index=True)
    counts = np.bincount(owner)
    firsts = np.cumsum(counts) - counts
    padded = np.minimum(np.arange(_FEW_CORNERS), counts[:, None] - 1)  # the last corner repeats
    corners = points[firsts[:, None] + padded]
    has_all_corners = (counts[pairs] <= _FEW_CORNERS).all(axis=1)

    centres = shapely.get_coordinates(shapely.centroid(areas))
    one, other = pairs.T
    across = (centres[other] - centres[one])[..., None]
    end_of_one = (corners[one] @ across).max(axis=(1, 2))
    start_of_other = (corners[other] @ across).min(axis=(1, 2))
    # They can share only a strip, which is no longer than either's outline.
    thickness = shapely.area(areas) / shapely.length(areas)
    widest = _SHARED * thickness[pairs].min(axis=1)
    is_separate = end_of_one - start_of_other < widest * np.linalg.norm(across, axis=(1, 2))
    return is_separate & has_all_corners


def mapped(geometry: Geometry, matrix: Array) -> Geometry:
    """`geometry` with each point (u, v) moved to u·matrix[0] + v·matrix[1]."""
    moved = shapely.transform(geometry, lambda points: points @ matrix)
    # Rounding can make outlines that touched cross.
    return moved if moved.is_valid else joined([shapely.make_valid(moved)])


def shifted(geometry: Geometry, shift: Array) -> Geometry:
    """`geometry` moved by the vector `shift`."""
    return shapely.transform(geometry, lambda points: points + shift)


def cell_outline(cell: Array) -> Polygon:
    """The parallelogram that the rows of `cell` span."""
    return mapped(shapely.box(0, 0, 1, 1), cell)


def wrapped(geometry: Geometry, cell: Array | None) -> Geometry:
    """All of `geometry` brought into one cell by lattice translations."""
    if cell is None or geometry.is_empty:
        return geometry
    fractional = mapped(geometry, np.linalg.inv(cell))
    lower_corner, upper_corner = np.reshape(fractional.bounds, (2, 2))
    low = np.floor(lower_corner + 1e-12)
    high = np.ceil(upper_corner - 1e-12)
    if (low == 0).all() and (high == 1).all():
        return geometry
    count = np.prod(high - low)
    if count > MAX_WRAPPED_CELLS:
        raise ValueError(
            f"the polygons span {count:.0f} cells, beyond the limit of "
            f"{MAX_WRAPPED_CELLS:,}. Are they in the lattice's unit of length?"
        )
    pieces = []
    for u, v in product(np.arange(low[0], high[0]), np.arange(low[1], high[1])):
        piece = fractional & shapely.box(u, v, u + 1, v + 1)
        pieces.append(shapely.make_valid(shifted(piece, -np.array([u, v]))))
    return mapped(joined(pieces), cell)


def tiled(geometry: Geometry, cell: Array | None, us: Iterable[int], vs: Iterable[int]) -> Geometry:
    """Copies of one cell's `geometry` in the cells (u, v), joined without seams."""
    if cell is None or geometry.is_empty:
        return geometry
    # On a binary grid of fractional coordinates, the borders of cells coincide exactly.
    grid = 2.0**-36
    fractional = mapped(wrapped(geometry, cell), np.linalg.inv(cell))
    one = shapely.set_precision(fractional, grid)
    copies = [shifted(one, np.array(shift)) for shift in product(us, vs)]
    union = shapely.union_all(copies, grid_size=grid)
    off_the_grid = shapely.set_precision(union, 0)  # or later overlays would round to it too
    return mapped(off_the_grid, cell)


def graded_axis(low: float, high: float, foci: Array, finest: float, growth: float) -> Array:
    """Nodes from `low` to `high`, spaced by `growth` × the distance to a focus, or `finest`."""
    nodes = [low]
    while nodes[-1] < high:
        to_focus = float(np.abs(foci - nodes[-1]).min())
        nodes.append(nodes[-1] + max(finest, growth * to_focus))
    return np.array(nodes)
