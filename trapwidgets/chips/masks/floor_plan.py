"""The plane divided into rf, ground and control electrodes, with gaps between them."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.geometry import (
    cell_outline,
    fine_grid,
    joined,
    polygonal,
    polygons_in,
    shared,
    shifted,
    tiled,
    without,
)
from trapwidgets.method.design import Design
from trapwidgets.method.layouts.finite import MASK_MARGIN

_OVERLAP = 1e-3  # of a control electrode's area; polished outlines may be off by this much
_ROUNDING = 0.995  # of the rule: a feature that just meets it must not go
_SMOOTH = 1.05  # radii from a rolling disc's centre within which an outline has no corner
_BARE = 1.02  # half gaps from the rf's outline to other metal, from which the rf gets a notch
_WIDEST_NOTCH = 2  # times the rule
_HAIR = 5e-3  # of the disc's radius: wider than any hair that GEOS leaves


@dataclass(frozen=True)
class Electrode:
    """Metal at one potential. `name` is a control electrode's, which may also carry rf."""

    area: Geometry
    layers: tuple[str, ...]
    name: str | None = None

    @property
    def title(self) -> str:
        return self.layers[0] if self.name is None else f"control electrode {self.name!r}"


@dataclass(frozen=True)
class FloorPlan:
    """The rf, the ground and then the control electrodes, in layout units.

    They go on beyond `window`, which is one cell or the whole of a finite mask, so that
    its border makes neither gaps nor narrow features.
    """

    electrodes: tuple[Electrode, ...]
    window: Polygon
    asked: tuple[Electrode, ...]  # the rf and the controls before any overlay, to check against
    gap: float = 0
    least_width: float = 0  # to which sharp corners are rounded
    severed: bool = False  # the gap cuts the rf metal apart
    notches: Geometry = field(default_factory=Polygon)  # where the rf may give way to bare places


def floor_plan(design: Design, controls: dict[str, Geometry], gap: float, grid: float) -> FloorPlan:
    """All metal of a design. Slivers below `grid` go; it and `gap` are in layout units."""
    rf: Geometry = polygonal(design.electrodes)
    cell = design.layout.cell
    if cell is None:
        window = _window(design, controls)
        plane = window.buffer(window.length, join_style="mitre")
        rf = _continued(rf, window)
    else:
        around = (-1, 0, 1)
        window = cell_outline(cell)
        plane = tiled(window, cell, around, around)
        rf = tiled(rf, cell, around, around)
        controls = {name: tiled(area, cell, around, around) for name, area in controls.items()}
    named = [_control(name, area, rf, grid) for name, area in controls.items()]
    asked = [Electrode(rf, ("rf",))]
    for control, area in zip(named, controls.values(), strict=True):
        asked.append(replace(control, area=area))
    ground = without(plane, rf)
    taken = shapely.union_all([control.area for control in named], grid_size=fine_grid(plane))
    if named:
        rf = _solid(without(rf, taken), grid)
        ground = _solid(without(ground, taken), grid)
    electrodes = (Electrode(rf, ("rf",)), Electrode(ground, ("ground",)), *named)
    if not gap:
        return FloorPlan(electrodes, window, tuple(asked))

    # What is left over between control electrodes is no electrode, and may vanish.
    near_controls = taken.buffer(2 * grid, join_style="bevel")
    shrunk = [_shrunk(electrode, gap, window, near_controls) for electrode in electrodes]
    shrunk_rf, *_ = shrunk
    severed = _severed(rf, shrunk_rf.area, window)
    least_width = max(design.rule.min_feature - gap, 0) if design.rule else 0
    finished = tuple(_finished(electrode, least_width, gap, grid) for electrode in shrunk)
    notches = Polygon()
    if named and least_width:
        notches = _notches(asked[0].area, finished, gap, least_width, grid)
        finished = (_notched(finished[0], notches, least_width, grid), *finished[1:])
    return FloorPlan(finished, window, tuple(asked), gap, least_width, severed, notches)


def _window(design: Design, controls: dict[str, Geometry]) -> Polygon:
    """A rectangle with a margin of ground, except where a lead ends on its edge."""
    layout = design.layout
    margin = MASK_MARGIN * layout.positions[:, 2].max()
    others = [shapely.MultiPoint(layout.positions[:, :2]), *controls.values()]
    outward = np.array([-1, -1, 1, 1])
    tight = shapely.total_bounds([*design.electrodes, *others])
    bounds = tight + margin * outward
    for side, edge in enumerate(_sides(tight)):
        if (layout.fixed_rf & edge).length > 0:
            bounds[side] = tight[side]
    return shapely.box(*bounds)


def _sides(bounds: np.ndarray) -> list[Geometry]:
    """The left, the bottom, the right and the top side of a rectangle."""
    left, bottom, right, top = bounds
    corners = [(left, top), (left, bottom), (right, bottom), (right, top), (left, top)]
    return [shapely.LineString(ends) for ends in pairwise(corners)]


def _continued(rf: Geometry, window: Polygon) -> Geometry:
    """`rf` with each lead going on beyond the edge, where it is to have no gap."""
    outward = window.length / 8 * np.array([(-1, 0), (0, -1), (1, 0), (0, 1)])
    extensions = [
        shapely.MultiLineString([end, shifted(end, step)]).convex_hull
        for edge, step in zip(_sides(np.array(window.bounds)), outward, strict=True)
        for end in shapely.get_parts(rf & edge)
        if end.length > 0
    ]
    return shapely.union_all([rf, *extensions]) if extensions else rf


