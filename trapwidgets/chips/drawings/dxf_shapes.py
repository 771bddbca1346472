"""The lines, outlines and fills that each entity of a DXF drawing stands for."""

import math
from typing import Any

import numpy as np
import shapely
from ezdxf.entities import ArcEdge, EllipseEdge, LineEdge, PolylinePath
from ezdxf.lldxf import const
from ezdxf.math import Vec3, arc_angle_span_deg

from trapwidgets.checks import Array
from trapwidgets.chips.drawings.dxf_areas import Shapes, area_within, hatched
from trapwidgets.chips.drawings.dxf_curves import arc, bulged, ellipse, fitted, flat, sane, spline
from trapwidgets.chips.formats import check_vertices

TEXTS = {"TEXT", "MTEXT", "ATTRIB"}
# These are never metal. Any kind that is neither here nor read below is refused.
ANNOTATIONS = TEXTS | {
    *("ATTDEF", "TOLERANCE", "ACAD_TABLE", "LEADER", "MLEADER", "MULTILEADER"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION"),
    *("POINT", "XLINE", "RAY", "VIEWPORT", "LIGHT"),
}
_TEXT_LOOPS = const.BOUNDARY_PATH_TEXTBOX | 128  # the box around a text, and an island of it
_LEVEL = 1e-6  # the tilt in radians that is put down to rounding
_CLOSED = 1e-9  # how far apart the ends of an outline may be, relative to its size
_MEETING = 1e-6  # and those of a hatch's edges
_LW_COLUMNS = ("x", "y", "start_width", "end_width", "bulge")  # of an LWPOLYLINE's vertices


def shapes_of(entity: Any) -> Shapes:
    """One entity, with its curves turned into short lines."""
    kind = entity.dxftype()
    try:
        return _shapes(entity, kind)
    except ValueError as error:
        raise ValueError(
            f"the layer holds a {kind} (handle {entity.dxf.handle}): {error}"
        ) from None


def mirror_of(entity: Any) -> Array:
    """The factors from x and y in the entity's own plane, which may face down, to the drawing's."""
    x, y, z = sane(Vec3(entity.dxf.extrusion).xyz)
    if np.hypot(x, y) > _LEVEL * abs(z):
        raise ValueError("it is tilted out of the plane of x and y")
    return np.array([-1 if z < 0 else 1, 1])


def _shapes(entity: Any, kind: str) -> Shapes:
    if kind in ("HATCH", "MPOLYGON"):
        return _hatch(entity)
    if kind in ("SOLID", "TRACE", "3DFACE"):
        if kind != "3DFACE":
            mirror_of(entity)
        return Shapes(fills=[area_within(flat(entity.wcs_vertices()))])
    points = _curve(entity, kind)
    size = np.ptp(points, axis=0).max() if len(points) else 0
    if not size:
        return Shapes()
    is_ring = len(points) > 3 and np.abs(points[0] - points[-1]).max() <= _CLOSED * size
    if width := _width(entity):
        line = shapely.LinearRing(points[:-1]) if is_ring else shapely.LineString(points)
        return Shapes(fills=[line.buffer(width / 2, cap_style="flat", join_style="mitre")])
    if is_ring:
        return Shapes(outlines=[area_within(points[:-1])])
    return Shapes(lines=[shapely.LineString(points)])


def _columns(polyline: Any, *names: str) -> Array:
    """Some of the numbers that an LWPOLYLINE has for each vertex, shape (N, len(names))."""
    table = np.reshape(polyline.lwpoints.values, (-1, len(_LW_COLUMNS)))
    return table[:, [_LW_COLUMNS.index(name) for name in names]]


def _curve(entity: Any, kind: str) -> Array:
    dxf = entity.dxf
    if kind == "LINE":
        return flat([dxf.start, dxf.end])
    if kind == "CIRCLE":
        return arc(dxf.center, dxf.radius, 0, 360) * mirror_of(entity)
    if kind == "ARC":
        return arc(dxf.center, dxf.radius, dxf.start_angle, dxf.end_angle) * mirror_of(entity)
    if kind == "ELLIPSE":
        sense, _ = mirror_of(entity)
        ratio = sense * dxf.ratio  # seen from below, the minor axis points the other way
        return ellipse(dxf.center, dxf.major_axis, ratio, dxf.start_param, dxf.end_param)
    if kind == "SPLINE":
        closed = bool(dxf.flags & (const.CLOSED_SPLINE | const.PERIODIC_SPLINE))
        if len(entity.control_points):
            return spline(dxf.degree, entity.control_points, entity.knots, entity.weights, closed)
        tangents = dxf.get("start_tangent"), dxf.get("end_tangent")
        return fitted(entity.fit_points, tangents, closed)
    if kind == "LWPOLYLINE":
        vertices = _columns(entity, "x", "y", "bulge")
        return bulged(vertices, entity.closed) * mirror_of(entity)
    if kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        vertices = np.reshape([vertex.format("xyb") for vertex in _on_curve(entity)], (-1, 3))
        if entity.is_3d_polyline:
            without_bulges = vertices * (1, 1, 0)
            return bulged(without_bulges, entity.is_closed)
        return bulged(vertices, entity.is_closed) * mirror_of(entity)
    raise ValueError(
        "it is no flat outline; explode it into lines or polylines, or move it to another layer"
    )


def _on_curve(polyline: Any) -> list[Any]:
    """A polyline that is fitted by a spline also lists the corners of the spline's frame."""
    frame = const.VTX_SPLINE_FRAME_CONTROL_POINT
    vertices = [vertex for vertex in polyline.vertices if not vertex.dxf.flags & frame]
    if polyline.vertices and not vertices:
        raise ValueError("it has only the frame of its spline fit, and not the curve")
    return vertices


def _width(entity: Any) -> float:
    if entity.dxftype() == "LWPOLYLINE":
        default = entity.dxf.const_width
        widths = _columns(entity, "start_width", "end_width")
    elif entity.dxftype() == "POLYLINE" and entity.is_2d_polyline:
        start = entity.dxf.default_start_width
        end = entity.dxf.default_end_width
        vertices = (vertex.dxf for vertex in _on_curve(entity))
        default = 0
        widths = np.array(
            [(v.get("start_width", start), v.get("end_width", end)) for v in vertices]
        )
    else:
        return 0
    if not entity.is_closed:  # no segment starts at the last vertex
        widths = widths[:-1]
    widths = sane(widths)
    if not widths.any():
        return abs(float(sane(default)))
    if np.ptp(widths):
        raise ValueError("its width varies; draw its outline instead")
    return abs(float(widths.max()))


def _hatch(hatch: Any) -> Shapes:
    is_hatch = hatch.dxftype() == "HATCH"
    offset = 0 if is_hatch else flat([hatch.dxf.get("offset_vector", (0, 0))])
    loops = []
    curved = False
    count = 0
    for path in hatch.paths:
        if path.path_type_flags & _TEXT_LOOPS:
            continue
        if isinstance(path, PolylinePath):
            chains = [bulged(np.reshape(path.vertices, (-1, 3)), closed=True)]
            curved |= path.has_bulge()
        else:
            chains = _loops(path.edges)
            curved |= not all(isinstance(edge, LineEdge) for edge in path.edges)
        loops += [(points + offset) * mirror_of(hatch) for points in chains]
        count += sum(map(len, chains))
        check_vertices(count)
    style = const.HATCH_STYLE_NESTED
    if is_hatch:
        style = hatch.dxf.get("hatch_style", style)
    return hatched(loops, style, curved)


def _loops(edges: list[Any]) -> list[Array]:
    """The edges end to end. Programs differ in which way round they store each."""
    chains = []
    count = 0
    for edge in edges:
        points = _edge(edge)
        if len(points) > 1:
            chains.append(points)
            count += len(points)
            check_vertices(count)
    if not chains:
        return []

    reach = _MEETING * np.ptp(np.vstack(chains), axis=0).max()
    first, *others = chains
    loops = [[first]]
    for points in others:
        loop = loops[-1]
        loop_start = loop[0][0]
        loop_end = loop[-1][-1]
        from_start = _distance_to_ends(loop_start, points)
        from_end = _distance_to_ends(loop_end, points)
        is_closed = math.dist(loop_start, loop_end) <= reach
        if is_closed and min(from_start, from_end) > reach:
            loops.append([points])
            continue
        if len(loop) == 1 and from_start + reach < from_end:  # the first edge runs backwards
            loop[0] = loop[0][::-1]
            loop_end = loop_start
            from_end = from_start
        if math.dist(loop_end, points[-1]) + reach < math.dist(loop_end, points[0]):
            points = points[::-1]
        has_met = from_end <= reach
        loop.append(points[1:] if has_met else points)
    return list(map(np.vstack, loops))


def _distance_to_ends(point: Array, chain: Array) -> float:
    """To the nearer one."""
    return min(math.dist(point, chain[0]), math.dist(point, chain[-1]))


def _edge(edge: Any) -> Array:
    if isinstance(edge, LineEdge):
        return flat([edge.start, edge.end])
    if isinstance(edge, ArcEdge):
        points = arc(edge.center, edge.radius, edge.start_angle, edge.end_angle)
    elif isinstance(edge, EllipseEdge):
        start = edge.start_param
        end = edge.end_param
        if arc_angle_span_deg(edge.start_angle, edge.end_angle) == 360:
            end = start + 2 * np.pi
        points = ellipse(edge.center, edge.major_axis, edge.ratio, start, end)
    elif edge.control_points:
        # An edge may be cut from a periodic spline, and keep its flag.
        wraps = edge.periodic and len(edge.knot_values) <= len(edge.control_points) + 1
        return spline(edge.degree, edge.control_points, edge.knot_values, edge.weights, wraps)
    else:
        return fitted(edge.fit_points, (edge.start_tangent, edge.end_tangent), bool(edge.periodic))
    return points if edge.ccw else points[::-1]
