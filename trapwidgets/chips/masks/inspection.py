"""The last check of a mask, on the polygons that are to be written.

It relies on none of the overlays that made them: only on distances, and on which side of an
outline a point lies.
"""

import numpy as np
import shapely
from shapely import Geometry

from trapwidgets.checks import Array
from trapwidgets.chips.masks.drawing import Mask
from trapwidgets.chips.masks.floor_plan import FloorPlan
from trapwidgets.geometry import polygons_in
from trapwidgets.method.fields.edges import outline_edges
from trapwidgets.wording import point_text

_ROUNDING = 5  # steps of the grid by which two outlines together may have moved
_CHORDS = 2e-3  # of the gap, by which its arcs' chords cut it short
_SAMPLES = 120  # along each side of the window
# Indices of a mask's electrodes
_RF = 0
_GROUND = 1
_FIRST_CONTROL = 2


def inspect(mask: Mask, plan: FloorPlan, step: float, detail: float) -> None:
    """Raise a ValueError if nets overlap, a gap is too narrow, or metal is lost.

    `step` is the mask's grid and `detail` the finest that the plan keeps, in layout units.
    """
    least_gap = ((1 - _CHORDS) * plan.gap - _ROUNDING * detail) / step
    flaw = _short(mask, least_gap) or _lost_metal(mask, plan, step, detail)
    if flaw:
        raise ValueError(
            f"the mask failed its last check, and was not written: {flaw}. A slightly different "
            "gap or unit may help."
        )


def _place(mask: Mask, point: Geometry) -> str:
    return f"{point_text(shapely.get_coordinates(point)[0] * mask.grid)} µm"


def _short(mask: Mask, least_gap: float) -> str:
    """Where two electrodes overlap, or are less than `least_gap` steps apart; or ""."""
    pieces, owners = shapely.get_parts([e.area for e in mask.electrodes], return_index=True)
    surroundings = shapely.bounds(pieces) + max(least_gap, 0) * np.array([-1, -1, 1, 1])
    first, second = shapely.STRtree(pieces).query(shapely.box(*surroundings.T))
    for one, other in zip(first, second, strict=True):
        if owners[one] >= owners[other]:
            continue
        titles = " and ".join(mask.electrodes[owners[index]].title for index in (one, other))
        small, large = sorted([pieces[one], pieces[other]], key=shapely.get_num_coordinates)
        shapely.prepare(large)
        if least_gap > 0 and shapely.dwithin(large, small, least_gap):
            gap = shapely.shortest_line(small, large)
            return f"{titles} are only {gap.length * mask.grid:.3g} µm apart at {_place(mask, gap)}"
        if least_gap <= 0 and large.intersects(small) and not large.touches(small):
            return f"{titles} overlap at {_place(mask, small & large)}"
    return ""


def _lost_metal(mask: Mask, plan: FloorPlan, step: float, detail: float) -> str:
    """A place well within some electrode at which the mask has other metal or none; or ""."""
    rf, *controls = plan.asked
    points = _samples(plan)
    points = points[~shapely.intersects_xy(plan.notches, points)]
    expected = np.where(shapely.contains_xy(rf.area, points), _RF, _GROUND)
    for index, control in enumerate(controls, _FIRST_CONTROL):
        expected[shapely.contains_xy(control.area, points)] = index

    edges, _ = outline_edges([plan.window, plan.notches, *(each.area for each in plan.asked)])
    outlines = shapely.STRtree(shapely.linestrings(np.stack([edges.start, edges.end], axis=1)))
    clearance = 1.02 * (plan.gap + plan.least_width) / 2 + _ROUNDING * detail
    near_outline, _ = outlines.query(shapely.points(points), "dwithin", clearance)
    points = np.delete(points, near_outline, axis=0)
    expected = np.delete(expected, near_outline)

    for index, electrode in enumerate(mask.electrodes):
        own = points[expected == index] / step
        missing = own[~shapely.intersects_xy(electrode.area, own)]
        if len(missing):
            return f"{electrode.title} has lost metal at {_place(mask, shapely.points(missing))}"
    return ""


def _samples(plan: FloorPlan) -> Array:
    """Points (P, 2) all over the window, and in each piece and each hole, however small."""
    low, high = np.reshape(plan.window.bounds, (2, 2))
    shares = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, -1).T + 0.5) / _SAMPLES
    pieces = polygons_in([electrode.area for electrode in plan.asked])
    holes = [shapely.Polygon(ring) for piece in pieces for ring in piece.interiors]
    inner = shapely.get_coordinates(shapely.point_on_surface(pieces + holes))
    points = np.vstack([low + shares * (high - low), inner])
    return points[shapely.contains_xy(plan.window, points)]