def _control(name: str, area: Geometry, rf: Geometry, grid: float) -> Electrode:
    on_rf = shared(area, rf)
    share = on_rf.area / area.area
    if share >= 1 - _OVERLAP:
        return Electrode(_solid(on_rf, grid), ("rf", "control"), name)
    if share <= _OVERLAP:
        return Electrode(_solid(without(area, rf), grid), ("control",), name)
    raise ValueError(
        f"{share:.1%} of control electrode {name!r} lies on rf metal: it must lie either "
        "beside the rf, or wholly on it to carry a bias"
    )


def _solid(area: Geometry, grid: float) -> Geometry:
    """`area` without the hairlines that rounding leaves where outlines coincide."""
    return area.buffer(-grid / 8, join_style="mitre").buffer(grid / 8, join_style="mitre")


def _shrunk(electrode: Electrode, gap: float, window: Polygon, spare: Geometry) -> Electrode:
    pieces = polygons_in(electrode.area) if electrode.name is None else [electrode.area]
    shrunk = [piece.buffer(-gap / 2) for piece in pieces]
    for piece, left in zip(pieces, shrunk, strict=True):
        if not left.is_empty or not piece.intersects(window):
            continue
        if electrode.name is None and piece.intersects(spare):
            continue
        circle = shapely.maximum_inscribed_circle(piece, piece.area / piece.length / 100)
        x, y = np.round(circle.coords[0], 4) + 0.0
        what = electrode.title if electrode.name else f"a piece of {electrode.title}"
        raise ValueError(
            f"a gap of {gap:g} swallows {what} at ({x:g}, {y:g}), which is only "
            f"{2 * circle.length:.3g} wide. The gap is in layout units, like these numbers."
        )
    return replace(electrode, area=polygonal(shrunk))


def _finished(electrode: Electrode, least_width: float, gap: float, grid: float) -> Electrode:
    """Without the teeth that taking off a gap leaves, and with nothing sharper than the rule."""
    area = blunted(electrode.area, least_width, gap)
    if area.is_empty and electrode.name is not None:  # the report tells how narrow it is
        area = electrode.area
    return replace(electrode, area=polygonal(area.simplify(grid)))


def _notches(
    outline: Geometry, metal: tuple[Electrode, ...], gap: float, least_width: float, grid: float
) -> Geometry:
    """What keeps the rf as far from its gapless `outline` as the metal on the other side is.

    The rounded corners of controls leave bare places, half of which would act as rf. A notch
    opposite each keeps the middle of the gap on the outline.
    """
    beside = polygons_in(each.area for each in metal if "rf" not in each.layers)
    places = shapely.points(shapely.get_coordinates(shapely.segmentize(outline, gap / 2)))
    (near, _), widths = shapely.STRtree(beside).query_nearest(
        places, _WIDEST_NOTCH * (least_width + gap), return_distance=True, all_matches=False
    )
    is_bare = widths > _BARE * gap / 2 + grid
    discs = shapely.buffer(places[near[is_bare]], widths[is_bare])
    return joined(discs).buffer(gap).buffer(-gap)  # without the teeth between discs


def _notched(rf: Electrode, notches: Geometry, least_width: float, grid: float) -> Electrode:
    """A piece that the notches would cut apart stays as it is."""
    pieces = []
    for piece in polygons_in(rf.area):
        if not piece.intersects(notches):
            pieces.append(piece)
            continue
        rounded = blunted(without(piece, notches), least_width, gap=0)
        notched = polygons_in(shared(rounded, piece).simplify(grid))  # GEOS's buffers can bulge
        is_whole = len(notched) == 1 and len(notched[0].interiors) == len(piece.interiors)
        pieces.append(notched[0] if is_whole else piece)
    return replace(rf, area=polygonal(pieces))


def blunted(area: Geometry, width: float, gap: float) -> Geometry:
    """The part of `area` that a disc of this diameter reaches, which has no sharp corner.

    This is the opening of mathematical morphology. Pieces without sharp corners, through which
    the disc passes whole, stay exactly as they are. A neck that it cannot pass becomes a `gap`.
    """
    if not width:
        return area
    radius = _ROUNDING * width / 2
    pieces = []
    for piece in polygons_in(area):
        cores = polygons_in(piece.buffer(-radius))
        is_whole = len(cores) == 1 and len(cores[0].interiors) == len(piece.interiors)
        if is_whole and cores[0].buffer(_SMOOTH * radius).covers(piece):
            pieces.append(piece)
        else:
            # GEOS can fold a hair of metal into the start of a ring. Going back a little drops it.
            hair = _HAIR * radius
            core = _spaced(cores, 2 * radius + _SMOOTH * gap)
            pieces.append(core.buffer(radius + hair).buffer(-hair, join_style="mitre"))
    return polygonal(pieces)


def _spaced(pieces: list[Polygon], distance: float) -> Geometry:
    """The pieces, each without what lies within `distance` of a larger one."""
    kept: list[Geometry] = []
    for piece in sorted(pieces, key=lambda piece: -piece.area):
        near = [larger.buffer(distance) for larger in kept if larger.dwithin(piece, distance)]
        kept.append(without(piece, joined(near)) if near else piece)
    return polygonal(kept)


def _severed(before: Geometry, after: Geometry, window: Polygon) -> bool:
    """Whether two pieces in the window were one before."""
    points = [piece.point_on_surface() for piece in polygons_in(after) if piece.intersects(window)]
    if len(points) < 2:
        return False
    parents, _ = shapely.STRtree(points).query(polygons_in(before), "contains")
    return len(set(parents)) < len(parents)
