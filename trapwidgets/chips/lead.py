"""The strip of metal that feeds the rf from the edge of the chip."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry, Polygon

from trapwidgets.checks import Array, finite, positive
from trapwidgets.chips.rules.apply import with_rule
from trapwidgets.geometry import outermost, polygonal, polygons_in
from trapwidgets.method.design import Design, checked_design, is_optimised, patches_of, signs_of
from trapwidgets.method.layouts.finite import MASK_MARGIN, FiniteArray
from trapwidgets.method.layouts.size import refuse_metres
from trapwidgets.method.reports import certified, recorded, restated
from trapwidgets.method.solve.kinds import basis_for
from trapwidgets.method.solve.optimum import best_design
from trapwidgets.wording import counted

_SMALL = 0.05  # of the largest piece of rf, by the areas of their convex hulls


def add_lead(
    design: Design, width: float, azimuth: float = 0, length: float | None = None
) -> Design:
    """The optimum for the same sites with a straight lead from its outer rf metal to the edge.

    A lead's field moves the nulls, so the electrode is solved again with it. The lead becomes
    part of the layout's `fixed_rf`, and the mask ends where it does.

    Args:
        design: an optimum of a `FiniteArray`. It keeps its constraints and its design rule.
        width: in layout units. A mask's gap comes off it.
        azimuth: the lead's direction from the centre of the sites, in degrees from x toward y.
            If no rf metal lies that way, the lead runs parallel to it, from where there is some.
        length: how far it reaches beyond the rf metal, in layout units. By default it ends
            two heights beyond the region, at the usual edge of the mask.
    """
    layout = checked_design(design).layout
    if not isinstance(layout, FiniteArray):
        raise ValueError(
            f"only a FiniteArray has an edge to lead to, and this is a {type(layout).__name__}. "
            "For a lattice, optimise a FiniteArray.piece of it."
        )
    if not is_optimised(design):
        raise ValueError(
            "add_lead solves again, so it needs an optimum and not given electrodes or rings: "
            "use optimize(design.layout) first"
        )
    width = positive("width", width)
    refuse_metres("the lead's width", width, layout.sizes.min())
    if design.rule and width < design.rule.min_feature:
        raise ValueError(
            f"a lead of width {width:g} is narrower than the design's min_feature of "
            f"{design.rule.min_feature:g}"
        )
    azimuth = finite("azimuth", azimuth)
    angle = np.radians(azimuth)
    direction = np.array([np.cos(angle), np.sin(angle)]).round(15)
    if length is not None:
        length = positive("length", length)
        refuse_metres("the lead's length", length, layout.sizes.min())

    # Placed on the optimum, it is the same whether the rule comes before it or after.
    lead = _lead(certified(design), width, direction, length)
    wired = layout.with_sites(layout.sites, fixed_rf=layout.with_fixed_rf(lead))
    basis = basis_for(wired, *patches_of(design))
    optimum = best_design(wired, basis, design.constraints, [signs_of(design)])
    fed = restated(optimum, design)
    if design.rule:
        fed = with_rule(fed, design.rule.min_feature)
    if _is_cut_off(lead, fed.workings.metal.sketch(), wired.fixed_rf):
        raise ValueError(
            "with this lead, the best electrode no longer touches it: try a narrower one, or "
            "another azimuth"
        )
    change = 100 * (fed.scale / design.scale - 1)
    notes = [f"Allowing for the rf lead changes κ by {change:+.2f} %."]
    if warning := lead_warning(fed):
        notes.append(warning)
    fed = replace(fed, notes=(*fed.notes, *notes))
    return recorded(fed, design, as_usual=length is None, lead=width, lead_azimuth=azimuth)


def _lead(design: Design, width: float, direction: Array, length: float | None) -> Polygon:
    """From the middle of the outer rf metal to the edge of the mask, which cuts it off."""
    layout = design.layout
    feet = layout.positions[:, :2]
    centre = feet.mean(axis=0)
    metal = [layout.region, shapely.MultiPoint(feet), *layout.reserved.values()]
    margin = MASK_MARGIN * layout.sizes.max()
    left, bottom, right, top = shapely.total_bounds(metal)
    low = np.array([left, bottom]) - margin
    high = np.array([right, top]) + margin
    beyond = 2 * np.hypot(*(high - low)) + width + (length or 0)  # surely outside of the mask

    rf = _outer_metal(design)
    centre = _on_course(rf, centre, direction, beyond, width)
    inner, outer = _outer_band(rf, centre, direction, beyond)
    if length is not None:
        end = centre + (outer + length) * direction
        if ((low < end) & (end < high)).all():
            with np.errstate(divide="ignore"):
                to_edge = (np.where(direction > 0, high, low) - centre) / direction
            raise ValueError(
                f"a lead of length {length:g} ends within the mask: it must be at least "
                f"{np.abs(to_edge).min() - outer:.4g}, in layout units"
            )
        # Only the side that the lead meets most squarely cuts it.
        room = np.where(np.abs(direction) < np.abs(direction).max(), width, 0)
        low = np.minimum(low, end - room)
        high = np.maximum(high, end + room)
    axis = shapely.LineString(centre + np.outer([(inner + outer) / 2, beyond], direction))
    return shapely.clip_by_rect(axis.buffer(width / 2, cap_style="flat"), *low, *high)


def _outer_metal(design: Design) -> Geometry:
    """Without the small islands among the sites, from which a lead would run below the ions."""
    pieces = np.array(polygons_in(design.workings.metal.sketch() & design.layout.region), object)
    extents = shapely.area(shapely.convex_hull(pieces))
    return polygonal(pieces[extents >= _SMALL * extents.max()])


def _on_course(
    metal: Geometry, centre: Array, direction: Array, beyond: float, width: float
) -> Array:
    """`centre`; or if a ray from there misses the rf, beside it and in line with its far end."""
    if (metal & shapely.LineString([centre, centre + beyond * direction])).length > 0:
        return centre
    core = metal.buffer(-width / 2) or metal.point_on_surface()
    offsets = shapely.get_coordinates(core) - centre
    far_end = offsets[(offsets @ direction).round(9).argmax()]
    return centre + far_end - max(far_end @ direction, 0) * direction


def _outer_band(
    metal: Geometry, centre: Array, direction: Array, beyond: float
) -> tuple[float, float]:
    """The two distances between which a ray last crosses the outermost rf that it meets."""
    ray = shapely.LineString([centre, centre + beyond * direction])
    crossed = [piece for piece in polygons_in(metal) if (piece & ray).length > 0]
    widest = max(crossed, key=lambda piece: piece.convex_hull.area)
    crossings = [line for line in shapely.get_parts(widest & ray) if line.length > 0]
    distances = [(shapely.get_coordinates(line) - centre) @ direction for line in crossings]
    furthest = max(distances, key=np.max)
    return furthest.min(), furthest.max()


def _is_cut_off(lead: Geometry, metal: Geometry, fixed: Geometry) -> bool:
    """Whether a piece of the `fixed` rf touches none of the rest of all rf `metal`."""
    fed = next(piece for piece in polygons_in(metal) if piece.intersects(lead.point_on_surface()))
    return bool((fed - fixed).area < 1e-3 * lead.area)


def lead_warning(design: Design) -> str:
    """What an optimum's fixed rf metal fails to feed, if it has any; else ""."""
    fixed = design.layout.fixed_rf
    if fixed.is_empty or not is_optimised(design):
        return ""
    metal = design.workings.metal.sketch()
    # Metal that is part of a layout stays where it is, and the electrode may move away.
    if any(_is_cut_off(piece, metal, fixed) for piece in polygons_in(fixed)):
        return "The fixed rf metal does not touch the electrode. As a lead, it feeds nothing."
    is_fed = shapely.intersects(outermost(metal), fixed)
    if is_fed.all():
        return ""
    missed = counted(int((~is_fed).sum()), "outer rf piece")
    return f"The lead does NOT reach {missed}. Each needs a via or a wire of its own."
