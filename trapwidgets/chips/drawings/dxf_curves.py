"""The curves of DXF as chains of points (N, 2) that lie on them.

ezdxf flattens the arcs and ellipses. Its `flattening` of a spline runs over all the knots, which
for a closed one reach beyond the curve, and it ignores that one through fit points is closed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from ezdxf.math import ConstructionArc, arc_angle_span_deg, bulge_to_arc
from scipy.interpolate import BSpline, CubicSpline

from trapwidgets.checks import Array
from trapwidgets.chips.formats import check_vertices

SAG = 1e-5  # how far chords sag from a curve, relative to its size
MAX_DEGREE = 25  # as in AutoCAD
_MAX_COORDINATE = 1e15
_COARSEST = 1e-3  # the same for an arc that is small beside its outline, relative to its radius
_WHOLE = 1e-6  # radians by which an ellipse may miss a full turn
_ROUNDING = 1e-12  # relative; finer than this, halving chords would never end
_HALVINGS = 40  # after which a parameter has no digits left


def flat(points: Any) -> Array:
    """The x and y of points, which must be of a sane size."""
    array = np.array([tuple(point)[:2] for point in points], dtype=float).reshape(-1, 2)
    return sane(array)


def sane(numbers: Any) -> Array:
    """The numbers, unless they are too large to compute with."""
    array = np.asarray(numbers, dtype=float)
    if not (np.abs(array) < _MAX_COORDINATE).all():
        raise ValueError("it has coordinates that are NaN, infinite or beyond 10¹⁵")
    return array


def arc(centre: Any, radius: float, start: float, end: float, size: float = 0) -> Array:
    """Anticlockwise between angles in degrees; as part of an outline of this `size`."""
    radius, start, end = sane([abs(radius), start, end]).tolist()
    span = np.radians(arc_angle_span_deg(start, end))
    sagitta = min(SAG * max(size, radius * min(span, 2)), _COARSEST * radius)
    if not sagitta > _ROUNDING * radius:
        return flat(ConstructionArc(centre, radius).vertices([start, end]))
    return flat(ConstructionArc(centre, radius, start, end).flattening(sagitta))


def ellipse(centre: Any, major: Any, ratio: float, start: float, end: float) -> Array:
    """Anticlockwise for a positive `ratio`, between parameters in radians."""
    (centre, major), (ratio, start, end) = flat([centre, major]), sane([ratio, start, end])
    if abs(abs(end - start) - 2 * np.pi) < _WHOLE:  # files round 2π, up or down
        start, end = 0, 2 * np.pi
    circle = arc((0, 0), 1, np.degrees(start), np.degrees(end))
    return centre + circle @ [major, ratio * _turned(major)]


def bulged(vertices: Array, closed: bool) -> Array:
    """A polyline from rows of x, y and the bulge, which is tan(angle / 4) of the next arc."""
    vertices = sane(np.vstack([vertices, vertices[:1]]) if closed else vertices)
    points = vertices[:, :2]
    bulges = vertices[:-1, 2]
    count = len(points)
    size = np.ptp(points, axis=0).max() if count else 0
    parts = []
    done = 0
    # A flatter arc sags less than a chord may, and has a centre too far off to compute with.
    for index in np.flatnonzero(np.abs(bulges) > SAG).tolist():
        centre, start, end, radius = bulge_to_arc(points[index], points[index + 1], bulges[index])
        anticlockwise = arc(centre, radius, np.degrees(start), np.degrees(end), size)
        between = anticlockwise[1:-1] if bulges[index] > 0 else anticlockwise[-2:0:-1]
        parts += [points[done : index + 1], between]
        done = index + 1
        count += len(between)
        check_vertices(count)
    return np.vstack([*parts, points[done:]])


def spline(degree: int, controls: Any, knots: Any, weights: Any, closed: bool) -> Array:
    """A B-spline of any degree, which may be rational (a NURBS), unclamped or periodic."""
    controls = flat(controls)
    count = len(controls)
    knots = sane(knots)
    weights = sane(weights) if len(weights) else np.ones(count)
    if not 1 <= degree <= MAX_DEGREE:
        raise ValueError(f"it has the degree {degree}, beyond the limits 1 to {MAX_DEGREE}")
    if len(weights) != count or (weights <= 0).any():
        raise ValueError("it needs a positive weight for each control point")

    # In homogeneous coordinates (wx, wy, w), a rational spline is a plain one.
    homogeneous = np.column_stack([controls * weights[:, None], weights])
    if closed and len(knots) in (0, count + 1) and np.allclose(np.diff(knots, 2), 0):
        # The points that close the period are left to the reader.
        homogeneous = np.vstack([homogeneous, homogeneous[:degree]])
        count += degree
        knots = np.arange(count + degree + 1.0)
    elif not len(knots):  # uniform, and clamped to its first and last control point
        knots = np.clip(np.arange(count + degree + 1.0), degree, count)
    if len(knots) != count + degree + 1 or count <= degree:
        raise ValueError(f"it has {len(knots)} knots, which do not fit {count} control points")
    if (np.diff(knots) < 0).any() or knots[degree] == knots[count]:
        raise ValueError("it has knots that do not ascend")
    curve = BSpline(knots, homogeneous, degree)

    def at(parameters: Array) -> Array:
        wx, wy, w = curve(parameters).T
        return np.column_stack([wx / w, wy / w])

    points = _followed(at, np.unique(knots[degree : count + 1]), degree)
    if closed:
        if np.abs(points[-1] - points[0]).max() > SAG * np.ptp(points, axis=0).max():
            raise ValueError("it is marked as closed, but its knots and control points are not")
        points[-1] = points[0]
    return points


def fitted(through: Any, tangents: Sequence[Any], closed: bool) -> Array:
    """The cubic spline through points as CAD programs draw it: by chord length, with free ends."""
    points = flat(through)
    if closed:
        points = np.vstack([points, points[:1]])
    chords = np.diff(points, axis=0, prepend=points[:1])
    lengths, distinct = np.unique(np.linalg.norm(chords, axis=1).cumsum(), return_index=True)
    points = points[distinct]
    if len(points) < 2:
        return points
    ends: Any = [_end_condition(tangent) for tangent in tangents]
    if closed and not any(tangents):
        points[-1] = points[0]
        ends = "periodic"
    return _followed(CubicSpline(lengths, points, bc_type=ends), lengths, degree=3)


def _end_condition(tangent: Any) -> Any:
    """As `CubicSpline` takes it: the first derivative if there is a tangent, else a free end."""
    (direction,) = flat([tangent or (0, 0)])
    return (1, direction / np.hypot(*direction)) if direction.any() else "natural"


def _turned(vector: Array) -> Array:
    """By a right angle to the left."""
    x, y = vector
    return np.array([-y, x])


def _followed(at: Callable[[Array], Array], knots: Array, degree: int) -> Array:
    """Points of a curve that is smooth between the knots, with chords halved until they fit."""
    # With this many, a piece cannot wiggle unseen between the points that are tested.
    shares = np.linspace(0, 1, 2 * degree - 1, endpoint=False)
    check_vertices(len(knots) * len(shares))
    parameters = np.append(knots[:-1, None] + np.diff(knots)[:, None] * shares, knots[-1])
    for _ in range(_HALVINGS):
        points = sane(at(parameters))
        middles = (parameters[:-1] + parameters[1:]) / 2
        allowed = max(SAG * np.ptp(points, axis=0).max(), _ROUNDING * np.abs(points).max())
        chords = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
        sags = shapely.distance(shapely.points(at(middles)), chords)
        coarse = np.flatnonzero(sags > allowed)
        if degree == 1 or not len(coarse):
            break
        parameters = np.insert(parameters, coarse + 1, middles[coarse])
        check_vertices(len(parameters))
    return points
