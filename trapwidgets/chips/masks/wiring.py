"""Which pieces of a mask a lead in the plane can reach, and where the others get their via."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.chips.masks.drawing import Mask
from trapwidgets.geometry import outermost, polygonal, polygons_in

_ON_THE_BORDER = 2  # steps of the grid
_VIA_MARK = 2.5  # text heights: the largest radius of a via's mark


@dataclass(frozen=True)
class Via:
    """The best place for the via of an enclosed piece of metal. Lengths are in µm.

    Attributes:
        layer: "rf", "ground" or "control".
        name: the control electrode's, or None.
        position: (x, y) of the centre of the largest circle in the piece.
        room: that circle's diameter.
        piece: its polygon.
    """

    layer: str
    name: str | None
    position: tuple[float, float]
    room: float
    piece: Polygon


def wiring(mask: Mask, is_finite: bool, gap: float) -> tuple[tuple[Via, ...], int]:
    """A via for each enclosed piece, and the number of other rf pieces. `gap` is in grid steps."""
    border = mask.frame.exterior
    _, ground, *controls = mask.electrodes
    shapely.prepare(border)
    ground_pieces = np.array(polygons_in(ground.area), dtype=object)
    is_outer = shapely.dwithin(border, ground_pieces, _ON_THE_BORDER)
    # A lead can cross the ground that surrounds a finite layout.
    outer_ground = polygonal(ground_pieces[is_outer] if is_finite else [])
    shapely.prepare(outer_ground)

    def is_reached(piece: Polygon) -> bool:
        across_gap = outer_ground.dwithin(piece, gap + _ON_THE_BORDER)
        return bool(border.dwithin(piece, _ON_THE_BORDER) or across_gap)

    rf = mask.on_layer("rf")
    if mask.is_gapless and any("rf" in control.layers for control in controls):
        rf = polygons_in(shapely.union_all(rf, grid_size=1))  # its biased parts still touch
    vias = [_via(mask, piece, "rf") for piece in rf if not is_reached(piece)]
    leads = len(rf) - len(vias)
    vias += [_via(mask, piece, "ground") for piece in ground_pieces[~is_outer]]
    for control in controls:
        enclosed = [piece for piece in polygons_in(control.area) if not is_reached(piece)]
        if "rf" not in control.layers:
            vias += [_via(mask, piece, "control", control.name) for piece in enclosed]
    return tuple(vias), leads


def _via(mask: Mask, piece: Geometry, layer: str, name: str | None = None) -> Via:
    tolerance = max(piece.area / piece.length / 100, 1)
    radius = shapely.maximum_inscribed_circle(piece, tolerance)  # a line from the centre outward
    centre, _ = radius.coords
    x, y = np.round(centre) * mask.grid
    in_microns = shapely.transform(piece, lambda points: points * mask.grid)
    return Via(layer, name, (float(x), float(y)), 2 * radius.length * mask.grid, in_microns)


def via_marks(mask: Mask, vias: tuple[Via, ...]) -> list[Polygon]:
    """For each via an octagon on the mask's grid, which lies well within its piece."""
    marks = []
    for via in vias:
        radius = min(0.4 * via.room / mask.grid, _VIA_MARK * mask.text_height)
        octagon = shapely.Point(np.divide(via.position, mask.grid)).buffer(radius, quad_segs=2)
        marks += polygons_in(shapely.transform(octagon, np.round))
    return marks


def cut_off(mask: Mask) -> tuple[tuple[float, float], ...]:
    """A place in µm on each outer rf piece that does not reach the border, where a lead ends."""
    rf, *_ = mask.electrodes
    pieces = outermost(rf.area)
    is_fed = shapely.dwithin(mask.frame.exterior, pieces, _ON_THE_BORDER)
    lost = shapely.get_coordinates(shapely.point_on_surface(pieces[~is_fed])) * mask.grid
    return tuple((x, y) for x, y in lost.tolist())
